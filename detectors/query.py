"""One search: the question that a new transaction asks under one rule, and the account of its work."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors.rules import Order, Rule
from graphstore.jit import inline
from graphstore.layout import GraphArrays
from graphstore.memory import Array, Record, record_type
from graphstore.view import View, view_of

MOST = 2**62 - 1
"""Stands for "unlimited", and is where counts stop growing. The sum of two still fits in 64 bits."""

RULE = record_type(
    min_hops=np.int64,
    max_hops=np.int64,
    window_us=np.int64,
    lateness_us=np.int64,
    order=np.int64,
    distinct=np.int64,
    max_cycles=np.int64,
    budget=np.int64,
)

TALLY = record_type(steps_left=np.int64, cycles=np.int64, listed=np.int64, complete=np.bool_)


class Query(NamedTuple):
    """PathEnum's q(s, t, k) for a new edge t -> s: the simple paths from s to t of at most k edges."""

    start: int  # s, the account that received the new transaction
    goal: int  # t, the account that sent it
    max_length: int  # k
    edge: int  # the new transaction
    time_us: int
    late: bool  # whether an earlier arrival has a later time
    visible: View
    rule: Record  # RULE
    tally: Record  # TALLY


def rule_table(rules: Sequence[Rule], lateness_us: int) -> Array:
    """The rules as RULE[n]. Kernels read them as data, so new rules need no compiling."""
    rows = [
        (
            rule.min_hops,
            rule.max_hops,
            rule.window_us,
            lateness_us,
            rule.order,
            rule.distinct,
            MOST if rule.max_cycles is None else min(rule.max_cycles, MOST),
            MOST if rule.budget is None else min(rule.budget, MOST),
        )
        for rule in rules
    ]
    return np.array(rows, RULE)


@inline
def visible_to(graph: GraphArrays, arrival: Record, rule: Record) -> View:
    """What a rule still held at one ARRIVAL, within a window of that transaction's own time."""
    time_us = graph.edges[arrival.edge].time_us
    held_from_us = arrival.stream_time_us - rule.window_us - rule.lateness_us
    return view_of(graph, arrival, max(held_from_us, time_us - rule.window_us), time_us + rule.window_us)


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
