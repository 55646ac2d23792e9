"""What the fan index can say of one account's payments in a span of time."""

import numpy as np

from detectors.fan_index.layout import EARLIER, LATER, FanArrays
from detectors.fan_index.trees import add_edge, add_totals, adjacent, is_before, reset_totals, seek
from detectors.fan_index.updates import find_pair, repeats_round
from detectors.filtering.query import spend
from graphstore.layout import END
from graphstore.runtime.jit import inline, signed, step
from graphstore.runtime.memory import Array, Record, record_type

SPAN = record_type(
    tree=np.int64,
    is_new=np.bool_,  # whether that was built for this search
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
        add_edge(folds, totals, numbers, index.nodes[number].edge)


@step
def sum_up_span(index: FanArrays, folds: Array, numbers: Array, span: Record, totals: Array) -> None:
    """Count and fold the payments of a span, in two paths down its tree.

    Of its accounts, this counts only those that have no payment after it. `count_accounts` adds the others.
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
def _has_repeated(subtree: Record) -> bool:
    return bool(subtree.payments > subtree.last_repeats)


@inline
def _earlier_repeated(nodes: Array, number: int) -> int:
    """Return the nearest earlier node that has a later repeat, or 0. It skips subtrees without any."""
    while number:
        below = signed(nodes[number].children[EARLIER])
        if _has_repeated(nodes[below]):
            number = below
            while _has_repeated(nodes[nodes[number].children[LATER]]):
                number = signed(nodes[number].children[LATER])
        else:
            below, number = number, signed(nodes[number].parent)
            while number and nodes[number].children[EARLIER] == below:
                below, number = number, signed(nodes[number].parent)
        if nodes[number].repeats[LATER]:
            break
    return number


@inline
def count_accounts(index: FanArrays, span: Record, enough: int, tally: Record) -> int:
    """Count the different accounts of a span that has been summed up. It may stop once there are `enough`.

    `span.accounts` lacks those that also have a payment after the span. Two walks look for them side by side:
    one over the payments after the span, and one over those in it that have a later repeat. Either finds them
    all, so the shorter decides, at a step for each payment. In time order there is nothing to walk.
    """
    nodes, from_after, from_within = index.nodes, signed(span.accounts), signed(span.accounts)
    if span.accounts >= min(enough, span.payments):
        return from_within
    after = nearest(index, span, span.latest_us + 1, LATER)
    within = nearest(index, span, span.latest_us, EARLIER) if after else 0
    while after and max(from_after, from_within) < enough and spend(tally, 1):
        from_after += _holds(span, nodes, nodes[after].repeats[EARLIER])
        repeat = signed(nodes[within].repeats[LATER])
        from_within += repeat != 0 and nodes[repeat].time_us > span.latest_us
        after, within = adjacent(nodes, after, LATER), _earlier_repeated(nodes, within)
        if not (_holds(span, nodes, within) and nodes[within].key == span.key):
            break
    return max(from_after, from_within)


@inline
def has_neighbour(index: FanArrays, span: Record, neighbour: int) -> bool:
    """Return whether a span has a payment to or from this account."""
    last = signed(index.last_of_pair[find_pair(index, span.tree, span.key, neighbour)])
    return _holds(span, index.nodes, repeats_round(index, last, span.latest_us, END)[0])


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
        into[start].time_us, into[start].edge = index.nodes[number].time_us, index.nodes[number].edge
        number = adjacent(index.nodes, number, EARLIER)
    return start
