"""What the fan index can say of one account's payments in a span of time."""

import numpy as np

from detectors.fan_index.layout import EARLIER, LATER, FanArrays
from detectors.fan_index.trees import add_edge, add_totals, adjacent, edge_of, is_before, reset_totals, seek
from detectors.fan_index.updates import find_pair
from detectors.filtering.query import spend
from graphstore.runtime.jit import inline, signed, step
from graphstore.runtime.memory import Array, Record, record_type

SPAN = record_type(
    tree=np.int64,
    key=np.int64,
    earliest_us=np.int64,
    latest_us=np.int64,
    payments=np.int64,  # these two are the answer
    accounts=np.int64,
)
"""The payments of a tree that have one key, from one time to another, inclusive."""


@inline
def nearest(index: FanArrays, span: Record, time_us: int, side: int) -> int:
    """Return the node of the span's tree and key that is nearest to a time: at it, or on this side of it."""
    return seek(index.nodes, index.trees[span.tree].root, span.key, time_us, side)


@inline
def _lies_beyond(node: Record, span: Record, side: int) -> bool:
    if side == EARLIER:
        return is_before(node, span.key, span.earliest_us)
    return not is_before(node, span.key, span.latest_us + 1)


@inline
def _add_node(
    index: FanArrays, folds: Array, numbers: Array, number: int, span: Record, totals: Array
) -> None:
    span.payments += 1
    span.accounts += index.nodes[number].repeats[LATER] == 0
    if len(folds):
        add_edge(folds, totals, numbers, edge_of(index, number))


@step
def sum_up_span(index: FanArrays, folds: Array, numbers: Array, span: Record, totals: Array) -> None:
    """Count and fold the payments of a span, in two paths down its tree.

    Of its accounts, this counts only those that have no payment after it. `count_repeated` has the others.
    """
    span.payments = span.accounts = 0
    reset_totals(folds, totals)
    nodes, top = index.nodes, signed(index.trees[span.tree].root)
    while top and (_lies_beyond(nodes[top], span, EARLIER) or _lies_beyond(nodes[top], span, LATER)):
        top = signed(nodes[top].children[LATER if _lies_beyond(nodes[top], span, EARLIER) else EARLIER])
    if top == 0:
        return
    _add_node(index, folds, numbers, top, span, totals)
    for side in range(2):
        number = signed(nodes[top].children[side])
        while number:
            inner = signed(nodes[number].children[1 - side])
            if _lies_beyond(nodes[number], span, side):
                number = inner
                continue
            _add_node(index, folds, numbers, number, span, totals)
            span.payments += nodes[inner].payments
            span.accounts += nodes[inner].last_repeats
            if inner and len(folds):
                add_totals(folds, totals, index.totals[inner])
            number = signed(nodes[number].children[side])


@inline
def _holds(span: Record, nodes: Array, number: int) -> bool:
    return bool(number != 0 and span.earliest_us <= nodes[number].time_us <= span.latest_us)


@inline
def count_repeated(index: FanArrays, span: Record, tally: Record) -> int:
    """Count the span's accounts that also have a payment after it. Each such payment costs a step."""
    count, number = 0, nearest(index, span, span.latest_us + 1, LATER) if span.payments else 0
    while number and spend(tally, 1):
        count += _holds(span, index.nodes, index.nodes[number].repeats[EARLIER])
        number = adjacent(index.nodes, number, LATER)
    return count


@inline
def has_neighbour(index: FanArrays, span: Record, neighbour: int) -> bool:
    """Return whether a span has a payment to or from this account."""
    number = signed(index.last_of_pair[find_pair(index, span.tree, span.key, neighbour)])
    while span.payments and number and index.nodes[number].time_us > span.latest_us:
        number = signed(index.nodes[number].repeats[EARLIER])
    return _holds(span, index.nodes, number)


@inline
def copy_latest(index: FanArrays, span: Record, rule: Record, arrival: int, into: Array, stop: int) -> int:
    """Write a span's latest payments into `into[:stop]`, ENTRY[], at its end. Return where they start.

    They are up to `max_transactions`. Under `every_member`, those that no earlier search has listed go too.
    """
    start, number = stop, nearest(index, span, span.latest_us, EARLIER)
    while _holds(span, index.nodes, number):
        listing = index.listings[number]
        if stop - start >= rule.max_transactions and (
            not rule.every_member or (listing.arrival < arrival and listing.from_us <= span.earliest_us)
        ):
            break
        if rule.every_member:
            listing.arrival, listing.from_us = arrival, span.earliest_us
        start -= 1
        into[start].time_us, into[start].edge = index.nodes[number].time_us, edge_of(index, number)
        number = adjacent(index.nodes, number, EARLIER)
    return start
