"""Walking the index depth first, over accounts rather than transactions. A walk can be paused and resumed."""

import numpy as np

from detectors.filtering.exact import amount_of, carries
from detectors.filtering.query import Query, least_time_step
from detectors.filtering.value_ranges import can_meet, reset_to_no_path, states_across, widen
from detectors.pathenum.scratch import Scratch, Walker
from graphstore.layout import BEGINNING, IN, OUT
from graphstore.rows import seek_time
from graphstore.runtime.jit import inline, signed
from graphstore.runtime.memory import Array, Record


@inline
def keeps_order(
    query: Query, scratch: Scratch, arc: Record, here: Record, there: Record, hops_left: int
) -> bool:
    """Return whether a path can cross `arc` in time order, and note in `there` the earliest time for it.

    Read all the way round from the new transaction and back to it, the times of an ordered cycle wrap
    from late to early at most once. Taking the earliest edge that fits leaves the most room for the rest.
    """
    entries, least_step = scratch.index.entries, least_time_step(query)
    position = seek_time(entries, arc.start, arc.stop, here.time_us + least_step)
    there.wrapped = here.wrapped
    if position == arc.stop:
        if here.wrapped:
            return False
        position, there.wrapped = arc.start, True
    there.time_us = entries[position].time_us
    deadline_us = scratch.bounds.deadlines_us[hops_left, arc.head]
    return bool(not there.wrapped or there.time_us + least_step <= deadline_us)


@inline
def _can_still_pass(
    query: Query, scratch: Scratch, side: int, depth: int, arc: Record, hops_left: int
) -> bool:
    """Return whether a path that crosses `arc` can still pass the filters. Here is where paths are pruned."""
    walker, bounds, plan = scratch.walker, scratch.bounds, scratch.walker.plan[0]
    here = walker.frames[side, depth]
    there = walker.frames[side, depth + 1]
    spans = walker.spans[side, depth + 1]
    there.states, there.low, there.high = 0, np.inf, -np.inf
    reset_to_no_path(query, spans)
    for position in range(arc.start, arc.stop):
        edge = scratch.index.entries[position].edge
        if plan.by_carry:
            amount = amount_of(query, edge)
            if depth and not carries(query.rule, here.low, here.high, amount):
                continue
            if amount > 0:
                there.low, there.high = min(there.low, amount), max(there.high, amount)
        there.states |= states_across(query, side, edge, here.states) if plan.by_sequence else here.states
        widen(query, spans, walker.spans[side, depth], edge)
    query.tally.steps_left -= signed(arc.stop) - signed(arc.start) - 1
    if not plan.by_bounds:
        return bool(there.states)
    open_states = there.states & bounds.states[side, arc.head, hops_left]
    return bool(open_states) and can_meet(query, spans, bounds.spans[side, arc.head, hops_left])


@inline
def _enter(scratch: Scratch, side: int, depth: int, node: int) -> None:
    frame, row = scratch.walker.frames[side, depth], scratch.index.nodes[node].rows[side]
    frame.node, frame.next_arc, frame.arc_stop = node, row.start, row.stop
    scratch.walker.on_path[side, node] = True


@inline
def begin_walk(query: Query, scratch: Scratch, side: int, node: int, length: int) -> None:
    """Start a walk at `node`, with `length` edges left to go to its end."""
    walker, plan = scratch.walker, scratch.walker.plan[0]
    walk, frame = walker.walks[side], walker.frames[side, 0]
    walk.depth, walk.length, walk.fresh = 0, length, True
    _enter(scratch, side, 0, node)
    frame.time_us, frame.wrapped, frame.states = query.time_us if query.edge else BEGINNING, not query.edge, 1
    if plan.by_bounds:
        frame.states = scratch.bounds.states[1 - side, node, plan.length - length]
        for i in range(query.rule.accumulators):
            walker.spans[side, 0, i] = scratch.bounds.spans[1 - side, node, plan.length - length, i]


@inline
def next_path(query: Query, scratch: Scratch, side: int, wanted: int) -> bool:
    """Advance the walk to the next partial path of `wanted` edges, or to the next whole path.

    It returns False if the walk is over or has used up its steps, and `is_over` tells which.
    """
    walker, tally, plan = scratch.walker, query.tally, scratch.walker.plan[0]
    walk = walker.walks[side]
    depth, found, walk.fresh = walk.depth, walk.fresh and wanted == 0, False
    while depth >= 0 and not found:
        frame, hops_left = walker.frames[side, depth], walk.length - depth - 1
        if frame.next_arc == frame.arc_stop or scratch.index.arcs[side, frame.next_arc].to_end > hops_left:
            walker.on_path[side, frame.node] = False
            depth -= 1
            continue
        if tally.steps_left <= tally.reserve:
            break
        arc = scratch.index.arcs[side, frame.next_arc]
        frame.next_arc, tally.steps_left = frame.next_arc + 1, tally.steps_left - 1
        if walker.on_path[side, arc.head] or (arc.to_end == 0 and hops_left):
            continue
        if plan.by_order and not keeps_order(
            query, scratch, arc, frame, walker.frames[side, depth + 1], hops_left
        ):
            continue
        if (plan.by_bounds or plan.by_carry) and not _can_still_pass(
            query, scratch, side, depth, arc, hops_left
        ):
            continue
        depth += 1
        _enter(scratch, side, depth, arc.head)
        found = depth == wanted or hops_left == 0
    if found:
        walker.frames[side, depth].arc_stop = walker.frames[side, depth].next_arc
    walk.depth = depth
    return bool(found)


@inline
def is_over(walker: Walker, side: int) -> bool:
    return bool(walker.walks[side].depth < 0)


@inline
def abandon_walks(walker: Walker) -> None:
    for side in (OUT, IN):
        for depth in range(walker.walks[side].depth + 1):
            walker.on_path[side, walker.frames[side, depth].node] = False
        walker.walks[side].depth = -1


@inline
def place(walker: Walker, side: int, depth: int) -> int:
    """Return how many edges lie between the query's start and the node at this depth of a walk."""
    to_go: int = walker.walks[side].length - depth
    return int(walker.plan[0].length - to_go) if side == OUT else to_go


@inline
def trace_route(scratch: Scratch, side: int, route: Array) -> None:
    """Fill `route` with the range of parallel transactions on each hop of the path that a walk has reached.

    The walk may be at the end of the path, or one hop short of it.
    """
    walker, walk = scratch.walker, scratch.walker.walks[side]
    for depth in range(walk.length):
        frame = walker.frames[side, depth]
        arc = scratch.index.arcs[side, frame.next_arc - 1 if depth < walk.depth else frame.next_arc]
        hop = route[place(walker, side, depth if side == OUT else depth + 1)]
        hop.start, hop.stop = arc.start, arc.stop
