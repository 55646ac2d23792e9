"""One search: the question that is asked under one rule, and the account of its work."""

from typing import NamedTuple

import numpy as np

from detectors.rules import Order
from graphstore.jit import inline
from graphstore.memory import Array, Record, record_type
from graphstore.view import View

MOST = 2**62 - 1
"""Stands for "unlimited", and is where counts stop growing. The sum of two still fits in 64 bits."""

NONE = -1
"""The column of a filter that a rule does not have."""

RULE = record_type(
    number=np.int64,  # its place in the configuration
    min_hops=np.int64,
    max_hops=np.int64,
    window_us=np.int64,
    lateness_us=np.int64,
    order=np.int64,
    distinct=np.int64,
    max_cycles=np.int64,
    every_ring=np.bool_,
    budget=np.int64,
    where=np.int64,  # a column of flags
    same=np.int64,  # a column of keys
    picky=np.bool_,  # whether it has one of the filters below, which judge transactions together
    carry=np.int64,  # the column of numbers that holds the amount
    carry_low=np.float64,
    carry_high=np.float64,
    first_fold=np.int64,  # its rows of `Filters.folds`: from here those that decide,
    first_gauge=np.int64,  # and from here those that prune
    gauges=np.int64,
    label=np.int64,  # a column of flags
    first_state=np.int64,  # its rows of `Filters.transitions` and `Filters.accepting`
    first_move=np.int64,  # its rows of `Filters.moves`
    classes=np.int64,  # how many bits a set of its states takes
    accepted=np.int64,  # the set of accepting states
)

FOLD = record_type(kind=np.int64, column=np.int64, offset=np.float64, low=np.float64, high=np.float64)
"""A fold of a column of numbers, each less `offset`, whose result must be from `low` to `high`."""

TALLY = record_type(
    steps_left=np.int64,
    reserve=np.int64,  # a walk stops, so that it can be resumed, when only this many steps are left
    cycles=np.int64,
    listed=np.int64,
    listed_before=np.int64,  # those of them that do not count against `max_cycles`
    complete=np.bool_,
)


class Filters(NamedTuple):
    """The rules as tables: what their expressions gave for each edge, and how to judge that."""

    flags: Array  # uint8[edges, columns]: whether a condition holds, or a label
    numbers: Array  # float64[edges, columns]; NaN is missing
    keys: Array  # int64[edges, columns]: a hash of the fields under `same`; 0 is missing
    folds: Array  # FOLD[]
    transitions: Array  # int32[states, labels]
    accepting: Array  # bool[states]
    moves: Array  # int64[rows, 2, 64]: by label and direction, the set that follows each class of states


class Query(NamedTuple):
    """PathEnum's q(s, t, k): the simple paths from s to t of at most k edges.

    In the stream a new edge t -> s closes each path into a cycle. Otherwise `edge` is 0.
    """

    start: int  # s
    goal: int  # t
    max_length: int  # k
    edge: int
    time_us: int  # of that edge
    scattered: bool  # whether the edges in view can be more than a window apart
    visible: View
    rule: Record  # RULE
    tally: Record  # TALLY
    edges: Array  # the store's
    filters: Filters


@inline
def open_tally(tally: Record, steps: int) -> None:
    tally.steps_left, tally.complete = steps, True
    tally.reserve = tally.cycles = tally.listed = tally.listed_before = 0


@inline
def rise(query: Query) -> int:
    """The least by which each time must exceed the one before, in a rule that has an order."""
    return 1 if query.rule.order == Order.STRICT else 0


@inline
def spend(tally: Record, steps: int) -> bool:
    """Take `steps` from the budget. If it has not that many, take none and mark the search incomplete."""
    if steps > tally.steps_left:
        tally.complete = False
        return False
    tally.steps_left -= steps
    return True


@inline
def add_cycles(tally: Record, cycles: int) -> None:
    tally.cycles = min(MOST, tally.cycles + cycles)
    if tally.cycles == MOST:
        tally.complete = False


@inline
def room_to_list(query: Query) -> int:
    return int(query.rule.max_cycles - (query.tally.listed - query.tally.listed_before))
