"""Judging the folds of a fan whose members are not known exactly, but lie between two sets of payments.

`least` has the totals of payments that are sure to be members, and `most` those of all that may be. Each is
TOTAL[3, folds], with a row for each side of the centre, and one for both together.
"""

from enum import IntEnum

import numpy as np

from detectors.fan_index.trees import add_totals, folds_of, reset_totals
from detectors.filtering.query import Query
from detectors.rules.layout import NONE
from detectors.rules.rule import Fold
from graphstore.layout import IN, OUT
from graphstore.runtime.jit import inline, step
from graphstore.runtime.memory import Array, Record

BOTH = 2

_SLACK = 1e-12
"""Bounds on sums are widened by this share, since another order of adding rounds in another way."""


class Verdict(IntEnum):
    """Whether a centre matches. The verdict on several conditions is the lowest of theirs."""

    NO = 0
    MAYBE = 1
    YES = 2


NO, MAYBE, YES = map(int, Verdict)


@inline
def has_side(rule: Record, side: int) -> bool:
    return bool(rule.tracks[side] != NONE)


@inline
def judge_range(low: float, high: float, at_least: float, at_most: float) -> int:
    """Judge a value that is known to be from `low` to `high`. If nothing is known, both are NaN."""
    if low > at_most or high < at_least:
        return NO
    return YES if at_least <= low and high <= at_most else MAYBE


@inline
def _range_of(fold: Record, least: Record, most: Record) -> tuple[float, float]:
    """Return the range of a fold over any payments that include those of `least` and lie within `most`."""
    if fold.kind == Fold.MIN:
        return most.value, least.value
    if fold.kind == Fold.MAX:
        return least.value, most.value
    if fold.kind == Fold.PRODUCT or most.negatives:
        return np.nan, np.nan
    low, high = least.value * (1 - _SLACK), most.value * (1 + _SLACK)
    if fold.kind == Fold.MEAN:
        return low / max(1, most.present), high / max(1, least.present)
    return low, high


@inline
def _judge_carry(rule: Record, sum_of_amounts: Record, least: Array, most: Array, place: int) -> int:
    least_in, most_in = _range_of(sum_of_amounts, least[IN, place], most[IN, place])
    least_out, most_out = _range_of(sum_of_amounts, least[OUT, place], most[OUT, place])
    if most_in <= 0:
        return NO
    verdict = judge_range(least_out / most_in, most_out / least_in, rule.carry_low, rule.carry_high)
    return min(verdict, YES if least_in > 0 else MAYBE)


@step
def judge_folds(query: Query, least: Array, most: Array) -> int:
    """Return the verdict on `carry` and `accumulate`, for members that are known only within bounds.

    `least` has the totals of the payments that are surely members, and `most` of all that may be. Both must
    include the new transaction.
    """
    rule, folds = query.rule, folds_of(query.rule, query.filters)
    for totals in (least, most):
        reset_totals(folds, totals[BOTH])
        for side in range(2):
            if has_side(rule, side):
                add_totals(folds, totals[BOTH], totals[side])
    bounded = len(folds) - (rule.carry != NONE)  # With `carry`, the last fold is the sum of the amounts.
    verdict = YES if rule.carry == NONE else _judge_carry(rule, folds[bounded], least, most, bounded)
    for i in range(bounded):
        low, high = _range_of(folds[i], least[BOTH, i], most[BOTH, i])
        may_be_empty = folds[i].kind != Fold.SUM and least[BOTH, i].present == 0
        verdict = min(verdict, judge_range(low, high, folds[i].low, folds[i].high), YES - may_be_empty)
    return verdict
