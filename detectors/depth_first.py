"""Depth-first search on the index (PathEnum's Algorithm 4), over accounts rather than transactions."""

from detectors.combinations import count_cycles
from detectors.findings import Findings
from detectors.query import Query, rise, spend
from detectors.rules import Order
from detectors.scratch import GOAL, START, Index, Scratch
from graphstore.jit import inline, step
from graphstore.memory import Array, Record
from graphstore.rows import seek_time


@inline
def _keeps_order(query: Query, index: Index, arc: Record, here: Record, there: Record) -> bool:
    """Whether a path can cross `arc` and still be in time order. Notes in `there` how early it can.

    Read all the way round from the new transaction and back to it, the times of an ordered cycle wrap
    from late to early at most once. Taking the earliest edge that fits leaves the most room for the rest.
    """
    position = seek_time(index.entries, arc.start, arc.stop, here.time_us + rise(query))
    there.wrapped = here.wrapped
    if position == arc.stop:
        if here.wrapped:
            return False
        position, there.wrapped = arc.start, True
    there.time_us = index.entries[position].time_us
    return bool(not there.wrapped or there.time_us + rise(query) <= query.time_us)


@inline
def _enter(index: Index, frame: Record, node: int) -> None:
    frame.node, frame.next_arc = node, index.nodes[node].first_arc
    index.nodes[node].on_path = True


@step
def search_depth_first(edges: Array, query: Query, scratch: Scratch, length: int, findings: Findings) -> None:
    """Count the cycles on every path of exactly `length` edges, as far as the budget goes."""
    index, path = scratch.index, scratch.path
    _enter(index, path[0], START)
    path[0].time_us, path[0].wrapped = query.time_us, False
    depth = 0
    while depth >= 0:
        frame = path[depth]
        node, edges_left = index.nodes[frame.node], length - depth - 1
        if (
            frame.next_arc == node.arc_stop
            or index.arcs[frame.next_arc].to_goal > edges_left
            or not spend(query.tally, 1)
        ):
            node.on_path = False
            depth -= 1
            continue
        arc = index.arcs[frame.next_arc]
        frame.next_arc += 1
        if index.nodes[arc.head].on_path or (arc.head == GOAL and edges_left):
            continue
        if query.rule.order != Order.ANY and not _keeps_order(query, index, arc, frame, path[depth + 1]):
            continue
        if arc.head == GOAL:
            count_cycles(edges, query, scratch, length, findings)
        else:
            depth += 1
            _enter(index, path[depth], arc.head)
