"""What a set of partial paths can have come to: a range for each gauge, and a set of automaton states.

Both err only on the wide side, so whatever they rule out is certainly out. A row of SPAN holds one range
for each gauge of the rule.
"""

import numpy as np

from detectors.filters import folded, identity
from detectors.query import NONE, Query
from detectors.rules import Fold
from graphstore.jit import inline
from graphstore.memory import Array

_SLACK = 1e-14
"""Each value is taken as this much larger and smaller, which covers rounding in any order of folding."""


@inline
def moved(query: Query, side: int, edge: int, states: int) -> int:
    """The states that crossing an edge leads to (OUT), or that it leads from (IN)."""
    rule, filters = query.rule, query.filters
    if rule.label == NONE:
        return states
    row, reached = rule.first_move + filters.flags[edge, rule.label], 0
    for i in range(rule.classes):
        reached |= filters.moves[row, side, i] * (states >> i & 1)
    return reached


@inline
def set_to_nothing(query: Query, spans: Array) -> None:
    """The prospects of a path of no edges."""
    for i in range(query.rule.gauges):
        spans[i].low = spans[i].high = identity(query.filters.folds[query.rule.first_gauge + i].kind)


@inline
def set_to_none(query: Query, spans: Array) -> None:
    """The prospects of no path at all, ready for `widen`."""
    for i in range(query.rule.gauges):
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
    """Make `spans` cover the paths of `before` with one more edge."""
    for i in range(query.rule.gauges):
        gauge = query.filters.folds[query.rule.first_gauge + i]
        value, low, high = query.filters.numbers[edge, gauge.column], before[i].low, before[i].high
        if not np.isnan(value):
            slack, value = _SLACK * (abs(value) + abs(gauge.offset)), value - gauge.offset
            low, high = _folded_ranges(gauge.kind, low, high, value - slack, value + slack)
        spans[i].low, spans[i].high = min(spans[i].low, low), max(spans[i].high, high)


@inline
def can_meet(query: Query, behind: Array, ahead: Array) -> bool:
    """Whether a path of `behind` and one of `ahead` can, together, be within every bound."""
    for i in range(query.rule.gauges):
        gauge = query.filters.folds[query.rule.first_gauge + i]
        low, high = _folded_ranges(gauge.kind, behind[i].low, behind[i].high, ahead[i].low, ahead[i].high)
        if high < gauge.low or low > gauge.high:
            return False
    return True
