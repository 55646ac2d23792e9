"""The search for fan-in, fan-out and gather-scatter, which is a fan on each side of one account.

This is its second pass, on one thread, since the fan index moves with it. `fan_glance` is the first.
"""

from typing import TypeAlias

from detectors.fan_index.layout import EARLIER, LATER, FanArrays
from detectors.fan_index.spans import copy_latest
from detectors.fan_index.updates import build_tree, drop_tree, index_until
from detectors.filtering.exact import key_of
from detectors.filtering.query import Query, add_matches, spend
from detectors.pathenum.findings import Findings
from detectors.rules.layout import UNLIMITED
from detectors.shapes import batches
from detectors.shapes.fan_bounds import NO, YES, has_side
from detectors.shapes.fan_glance import LONG_ROW
from detectors.shapes.fan_windows import (
    FanScratch,
    count_side,
    nearest_time,
    set_window,
    some_window_may_match,
    window_matches,
)
from detectors.shapes.groups import is_to_be_listed, list_group
from detectors.shapes.interface import Work
from detectors.shapes.quiet_rings import cooldown_us
from graphstore.layout import BEGINNING, END, IN, OUT, GraphArrays
from graphstore.rows import sort_entries
from graphstore.runtime.jit import inline, kernel, signed, step
from graphstore.runtime.memory import Array

Memory: TypeAlias = tuple[FanArrays, FanScratch]


@inline
def _list(query: Query, index: FanArrays, scratch: FanScratch, own: int, findings: Findings) -> None:
    members, group = scratch.members, scratch.group[0]
    start = len(members) - 1
    members[start].time_us, members[start].edge = query.time_us, query.edge
    for side in range(2):
        if has_side(query.rule, side):
            start = copy_latest(index, scratch.spans[side], query.rule, query.visible.arrival, members, start)
    sort_entries(members, query.edges, start, len(members))
    group.centre[OUT] = group.centre[IN] = query.edge
    group.has_end[OUT], group.has_end[IN] = own == OUT, own == IN
    list_group(query, findings, group, members[start:])


@inline
def _count_all_accounts(query: Query, index: FanArrays, scratch: FanScratch, own: int) -> bool:
    """Give a match that is to be listed its numbers of accounts. Return False if the budget runs out.

    Under a cooldown that is seldom needed, and is free, since the steps must not depend on what is quiet.
    """
    tally, steps_left = query.tally, query.tally.steps_left
    if query.rule.every_ring:
        tally.steps_left = UNLIMITED
    for side in range(2):
        if has_side(query.rule, side):
            span = scratch.spans[side]
            scratch.group[0].accounts[side] = count_side(query, index, span, side == own, side, UNLIMITED)
    if query.rule.every_ring:
        tally.steps_left = steps_left
    return bool(tally.complete)


@inline
def _open_trees(graph: GraphArrays, query: Query, index: FanArrays, spans: Array, centre: int) -> None:
    """Look up the fan index's tree for each side of the centre, and build it if there is none."""
    for side in range(2):
        if has_side(query.rule, side):
            span = spans[side]
            span.tree = centre * len(index.tracks) + query.rule.tracks[side]
            span.key = key_of(query.rule, query.filters, query.edge)
            span.is_new = not index.trees[span.tree].is_built
            if span.is_new:
                build_tree(graph, query.filters, index, span.tree, query.visible.arrival)


@inline
def _drop_new_trees(graph: GraphArrays, query: Query, index: FanArrays, spans: Array) -> None:
    for side in range(2):
        span = spans[side]
        if (
            has_side(query.rule, side)
            and span.is_new
            and index.nodes[index.trees[span.tree].root].payments < LONG_ROW
        ):
            drop_tree(graph, index, span.tree)


@step
def _nearest_end(query: Query, index: FanArrays, spans: Array, time_us: int, side: int) -> int:
    """Return the time nearest to `time_us`, on this side of it, at which the centre has a payment."""
    found_us = END if side == LATER else BEGINNING
    for direction in range(2):
        if has_side(query.rule, direction):
            near_us = nearest_time(index, spans[direction], time_us, side)
            found_us = min(found_us, near_us) if side == LATER else max(found_us, near_us)
    return found_us


@inline
def _find_window(query: Query, index: FanArrays, scratch: FanScratch, own: int) -> bool:
    """Return whether some window round the centre matches. The spans are then those of the earliest.

    The first window ends at the transaction's own time. For a late one, later payments end further windows.
    Ranges of those are ruled out at once: a range is halved while it may hold a match, and doubled after one
    that cannot. Each range costs a step, but for the first, which holds them all. So no step is taken where
    a glance could have ended the search, as in a shard it may.
    """
    spans, end_us, latest_us = scratch.spans, query.time_us, query.visible.latest_us
    if query.out_of_order_view and not some_window_may_match(query, index, scratch, own, end_us, latest_us):
        return False
    reach_us = (latest_us - end_us) // 2
    while not (set_window(query, index, spans, own, end_us) and window_matches(query, index, scratch, own)):
        if not query.out_of_order_view:
            return False
        end_us = _nearest_end(query, index, spans, max(end_us + 1, query.visible.earliest_us), LATER)
        while end_us <= latest_us and spend(query.tally, 1):
            last_us = _nearest_end(query, index, spans, min(end_us + reach_us, latest_us), EARLIER)
            if last_us == end_us:
                reach_us = min(2 * reach_us + 1, latest_us - end_us)
                break
            if some_window_may_match(query, index, scratch, own, end_us, last_us):
                reach_us = (last_us - end_us) // 2
            else:
                reach_us = min(2 * reach_us, latest_us - end_us)
                end_us = _nearest_end(query, index, spans, last_us + 1, LATER)
        if end_us > latest_us or not query.tally.complete:
            return False
    return True


@inline
def _search_centre(
    graph: GraphArrays, work: Work, query: Query, memory: Memory, own: int, verdict: int, findings: Findings
) -> None:
    """Search round the new transaction's source (OUT) or its target (IN), given the verdict of a glance.

    A tree that is needed only to list a centre, which then stays quiet for long, is not worth keeping up.
    """
    (index, scratch), centre = memory, (query.goal if own == OUT else query.start, signed(0))
    if verdict == YES and not is_to_be_listed(graph, work, query, centre, findings):
        add_matches(query.tally, 1)
        return
    _open_trees(graph, query, index, scratch.spans, centre[0])
    if not _find_window(query, index, scratch, own):
        return
    if not (verdict == YES or is_to_be_listed(graph, work, query, centre, findings)):
        add_matches(query.tally, 1)
    elif _count_all_accounts(query, index, scratch, own):
        add_matches(query.tally, 1)
        _list(query, index, scratch, own, findings)
    if verdict == YES and 2 * cooldown_us(work, query) > query.rule.window_us and not query.rule.every_member:
        _drop_new_trees(graph, query, index, scratch.spans)


@inline
def _search_transaction(
    graph: GraphArrays, work: Work, position: int, memory: Memory, findings: Findings
) -> None:
    for number in range(len(work.rules)):
        verdicts = work.verdicts[position, number]
        if verdicts[OUT] != NO or verdicts[IN] != NO:
            query = batches.begin_query(graph, work, position, work.rules[number], findings)
            index_until(graph, work.filters, memory[0], query.visible.arrival)
            for own in range(2):
                if verdicts[own] != NO:
                    _search_centre(graph, work, query, memory, own, verdicts[own], findings)
            batches.report(query, position, findings)


@kernel
def search_fans(graph: GraphArrays, work: Work, resume: int, memory: Memory, findings: Findings) -> int:
    """Do the searches for fans that have `work.verdicts`. `ShapeKernel` states the contract."""
    return batches.search_batch(graph, work, resume, memory, findings, _search_transaction)
