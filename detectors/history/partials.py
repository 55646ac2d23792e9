"""Partial folds: a measure of some members, which can be merged with that of others.

Nothing is ever subtracted, so a member that has left the window leaves no error behind. A sum also carries
what rounding has cost it, and so has about 32 digits. For amounts of money that makes it exact, and so the
same whatever the shape of the tree.
"""

from typing import NamedTuple

import numpy as np

from detectors.history.layout import Forest, Measure
from detectors.history.nodes import level_of, row_at, width_of
from graphstore.runtime.jit import inline, step
from graphstore.runtime.memory import Array, Record

_SPLITTER = 2.0**27 + 1


class Partial(NamedTuple):
    present: float  # how many of the members have a value
    value: float
    error: float  # what has to be added to a sum's value


PARTIAL_WORDS = len(Partial._fields)


@inline
def exact_sum(one: float, other: float) -> tuple[float, float]:
    """Return the rounded sum, and what it lacks. This is Knuth's TwoSum."""
    total = one + other
    share = total - one
    return total, (one - (total - share)) + (other - share)


@inline
def _high_half(number: float) -> float:
    scaled = _SPLITTER * number
    return scaled - (scaled - number)


@inline
def exact_product(one: float, other: float) -> tuple[float, float]:
    """Return the rounded product, and what it lacks. This is Dekker's method."""
    product, one_high, other_high = one * other, _high_half(one), _high_half(other)
    one_low, other_low = one - one_high, other - other_high
    lack = (one_high * other_high - product) + one_high * other_low + one_low * other_high
    return product, lack + one_low * other_low


@inline
def of_nothing(measure: int) -> Partial:
    return Partial(0.0, np.inf if measure == Measure.MIN else -np.inf if measure == Measure.MAX else 0.0, 0.0)


@inline
def _merged(measure: int, one: Partial, other: Partial) -> Partial:
    count = one.present + other.present
    if measure == Measure.MIN:
        return Partial(count, min(one.value, other.value), 0.0)
    if measure == Measure.MAX:
        return Partial(count, max(one.value, other.value), 0.0)
    total, lack = exact_sum(one.value, other.value)
    return Partial(count, total, one.error + (other.error + lack))


@inline
def stored_at(numbers: Array, place: int) -> Partial:
    return Partial(numbers[place], numbers[place + 1], numbers[place + 2])


@inline
def store_at(numbers: Array, place: int, partial: Partial) -> None:
    numbers[place], numbers[place + 1], numbers[place + 2] = partial


@step
def _with_members(
    numbers: Array, measure: int, first: int, width: int, count: int, total: Partial
) -> Partial:
    for i in range(count):
        value, error = numbers[first + i * width], 0.0
        if not np.isnan(value):
            if measure == Measure.SQUARES:
                value, error = exact_product(value, value)
            total = _merged(measure, total, Partial(1.0, value, error))
    return total


@step
def _with_subtrees(
    numbers: Array, measure: int, first: int, width: int, count: int, total: Partial
) -> Partial:
    for i in range(count):
        total = _merged(measure, total, stored_at(numbers, first + i * width))
    return total


@inline
def with_rows(
    forest: Forest, series: Record, summary: Record, node: int, rows: tuple[int, int], total: Partial
) -> Partial:
    """Return a partial fold with a range of a node's rows merged into it."""
    first, width, count = row_at(series, node, rows[0]), width_of(series, node), rows[1] - rows[0]
    if level_of(node):
        return _with_subtrees(forest.numbers, summary.measure, first + summary.place, width, count, total)
    return _with_members(forest.numbers, summary.measure, first + summary.word, width, count, total)


@inline
def standard_deviation(sums: Partial, squares: Partial) -> float:
    """Return that of the population. The count times the squares, less the squared sum, keeps 32 digits."""
    total, total_error = exact_sum(sums.value, sums.error)
    square, square_error = exact_sum(squares.value, squares.error)
    (left, left_error), (right, right_error) = (
        exact_product(sums.present, square),
        exact_product(total, total),
    )
    errors = (left_error - right_error) + (sums.present * square_error - 2 * total * total_error)
    spread = (left - right) + errors
    return float(np.sqrt(0.0 if spread < 0 else spread) / sums.present)
