"""Each rule's precision and recall, against labels that the data carries."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from detectors.language.expressions import field_named
from detectors.language.tree import Field
from graphstore.runtime.memory import Array
from pipeline.alerts.outcome import Outcome
from pipeline.common.errors import ConfigError, Fault, Place, quote
from pipeline.decoding.batches import from_store
from pipeline.engine.base import Engine
from pipeline.formats.files import Input, is_regular_file
from pipeline.formats.header import matches
from pipeline.formats.sample import first_rows
from pipeline.settings.config import Config

_CLEAN = {
    "0",
    "0.0",
    "false",
    "f",
    "no",
    "n",
    "none",
    "null",
    "na",
    "nan",
    "normal",
    "legit",
    "licit",
    "clean",
}
_MARKED = {"1", "1.0", "true", "t", "yes", "y"}


def with_label(config: Config, name: str, source: Input) -> Config:
    """A bare name is a field of the transactions if they have it, and otherwise an attribute of accounts."""
    label = field_named(name)
    if (
        label.scope == "transaction"
        and config.settings.accounts
        and (is_regular_file(source) or not isinstance(source, Path))
    ):
        names = list(first_rows(source, config.settings.input).columns)
        label = label if matches(label.name, names) else Field("target", label.name)
    if label.scope != "transaction" and not config.settings.accounts:
        cause = f"{quote(name)} is an attribute, and there is no `accounts` section"
        raise ConfigError(Fault(Place("--label"), cause))
    return replace(config, label=label)


class Score(NamedTuple):
    rule: str
    flagged: int
    correct: int
    labelled: int

    def __str__(self) -> str:
        precision = f"{self.correct / self.flagged:.1%}" if self.flagged else "-"
        recall = f"{self.correct / self.labelled:.1%}" if self.labelled else "-"
        counts = f"{self.correct:,} of {self.flagged:,} flagged"
        return f"{self.rule}: precision {precision}, recall {recall} ({counts})"


class Backtest:
    """A rule flags every transaction, or account, of every cycle that it finds, whatever its cooldown."""

    def __init__(self, engine: Engine, label: Field, warn: Callable[[str], None]) -> None:
        self._engine, self._label, self._warn = engine, label, warn
        self.unit = "transaction" if label.scope == "transaction" else "account"
        self._labelled: set[Hashable] = set()
        self._flagged: list[set[Hashable]] = [set() for _ in engine.config.rules]
        self._odd: set[str] = set()

    def note(self, batch: pa.RecordBatch, outcome: Outcome) -> None:
        evaluation = self._engine.evaluation(batch)
        if self.unit == "transaction":
            self._labelled.update(self._keys(batch.filter(self._is_marked(evaluation.text(self._label)))))
        else:
            for end in (Field("source", self._label.name), Field("target", self._label.name)):
                marked = self._is_marked(evaluation.text(end))
                self._labelled.update(batch[end.scope].filter(marked).to_pylist())
        for found in outcome.matches:
            listing = found.listing
            for number, flagged in enumerate(self._flagged):
                own = found.findings[found.findings["rule"] == number]
                starts, stops = listing.starts[own["start"]], listing.starts[own["stop"]]
                spans = zip(starts.tolist(), stops.tolist(), strict=True)
                members = (listing.members[start:stop] for start, stop in spans)
                rows = np.unique(np.concatenate([listing.members[:0], *members]))
                flagged.update(self._keys(from_store(listing.transactions).take(rows)))

    def scores(self) -> list[Score]:
        pairs = zip(self._engine.config.rules, self._flagged, strict=True)
        labelled = self._labelled
        return [Score(rule.name, len(own), len(own & labelled), len(labelled)) for rule, own in pairs]

    def _keys(self, batch: pa.RecordBatch) -> list[Hashable]:
        if self.unit == "account":
            return list(batch["source"].to_pylist())
        columns = (batch[name].to_pylist() for name in ("id", "source", "target", "time_us"))
        return list(zip(*columns, strict=True))

    def _is_marked(self, text: pa.Array) -> Array:
        distinct = text.dictionary_encode(null_encoding="encode")
        values = [(value or "0").casefold() for value in distinct.dictionary.to_pylist()]
        for value in values:
            if value not in _CLEAN | _MARKED | self._odd and len(self._odd) < 5:
                self._odd.add(value)
                self._warn(f"--label: the value {quote(value)} is counted as fraud")
        marked = np.array([value not in _CLEAN for value in values], np.bool_)
        return np.asarray(marked[distinct.indices.to_numpy()])
