"""One search under one rule: its query, and the tally of its steps and matches."""

from typing import NamedTuple

import numpy as np

from detectors.rules.layout import NONE, UNLIMITED, Filters
from graphstore.layout import END
from graphstore.runtime.jit import expanded, inline, signed
from graphstore.runtime.memory import Array, Record, record_type
from graphstore.view import View

TALLY = record_type(
    steps_left=np.int64,
    reserve=np.int64,  # a walk stops, so that it can be resumed, when only this many steps are left
    matches=np.int64,
    listed=np.int64,
    listed_before=np.int64,  # those of them that do not count against `max_listed`
    complete=np.bool_,
    stream_time_us=np.int64,  # at the arrival of the new transaction, which cooldowns go by
)


class Query(NamedTuple):
    """PathEnum's q(s, t, k): the simple paths from s to t of at most k edges.

    In the stream a new edge t -> s closes each path into a cycle. Otherwise `edge` is 0. The searches for
    other shapes take their new edge, view and rule from a query too, and its tally counts their matches.
    """

    start: int  # s
    goal: int  # t
    max_length: int  # k
    edge: int
    time_us: int  # of that edge
    out_of_order_view: bool  # whether the edges in view can be more than a window apart
    rivals_from_us: (
        int  # from this time on, an edge may come last in a cycle's reading order. END if none can
    )
    visible: View
    rule: Record  # RULE
    tally: Record  # TALLY
    edges: Array  # the store's
    filters: Filters


@expanded
def without_closing_edge(query: Query) -> Query:
    """Return the same query for paths that the new edge does not close into cycles."""
    return Query(
        start=query.start,
        goal=query.goal,
        max_length=query.max_length,
        edge=signed(0),
        time_us=query.time_us,
        out_of_order_view=query.out_of_order_view,
        rivals_from_us=query.rivals_from_us,
        visible=query.visible,
        rule=query.rule,
        tally=query.tally,
        edges=query.edges,
        filters=query.filters,
    )


@inline
def reset_tally(tally: Record, steps: int) -> None:
    tally.steps_left, tally.complete = steps, True
    tally.reserve = tally.matches = tally.listed = tally.listed_before = 0


@inline
def least_time_step(query: Query) -> int:
    """Return by how many microseconds each time must exceed the one before, under a rule with an order."""
    return int(query.rule.least_step_us)


@inline
def has_gap(rule: Record) -> bool:
    return bool(rule.longest_step_us != NONE)


@inline
def has_rivals(query: Query) -> bool:
    """Return whether some cycle's reading order may end with a transaction other than the new one."""
    return query.rivals_from_us != END


@inline
def spend(tally: Record, steps: int) -> bool:
    """Take `steps` from the budget. If it has not that many, take none and mark the search incomplete."""
    if steps > tally.steps_left:
        tally.complete = False
        return False
    tally.steps_left -= steps
    return True


@inline
def add_matches(tally: Record, matches: int) -> None:
    tally.matches = min(UNLIMITED, tally.matches + matches)
    if tally.matches == UNLIMITED:
        tally.complete = False


@inline
def room_to_list(query: Query) -> int:
    return int(query.rule.max_listed - (query.tally.listed - query.tally.listed_before))
