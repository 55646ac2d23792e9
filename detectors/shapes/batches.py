"""What the kernels of all shapes do alike: take transactions from a batch, and write down what they found."""

from collections.abc import Callable
from typing import Any

from detectors.filtering.query import Query, reset_tally
from detectors.pathenum.findings import Findings, add_finding, all_fit
from detectors.pathenum.scratch import LEVELS
from detectors.shapes.interface import FINISHED, Work
from graphstore.layout import END, IN, OUT, GraphArrays
from graphstore.runtime.intrinsics import prefetch, take_next
from graphstore.runtime.jit import expanded, inline, signed
from graphstore.runtime.memory import Record
from graphstore.view import view_of, without_own_edge

_ENOUGH_EDGES = 1 << 21
"""A thread that has listed this many edges takes no more transactions, which bounds the memory."""


@expanded
def search_batch(
    graph: GraphArrays,
    work: Work,
    resume: int,
    memory: Any,
    findings: Findings,
    search_transaction: Callable[[GraphArrays, Work, int, Any, Findings], None],
) -> int:
    """The body of every `ShapeKernel`. `search_transaction` searches one position under all rules."""
    position = take_next(work.counter) * work.run if resume == FINISHED else resume
    while position < len(work.arrivals):
        before = _written_so_far(findings)
        if _is_searched(graph, work.arrivals[position]):
            findings.tally[0].stream_time_us = work.arrivals[position].stream_time_us
            search_transaction(graph, work, position, memory, findings)
        if not all_fit(findings):
            _take_back(findings, before)
            break
        position = _next_position(work, findings, position)
    return position if position < len(work.arrivals) else FINISHED


@inline
def _next_position(work: Work, findings: Findings, position: int) -> int:
    """Return the position that this thread is to search next. It is past the end if there is none."""
    if (position + 1) % work.run:
        return position + 1
    enough = findings.written[0].edges + findings.written[0].listed >= _ENOUGH_EDGES
    return len(work.arrivals) if enough else take_next(work.counter) * work.run


@inline
def _is_searched(graph: GraphArrays, arrival: Record) -> bool:
    """Return False for a transfer to oneself, and for a redelivery, which is edge 0 with both its ends 0."""
    return bool(graph.edges[arrival.edge].source != graph.edges[arrival.edge].target)


@inline
def prefetch_ends(graph: GraphArrays, work: Work, position: int, near: int) -> None:
    """Begin to fetch what the next searches read first. Most end after that, and would only wait for it.

    That is the row in direction `near` of the target, and the opposite row of the source.
    """
    if position + 3 < len(work.arrivals):
        prefetch(graph.edges, work.arrivals[position + 3].edge)
        edge = graph.edges[work.arrivals[position + 2].edge]
        prefetch(graph.accounts, edge.source)
        prefetch(graph.accounts, edge.target)
        edge = graph.edges[work.arrivals[position + 1].edge]
        prefetch(graph.heap.cells, graph.accounts[edge.target].rows[near].start)
        prefetch(graph.heap.cells, graph.accounts[edge.source].rows[1 - near].start)


@inline
def prefetch_latest(graph: GraphArrays, work: Work, position: int) -> None:
    """Do as `prefetch_ends` does, for the latest payments from the next source and to the next target."""
    if position + 5 < len(work.arrivals):
        prefetch(graph.edges, work.arrivals[position + 5].edge)
        further, nearer = (
            graph.edges[work.arrivals[position + 4].edge],
            graph.edges[work.arrivals[position + 2].edge],
        )
        prefetch(graph.accounts, further.source)
        prefetch(graph.accounts, further.target)
        prefetch(graph.heap.cells, signed(graph.accounts[nearer.source].rows[OUT].stop) - 1)
        prefetch(graph.heap.cells, signed(graph.accounts[nearer.target].rows[IN].stop) - 1)


@inline
def _written_so_far(findings: Findings) -> tuple[int, int, int]:
    written = findings.written[0]
    return written.found, written.listed, written.edges


@inline
def _take_back(findings: Findings, before: tuple[int, int, int]) -> None:
    """Go back to an earlier `_written_so_far`."""
    written = findings.written[0]
    for row in range(before[0], written.found):
        for hops in range(LEVELS):
            findings.by_hops[row, hops] = 0
    written.found, written.listed, written.edges = before


@expanded
def begin_query(graph: GraphArrays, work: Work, position: int, rule: Record, findings: Findings) -> Query:
    """Return the query of a transaction under a rule, with a fresh tally. It sees a window each way."""
    arrival = work.arrivals[position]
    edge = graph.edges[arrival.edge]
    earliest_us = max(arrival.stream_time_us - rule.lateness_us, edge.time_us) - rule.window_us
    view = view_of(graph, arrival, earliest_us, edge.time_us + rule.window_us)
    reset_tally(findings.tally[0], rule.budget)
    return Query(
        start=signed(edge.target),
        goal=signed(edge.source),
        max_length=rule.max_hops - 1,
        edge=arrival.edge,
        time_us=edge.time_us,
        out_of_order_view=edge.time_us < arrival.stream_time_us,
        rivals_from_us=signed(END),
        visible=without_own_edge(view, edge.time_us),
        rule=rule,
        tally=findings.tally[0],
        edges=graph.edges,
        filters=work.filters,
    )


@inline
def report(query: Query, position: int, findings: Findings) -> None:
    """End a search: count its steps, and add a finding if it found something or ran out of budget."""
    findings.steps[query.rule.number] += query.rule.budget - query.tally.steps_left
    if query.tally.matches or not query.tally.complete:
        add_finding(findings, position, query.rule.number, query.tally)
