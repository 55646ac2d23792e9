"""Finding the payments that could stand in a path in place of the ones that its alert shows.

Under `distinct: accounts`, one choice of transactions stands for all paths through the same accounts. Which
one that is depends on the rule's filters, so a looser rule could seem to flag less.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from detectors.rules.shapes import SHAPES
from pipeline.alerts.matches import Matches
from pipeline.decoding.accounts import Accounts
from pipeline.engine.local import LocalEngine
from pipeline.settings.config import Config

MOST_CHOICES, _MOST_STEPS = 1000, 200_000
"""For one transaction under one rule."""


def rules_that_choose(config: Config) -> list[int]:
    """Return the numbers of the rules that show one choice of transactions for each path."""
    rules = enumerate(config.settings.rules)
    return [number for number, rule in rules if SHAPES[rule.shape].is_path and rule.distinct == "accounts"]


class ParallelPayments:
    """A second window, in which those rules have `distinct: transactions`. Few arrivals are searched."""

    def __init__(self, config: Config, accounts: Accounts, threads: int | None) -> None:
        self._numbers = rules_that_choose(config)
        widened = {"distinct": "transactions", "max_cycles": MOST_CHOICES, "max_matches": MOST_CHOICES}
        idle = {"budget": 1, "max_cycles": 0, "max_matches": 0}  # The other rules only decide what is held.
        rules = [
            rule.model_copy(
                update={"cooldown_us": None}
                | (widened | {"budget": _MOST_STEPS} if number in self._numbers else idle)
            )
            for number, rule in enumerate(config.settings.rules)
        ]
        settings = config.settings.model_copy(update={"rules": rules})
        self._engine = LocalEngine(
            replace(config, settings=settings, label=None, attempt=None, model=None), threads, accounts
        )
        self.cut_searches = 0
        """How many searches had more choices than were looked at."""

    def every_choice(self, batch: pa.RecordBatch, found: Sequence[Matches]) -> Iterator[Matches]:
        """Store the next batch, and yield all choices of transactions for the paths that were found in it."""
        wanted = np.zeros((len(batch), len(self._engine.config.rules)), np.bool_)
        for matches in found:
            own = matches.findings[np.isin(matches.findings["rule"], self._numbers)]
            wanted[own["transaction"], own["rule"]] = own["matches"] > 0
        for matches in self._engine.matches_at(batch, np.flatnonzero(wanted.any(1))):
            own = matches.findings[wanted[matches.findings["transaction"], matches.findings["rule"]]]
            self.cut_searches += int(np.count_nonzero(~own["complete"] | (own["matches"] > MOST_CHOICES)))
            if len(own):
                yield matches._replace(findings=own)
