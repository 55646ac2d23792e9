"""Bounds for pruning: the lowest and highest value of each accumulator over a set of partial paths.

Beside them goes the set of automaton states that those paths can reach. Both may be too wide but never too
narrow, so pruning by them loses no cycle. A row of SPAN has one range for each accumulator of the rule.
"""

import numpy as np

from detectors.filtering.exact import folded, identity
from detectors.filtering.query import Query
from detectors.rules.layout import NONE
from detectors.rules.rule import Fold
from graphstore.runtime.jit import inline
from graphstore.runtime.memory import Array

_SLACK = 1e-14
"""Each value is taken as this much larger and smaller, which covers rounding in any order of folding."""


@inline
def states_across(query: Query, side: int, edge: int, states: int) -> int:
    """Return the automaton states that follow `states` across an edge (OUT), or that precede them (IN)."""
    rule, filters = query.rule, query.filters
    if rule.label == NONE:
        return states
    row, reached = rule.first_move + filters.flags[edge, rule.label], 0
    for i in range(rule.classes):
        reached |= filters.moves[row, side, i] * (states >> i & 1)
    return reached


@inline
def reset_to_empty_path(query: Query, spans: Array) -> None:
    """Set the ranges to those of a path with no edges."""
    for i in range(query.rule.accumulators):
        spans[i].low = spans[i].high = identity(query.filters.folds[query.rule.first_accumulator + i].kind)


@inline
def reset_to_no_path(query: Query, spans: Array) -> None:
    """Set the ranges to be empty, so that `widen` can add paths to them."""
    for i in range(query.rule.accumulators):
        spans[i].low, spans[i].high = np.inf, -np.inf


@inline
def _folded_ranges(
    kind: int, low: float, high: float, other_low: float, other_high: float
) -> tuple[float, float]:
    least, most = folded(kind, low, other_low), folded(kind, high, other_high)
    unknown = np.isnan(least) or np.isnan(most)  # After an overflow.
    if kind == Fold.PRODUCT:  # With negative values, any corner can be the extreme.
        one, other = low * other_high, high * other_low
        unknown = unknown or np.isnan(one) or np.isnan(other)
        least, most = min(least, most, one, other), max(least, most, one, other)
    return (-np.inf, np.inf) if unknown else (least, most)


@inline
def widen(query: Query, spans: Array, before: Array, edge: int) -> None:
    """Widen `spans` to cover the paths of `before`, each extended by this edge."""
    for i in range(query.rule.accumulators):
        accumulator = query.filters.folds[query.rule.first_accumulator + i]
        value, low, high = query.filters.numbers[edge, accumulator.column], before[i].low, before[i].high
        if not np.isnan(value):
            slack, value = _SLACK * (abs(value) + abs(accumulator.offset)), value - accumulator.offset
            low, high = _folded_ranges(accumulator.kind, low, high, value - slack, value + slack)
        spans[i].low, spans[i].high = min(spans[i].low, low), max(spans[i].high, high)


@inline
def join(query: Query, spans: Array, behind: Array, ahead: Array) -> None:
    """Set `spans` to cover each path of `behind`, joined to each path of `ahead`."""
    for i in range(query.rule.accumulators):
        kind, left, right = query.filters.folds[query.rule.first_accumulator + i].kind, behind[i], ahead[i]
        spans[i].low, spans[i].high = _folded_ranges(kind, left.low, left.high, right.low, right.high)


@inline
def can_meet(query: Query, behind: Array, ahead: Array) -> bool:
    """Return whether some path of `behind`, joined to some path of `ahead`, can be within every bound."""
    for i in range(query.rule.accumulators):
        accumulator = query.filters.folds[query.rule.first_accumulator + i]
        left, right = behind[i], ahead[i]
        low, high = _folded_ranges(accumulator.kind, left.low, left.high, right.low, right.high)
        if high < accumulator.low or low > accumulator.high:
            return False
    return True
