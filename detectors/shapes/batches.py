"""What the kernels of all shapes do alike: take transactions from a batch, and write down what they found."""

from collections.abc import Callable
from typing import Any

from detectors.filtering.query import Query, reset_tally
from detectors.pathenum.findings import Findings, add_finding, all_fit
from detectors.pathenum.scratch import LEVELS
from detectors.rules.layout import UNLIMITED
from detectors.shapes.interface import FINISHED, Work
from graphstore.layout import END, GraphArrays
from graphstore.runtime.intrinsics import prefetch, take_next
from graphstore.runtime.jit import expanded, inline, signed
from graphstore.runtime.memory import Record
from graphstore.view import view_of, without_own_edge

ENOUGH_EDGES = 1 << 21
"""A thread that has listed this many edges takes no more transactions, which bounds the memory."""

_ENOUGH_STEPS = 1 << 22
"""After this many steps a kernel returns to Python, which can then look at the clock."""


@expanded
def search_batch(
    graph: GraphArrays,
    work: Work,
    resume: int,
    memory: Any,
    findings: Findings,
    search_transaction: Callable[[GraphArrays, Work, int, Any, Findings], None],
) -> int:
    """Search this thread's share of a batch. Every `ShapeKernel` calls this.

    `search_transaction` searches the transaction at one position under all rules.
    """
    position = take_next(work.counter) * work.run if resume == FINISHED else resume
    findings.written[0].steps = 0
    while position < len(work.arrivals):
        before = _written_so_far(findings)
        if _is_searched(graph, work.arrivals[position]):
            findings.tally[0].stream_time_us = work.arrivals[position].stream_time_us
            search_transaction(graph, work, position, memory, findings)
        if not all_fit(findings):
            _take_back(findings, before)
            break
        _count_quiet_findings(work, findings, before[0])
        position = _next_position(work, findings, position)
    return position if position < len(work.arrivals) else FINISHED


@inline
def _next_position(work: Work, findings: Findings, position: int) -> int:
    """Return the position that this thread is to search next. It is past the end if there is none."""
    if (position + 1) % work.run:
        return position + 1
    written = findings.written[0]
    enough = written.edges + written.listed >= ENOUGH_EDGES or written.steps >= _ENOUGH_STEPS
    return len(work.arrivals) if enough else take_next(work.counter) * work.run


@inline
def _count_quiet_findings(work: Work, findings: Findings, first: int) -> None:
    """Take out those findings, from the `first` on, whose matches are all quiet, and only count them."""
    written, lengths_us = findings.written[0], work.rings.lengths_us
    rows, written.found = range(first, written.found), first
    for row in rows:
        finding, kept = findings.found[row], written.found
        if (
            len(lengths_us)
            and lengths_us[finding.rule]
            and finding.complete
            and finding.start == finding.stop
        ):
            findings.suppressed[finding.rule] = min(
                UNLIMITED, findings.suppressed[finding.rule] + finding.matches
            )
        else:
            findings.found[kept], written.found = finding, kept + 1
        for hops in range(LEVELS):
            count, findings.by_hops[row, hops] = findings.by_hops[row, hops], 0
            findings.by_hops[kept, hops] = count if kept < written.found else 0


@inline
def _is_searched(graph: GraphArrays, arrival: Record) -> bool:
    """Return False for a transfer to oneself, and for a redelivery.

    One test covers both, since a redelivery is given edge 0, whose source and target are both 0.
    """
    return bool(graph.edges[arrival.edge].source != graph.edges[arrival.edge].target)


@inline
def prefetch_ends(graph: GraphArrays, work: Work, position: int, near: int) -> None:
    """Have the processor load the rows that the next searches read first.

    Those are the target's row in direction `near`, and the source's opposite row. Most searches read nothing
    else, so they would spend their time waiting for memory.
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
def _written_so_far(findings: Findings) -> tuple[int, int, int]:
    written = findings.written[0]
    return written.found, written.listed, written.edges


@inline
def _take_back(findings: Findings, before: tuple[int, int, int]) -> None:
    """Discard the findings that have been written since `_written_so_far` returned `before`."""
    written = findings.written[0]
    for row in range(before[0], written.found):
        for hops in range(LEVELS):
            findings.by_hops[row, hops] = 0
    written.found, written.listed, written.edges = before


@expanded
def begin_query(graph: GraphArrays, work: Work, position: int, rule: Record, findings: Findings) -> Query:
    """Return the query of a transaction under a rule, with its counts of matches and steps at zero.

    The query sees the edges from one window before the transaction's time to one window after it.
    """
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
def count_steps(query: Query, rule: int, findings: Findings) -> None:
    findings.steps[rule] += query.rule.budget - query.tally.steps_left
    findings.written[0].steps += query.rule.budget - query.tally.steps_left


@inline
def report(query: Query, position: int, findings: Findings) -> None:
    """End a search: count its steps, and add a finding if it found something or ran out of budget."""
    count_steps(query, query.rule.number, findings)
    if query.tally.matches or not query.tally.complete:
        add_finding(findings, position, query.rule.number, query.tally)
