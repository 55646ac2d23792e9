"""How well scores put fraud first."""

import math
from typing import NamedTuple

import numpy as np

from graphstore.runtime.memory import Array
from pipeline.common.units import UNIT_US
from pipeline.training.examples import Examples


class Catch(NamedTuple):
    """What comes of looking at some of the examples."""

    chosen: int
    correct: int
    attempts: int


def _curve(is_fraud: Array, scores: Array) -> tuple[Array, Array, Array]:
    """Return each different score from the highest, how many rows have at least that, and how many frauds."""
    order = np.argsort(-scores)
    ordered = scores[order]
    ends = np.append(ordered[1:] != ordered[:-1], True).nonzero()[0]
    return ordered[ends], ends + 1, is_fraud[order].cumsum()[ends]


def average_precision(is_fraud: Array, scores: Array) -> float:
    """Return the mean, over the frauds, of the precision among the rows that score at least as high."""
    _scores, rows, frauds = _curve(is_fraud, scores)
    return float(np.sum(np.diff(frauds, prepend=0) * frauds / rows) / frauds[-1])


def best_threshold(is_fraud: Array, scores: Array) -> float:
    """Return the least score to accept for the best F1, rounded down to two significant digits."""
    thresholds, rows, frauds = _curve(is_fraud, scores)
    best = float(thresholds[np.argmax(frauds / (rows + frauds[-1]))])
    scale: int = 10 ** (1 - math.floor(math.log10(best))) if best > 1e-300 else 1
    return math.floor(best * scale) / scale


def daily_ranks(times_us: Array, scores: Array) -> Array:
    """Return each row's place, from 0, among those of its day in UTC. Ties go to the earlier row."""
    days = times_us // UNIT_US["d"]
    order, ranks = np.lexsort((-scores, days)), np.empty(len(scores), np.int64)
    ranks[order] = np.arange(len(order)) - days[order].searchsorted(days[order])
    return ranks


def catch_of(examples: Examples, is_chosen: Array) -> Catch:
    rows, attempts = examples.attempts
    return Catch(
        int(is_chosen.sum()),
        int(examples.is_fraud[is_chosen].sum()),
        len(np.unique(attempts[is_chosen[rows]])),
    )
