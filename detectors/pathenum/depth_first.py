"""Depth-first search on the index (PathEnum's Algorithm 4), from either end."""

from detectors.filtering.query import Query, add_matches
from detectors.pathenum.blocks import close_rows, put_row, trace_row, writes_rows
from detectors.pathenum.combinations import (
    count_matches,
    counts_once,
    list_earliest,
    only_counting,
    takes_any_transactions,
)
from detectors.pathenum.findings import Findings
from detectors.pathenum.index import arcs_within
from detectors.pathenum.ordered_counting import finish_in_order
from detectors.pathenum.scratch import GOAL, START, Scratch
from detectors.pathenum.walk import begin_walk, is_over, next_path, place, trace_route
from graphstore.layout import OUT
from graphstore.runtime.jit import inline, signed, step
from graphstore.runtime.memory import Record


@inline
def begin_depth_first(query: Query, scratch: Scratch) -> None:
    """Start the walk. When threads share a search, each takes a part of the first node's neighbours."""
    plan = scratch.walker.plan[0]
    if plan.length <= 2 and plan.share:
        return
    begin_walk(query, scratch, plan.side, START if plan.side == OUT else GOAL, plan.length)
    if plan.length > 2:
        frame = scratch.walker.frames[plan.side, 0]
        first, arcs = frame.next_arc, frame.arc_stop - frame.next_arc
        frame.next_arc = first + arcs * plan.share // plan.shares
        frame.arc_stop = first + arcs * (plan.share + 1) // plan.shares


@inline
def _finish(query: Query, scratch: Scratch, side: int, findings: Findings) -> None:
    """Count or write all the ways to complete a path that lacks one account, in one pass over a row."""
    index, walker = scratch.index, scratch.walker
    depth, length = walker.walks[side].depth, walker.plan[0].length
    node = index.nodes[walker.frames[side, depth].node]
    skips_arc_to_end = length > 1 and node.to_end[side] == 1
    start = signed(node.rows[side].start) + skips_arc_to_end
    stop = arcs_within(index, side, node, length - depth - 1)
    query.tally.steps_left -= stop - start
    paths = 0
    if not writes_rows(findings):
        for i in range(start, stop):
            paths += not walker.on_path[side, index.arcs[side, i].head]
        add_matches(query.tally, paths)
        return
    trace_row(scratch, side, walker.row, 0)
    walker.row[place(walker, side, length)] = (query.goal if side == OUT else query.start) - 1
    at, lacking = findings.written[0].numbers, place(walker, side, depth + 1)
    for i in range(start, stop):
        head = index.arcs[side, i].head
        put_row(findings.block, at, length + 1, walker.row, walker.row, 0)
        findings.block[at + lacking] = index.nodes[head].account - 1
        simple = not walker.on_path[side, head]
        at, paths = at + (length + 1) * simple, paths + simple
    close_rows(query, findings, at, paths)


@inline
def _depth_to_walk(query: Query, plan: Record) -> int:
    """Return the depth of the partial paths that the walk is to stop at. Their ends are counted in bulk."""
    if only_counting(query):
        return max(0, signed(plan.length) - 2)
    return signed(plan.length) - (2 if plan.length > 2 and counts_once(query, plan.by_order) else 0)


@step
def search_depth_first(query: Query, scratch: Scratch, findings: Findings) -> bool:
    """Enumerate the paths of the plan's length, at a cost of one step for each arc that is tried.

    It returns False if the steps run out first, and can then be called again to go on.
    """
    plan = scratch.walker.plan[0]
    side, length = plan.side, plan.length
    while next_path(query, scratch, side, _depth_to_walk(query, plan)):
        if scratch.walker.walks[side].depth < length:
            if plan.by_order:
                finish_in_order(query, scratch)
            else:
                _finish(query, scratch, side, findings)
        elif counts_once(query, plan.by_order):
            add_matches(query.tally, 1)
        elif takes_any_transactions(query):
            trace_route(scratch, side, scratch.choice.route)
            list_earliest(query, scratch.index.entries, scratch.choice.route[:length], findings)
        else:
            trace_route(scratch, side, scratch.choice.route)
            count_matches(query, scratch.index.entries, scratch.choice, length, findings)
    return is_over(scratch.walker, side)
