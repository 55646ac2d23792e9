"""The matches of rules about one transaction. They need no search, and so no window."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from detectors.pathenum.findings import FINDING
from detectors.rules.rule import Accumulator, Fold, Rule
from detectors.rules.shapes import ALONE
from graphstore.runtime.memory import Array
from pipeline.alerts.matches import Alone, Listing, Matches
from pipeline.decoding.batches import to_store
from pipeline.decoding.evaluation import Evaluation

_OF_NOTHING = {Fold.SUM: 0.0, Fold.PRODUCT: 1.0}


def folded_alone(accumulator: Accumulator, evaluation: Evaluation) -> Array:
    """Return an `accumulate` value for each transaction, as if that were the only one in its match."""
    values = evaluation.number(accumulator.value)
    return np.where(np.isnan(values), _OF_NOTHING.get(accumulator.fold, np.nan), values)


def passing(rule: Rule, evaluation: Evaluation, is_new: Array) -> Array:
    """Return the rows of a run that match a rule."""
    passes = is_new & evaluation.truth(rule.where) if rule.where else is_new
    passes = passes & (evaluation.key(rule.same) != 0) if rule.same else passes
    for accumulator in rule.accumulate:
        values, (low, high) = folded_alone(accumulator, evaluation), accumulator.bounds.tolerant()
        passes = passes & (low <= values) & (values <= high)
    return np.flatnonzero(passes)


def matches_alone(
    number: int, rule: Rule, shown: list[str], evaluation: Evaluation, positions: Array, now_us: Array
) -> Matches:
    """Return a match of the rule with this number for each transaction of an evaluation.

    They have these positions in their batch, and arrived at `now_us`. `shown` names entries of the history.
    """
    rows, findings = np.arange(len(positions) + 1), np.zeros(len(positions), FINDING)
    findings["transaction"], findings["rule"], findings["matches"], findings["complete"] = (
        positions,
        number,
        1,
        True,
    )
    findings["start"], findings["stop"] = rows[:-1], rows[1:]
    subjects: pa.Array = pc.coalesce(evaluation.text(rule.subject), evaluation.batch["source"])
    alone = Alone(subjects, evaluation, shown)
    listing = Listing(rows, rows[:-1], to_store(evaluation.batch), np.empty((0, 0)), alone=alone)
    no_hops, ones = np.empty((len(positions), 0), np.int64), np.ones(len(positions), np.int64)
    return Matches(ALONE, findings, no_hops, rows[:-1], now_us, ones, listing)
