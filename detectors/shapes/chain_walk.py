"""The depth-first walk that grows a chain of accounts from the new transaction: first forward, then back.

It goes over distinct neighbours, and keeps the parallel transactions of each that time order, `gap` and
`carry` let follow some transaction of the hop before. Which of them make a chain is settled at the end.
"""

from typing import NamedTuple

import numpy as np

from detectors.filtering.exact import admits, amount_of, carries
from detectors.filtering.limits import amounts_before
from detectors.filtering.query import Query, has_gap
from detectors.pair_index.layout import PairArrays
from detectors.pair_index.lookups import has_seen_payment
from detectors.pathenum.scratch import LEVELS, Choice, new_choice
from detectors.pathenum.strategy import Strategy
from detectors.rules.layout import NONE
from detectors.shapes.chain_survey import Survey, new_survey, reset_survey
from detectors.shapes.scanning import cells_of, cost_of_row, reads
from graphstore.layout import IN, OUT, GraphArrays
from graphstore.runtime.heap import ENTRY
from graphstore.runtime.jit import inline, signed, step
from graphstore.runtime.memory import Array, Record, lazy_zeros, record_type

ARC = record_type(account=np.int64, start=np.int64, stop=np.int64, low=np.float64, high=np.float64)
"""A neighbour, its parallel transactions `entries[start:stop]` by time, and the range of their amounts."""

FRAME = record_type(side=np.int64, next_arc=np.int64, arc_stop=np.int64, entry_stop=np.int64)
"""The ways to add a hop at the chain's end (OUT) or start (IN). The walk is on the arc before `next_arc`."""

_ON_PATH = -1
_LONG_ROW, _FEW_PAYERS = 32, 16


class ChainWalk(NamedTuple):
    frames: Array  # FRAME[LEVELS]
    arcs: Array  # ARC[]: a stack. Arcs OUT and IN are the new transaction, to its target and to its source
    entries: Array  # ENTRY[]: a stack. Entry 0 is the new transaction
    arc_of: Array  # int64[accounts]: all 0, except while a frame is opened
    kept: Array  # uint32[edges]: the heap cells of that frame
    choice: Choice
    survey: Survey


def new_chain_walk(graph: GraphArrays, rules: Array, strategy: Strategy) -> ChainWalk:
    edges = 2 * len(graph.edges) + 2  # An edge can be on the stacks once from each of its ends.
    return ChainWalk(
        frames=lazy_zeros(LEVELS, FRAME),
        arcs=lazy_zeros(edges, ARC),
        entries=lazy_zeros(edges, ENTRY),
        arc_of=lazy_zeros(len(graph.accounts), np.int64),
        kept=lazy_zeros(len(graph.edges), np.uint32),
        choice=new_choice(edges, int(rules["accumulators"].max())),
        survey=new_survey(graph, rules, strategy.survey_steps),
    )


@inline
def begin_walk(query: Query, walk: ChainWalk) -> None:
    reset_survey(query, walk.survey)
    walk.entries[0].time_us, walk.entries[0].edge = query.time_us, query.edge
    for side in range(2):
        arc = walk.arcs[side]
        arc.account, arc.start, arc.stop = query.start if side == OUT else query.goal, 0, 1
        arc.low = arc.high = amount_of(query, query.edge) if query.rule.carry != NONE else 0.0


@inline
def _mark_path(walk: ChainWalk, depth: int, mark: int) -> None:
    walk.arc_of[walk.arcs[OUT].account] = walk.arc_of[walk.arcs[IN].account] = mark
    for level in range(depth):
        walk.arc_of[walk.arcs[walk.frames[level].next_arc - 1].account] = mark


@inline
def _outermost_arc(walk: ChainWalk, depth: int, side: int) -> int:
    """Return the arc of the chain's last hop (OUT) or its first (IN), as far as `depth` frames have it."""
    number = side
    for level in range(depth):
        if walk.frames[level].side == side:
            number = walk.frames[level].next_arc - 1
    return number


@inline
def _times_beyond(query: Query, walk: ChainWalk, depth: int, side: int) -> tuple[int, int]:
    """Return the range of the times that one more hop on this side can have."""
    rule, arc = query.rule, walk.arcs[_outermost_arc(walk, depth, side)]
    earliest_us, latest_us = walk.entries[arc.start].time_us, walk.entries[arc.stop - 1].time_us
    longest_step_us = rule.longest_step_us if has_gap(rule) else rule.window_us
    if side == OUT:
        return earliest_us + rule.least_step_us, latest_us + longest_step_us
    end_us = walk.entries[walk.arcs[_outermost_arc(walk, depth, OUT)].start].time_us
    return max(earliest_us - longest_step_us, end_us - rule.window_us), latest_us - rule.least_step_us


@inline
def _may_adjoin(query: Query, arc: Record, side: int, amount: float) -> bool:
    """Return whether `carry` can let this amount come straight after (OUT) or before (IN) one of an arc."""
    if side == OUT:
        return carries(query.rule, max(arc.low, 5e-324), arc.high, amount)
    low, high = amounts_before(query.rule, arc.low, arc.high)
    return bool(amount > 0 and low <= amount <= high)


@inline
def _sort_by_arc(graph: GraphArrays, walk: ChainWalk, frame: Record, kept: int) -> None:
    """Copy the payments that a frame has kept into `walk.entries`, grouped by their counterparty.

    It is a counting sort, in one pass over them. Before it, each arc's `stop` is its number of payments.
    """
    for number in range(frame.next_arc, frame.arc_stop):
        arc = walk.arcs[number]
        arc.start, arc.stop, frame.entry_stop = (
            frame.entry_stop,
            frame.entry_stop,
            frame.entry_stop + arc.stop,
        )
    for i in range(kept):
        entry = graph.heap.cells[walk.kept[i]]
        arc = walk.arcs[walk.arc_of[entry.neighbour]]
        walk.entries[arc.stop] = entry
        arc.stop += 1
    for number in range(frame.next_arc, frame.arc_stop):
        walk.arc_of[walk.arcs[number].account] = 0


@inline
def _leads_nowhere(
    graph: GraphArrays, query: Query, index: PairArrays, walk: ChainWalk, account: int, hops: int
) -> bool:
    """Return whether an account has many payments from few payers, of whom none can lead to a match.

    `hops` is the chain's length before a payer is added. The chain's accounts must be marked.
    """
    if cost_of_row(graph, query, account, IN, _LONG_ROW) < _LONG_ROW:
        return False
    pair, payers = signed(index.first_pairs[account, IN]), 0
    while pair:
        payer = signed(index.pairs[pair].ends[OUT])
        if has_seen_payment(query, index, pair):
            payers += 1
            can_go_on = hops + 1 >= query.rule.min_hops or cost_of_row(graph, query, payer, IN, 1) > 0
            if payers > _FEW_PAYERS or (can_go_on and walk.arc_of[payer] != _ON_PATH):
                return False
        pair = signed(index.pairs[pair].next[IN])
    return True


@step
def open_frame(
    graph: GraphArrays, query: Query, index: PairArrays, walk: ChainWalk, depth: int, side: int
) -> None:
    """Fill the frame at `depth` with the ways to add a hop on this side. It costs a step for each edge."""
    frame, outermost, kept = walk.frames[depth], walk.arcs[_outermost_arc(walk, depth, side)], 0
    frame.side, frame.entry_stop = side, walk.frames[depth - 1].entry_stop if depth else 1
    frame.next_arc = frame.arc_stop = walk.frames[depth - 1].arc_stop if depth else 2
    earliest_us, latest_us = _times_beyond(query, walk, depth, side)
    start, stop = cells_of(graph, query, outermost.account, side, earliest_us, latest_us)
    if start == stop:
        return
    _mark_path(walk, depth, _ON_PATH)
    if side == IN and _leads_nowhere(graph, query, index, walk, outermost.account, depth + 1):
        stop = start
    for cell in range(start, stop):
        entry = graph.heap.cells[cell]
        if (
            not (reads(graph, query, entry) and admits(query, entry.edge))
            or walk.arc_of[entry.neighbour] == _ON_PATH
        ):
            continue
        amount = amount_of(query, entry.edge) if query.rule.carry != NONE else 0.0
        if query.rule.carry != NONE and not _may_adjoin(query, outermost, side, amount):
            continue
        if walk.arc_of[entry.neighbour] == 0:
            walk.arc_of[entry.neighbour], arc = frame.arc_stop, walk.arcs[frame.arc_stop]
            arc.account, arc.stop, arc.low, arc.high = signed(entry.neighbour), 0, amount, amount
            frame.arc_stop += 1
        arc = walk.arcs[walk.arc_of[entry.neighbour]]
        arc.stop, arc.low, arc.high = arc.stop + 1, min(arc.low, amount), max(arc.high, amount)
        walk.kept[kept] = cell
        kept += 1
    _mark_path(walk, depth, 0)
    _sort_by_arc(graph, walk, frame, kept)


@inline
def trace_route(walk: ChainWalk, hops: int) -> None:
    """Set `choice.route` to the entries on each hop of the chain that the walk is at, from its start."""
    route, forward = walk.choice.route, 0
    for level in range(hops - 1):
        forward += walk.frames[level].side == OUT
    new = hops - 1 - forward
    route[new].start, route[new].stop = 0, 1
    for level in range(hops - 1):
        arc, place = (
            walk.arcs[walk.frames[level].next_arc - 1],
            new + 1 + level if level < forward else hops - 2 - level,
        )
        route[place].start, route[place].stop = arc.start, arc.stop
