"""The search for chains: paths in time order that hold the new transaction, wherever in them it lies."""

from typing import TypeAlias

from detectors.filtering.exact import admits
from detectors.filtering.query import Query, spend, without_closing_edge
from detectors.pair_index.layout import PairArrays
from detectors.pathenum.combinations import count_matches
from detectors.pathenum.findings import Findings
from detectors.rules.layout import NONE
from detectors.shapes import batches
from detectors.shapes.chain_survey import can_be_completed, try_survey
from detectors.shapes.chain_walk import ChainWalk, begin_walk, open_frame, trace_route
from detectors.shapes.interface import Work
from detectors.shapes.quiet_rings import leave_out_quiet_paths
from graphstore.layout import IN, OUT, GraphArrays
from graphstore.runtime.jit import inline, kernel

Memory: TypeAlias = tuple[PairArrays, ChainWalk]


@inline
def _has_same_ends(query: Query, walk: ChainWalk, hops: int) -> bool:
    columns, keys, route = query.rule.same_ends, query.filters.keys, walk.choice.route
    if columns[OUT] == NONE:
        return True
    first = keys[walk.entries[route[0].start].edge, columns[OUT]]
    return bool(first != 0 and first == keys[walk.entries[route[hops - 1].start].edge, columns[IN]])


@inline
def _is_worth_following(graph: GraphArrays, query: Query, walk: ChainWalk, depth: int, hops: int) -> bool:
    """Return False if a survey shows that the chain which the walk is at cannot become a match of `hops`."""
    state = walk.survey.state[0]
    if query.rule.budget - query.tally.steps_left >= state.due_steps:
        try_survey(graph, query, walk.survey)
    if not state.is_done:
        return True
    trace_route(walk, depth + 2)
    route, goes_forward = walk.choice.route[: depth + 2], walk.frames[depth].side == OUT
    return can_be_completed(query, walk.survey, walk.entries, route, hops - len(route), goes_forward)


@inline
def _search_length(graph: GraphArrays, query: Query, memory: Memory, hops: int, findings: Findings) -> int:
    """Count and list the chains of exactly so many hops.

    Return an upper bound on the length of this transaction's chains that are no longer than that.
    """
    (index, walk), depth, longest, side = memory, 0, 1, OUT
    while side != NONE:
        open_frame(graph, query, index, walk, depth, side)
        side = NONE
        while side == NONE and depth >= 0 and query.tally.complete:
            frame = walk.frames[depth]
            if frame.next_arc == frame.arc_stop:  # Once the ways forward are done, the frame turns back.
                depth, side = (depth, IN) if frame.side == OUT else (depth - 1, NONE)
            elif spend(query.tally, 1):
                frame.next_arc, longest = frame.next_arc + 1, max(longest, depth + 2)
                if depth + 2 < hops:
                    if _is_worth_following(graph, query, walk, depth, hops):
                        depth, side = depth + 1, frame.side
                    continue
                trace_route(walk, hops)
                if _has_same_ends(query, walk, hops):
                    count_matches(without_closing_edge(query), walk.entries, walk.choice, hops, findings)
    return hops if walk.survey.state[0].is_done else longest


@inline
def _search(graph: GraphArrays, query: Query, memory: Memory, findings: Findings) -> None:
    """Search the longest chains first. The walk for those shows which shorter ones are worth a walk."""
    begin_walk(query, memory[1])
    hops, row = query.rule.max_hops, findings.written[0].found
    while hops >= query.rule.min_hops and query.tally.complete:
        before = query.tally.matches
        longest = _search_length(graph, query, memory, hops, findings)
        findings.by_hops[row, hops] = query.tally.matches - before
        hops = min(hops - 1, longest)


@inline
def _search_transaction(
    graph: GraphArrays, work: Work, position: int, memory: Memory, findings: Findings
) -> None:
    for number in range(len(work.rules)):
        query = batches.begin_query(graph, work, position, work.rules[number], findings)
        if admits(query, query.edge):
            _search(graph, query, memory, findings)
            leave_out_quiet_paths(graph, work, query, findings)
            batches.report(query, position, findings)


@kernel
def search_chains(graph: GraphArrays, work: Work, resume: int, memory: Memory, findings: Findings) -> int:
    """Search for the chains that the transactions of a batch complete. `ShapeKernel` states the contract."""
    return batches.search_batch(graph, work, resume, memory, findings, _search_transaction)
