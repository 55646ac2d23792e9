"""The kernel that searches a batch: PathEnum for each transaction under each rule."""

from typing import NamedTuple

from detectors.distances import distances, forget
from detectors.filters import admits
from detectors.findings import Findings, add_finding
from detectors.index import build_index, clear_index
from detectors.plan import begin_plan, choose_plan, follow_plan
from detectors.query import Filters, Query, open_tally
from detectors.scratch import LEVELS, START, Scratch
from graphstore.jit import inline, kernel, signed, step
from graphstore.layout import IN, OUT, GraphArrays
from graphstore.machine import take_ticket
from graphstore.memory import Array, Record
from graphstore.view import view_of

FINISHED = -1

_ENOUGH_EDGES = 1 << 21
"""A thread that has listed this many takes no more tickets, so that a batch cannot fill the memory."""


class Work(NamedTuple):
    """A batch to search, shared by all threads."""

    arrivals: Array  # ARRIVAL[]
    tickets: Array  # int64[1]: the next transaction that no thread has taken
    families: Array  # FAMILY[]
    rules: Array  # RULE[]
    filters: Filters


@inline
def _take_up(query: Query, rule: Record, scratch: Scratch) -> bool:
    """Make `rule` the query's, with a fresh tally. False if the new transaction itself fails the rule."""
    scratch.walker.rule[0] = rule
    open_tally(query.tally, rule.budget)
    return admits(query, query.edge)


@step
def _enumerate(query: Query, scratch: Scratch, findings: Findings) -> None:
    """Go through the paths of the index. Shorter ones go first, so no limit can hide them."""
    state, row = scratch.index.state[0], findings.written[0].found
    state.foreseen[OUT] = state.foreseen[IN] = False
    for length in range(
        max(query.rule.min_hops - 1, scratch.index.nodes[START].to_end[OUT]), state.max_length + 1
    ):
        choose_plan(query, scratch, length)
        begin_plan(query, scratch)
        before, done = query.tally.cycles, follow_plan(query, scratch, findings)
        findings.by_hops[row, length + 1] = query.tally.cycles - before
        if not done:
            query.tally.complete = False
            return


@inline
def _report(query: Query, transaction: int, findings: Findings) -> None:
    findings.steps[query.rule.number] += query.rule.budget - query.tally.steps_left
    if query.tally.cycles or not query.tally.complete:
        add_finding(findings, transaction, query.rule.number, query.tally)


@inline
def _search_alone(graph: GraphArrays, query: Query, scratch: Scratch, findings: Findings) -> None:
    reach = distances(graph, query, scratch.balls, scratch.index.nodes)
    if build_index(query, graph.heap.cells, scratch.balls, scratch.index, reach, False):
        _enumerate(query, scratch, findings)
    forget(scratch.balls, scratch.index.nodes)


@inline
def _search_together(
    graph: GraphArrays, query: Query, members: Array, transaction: int, scratch: Scratch, findings: Findings
) -> bool:
    """Search for several rules on the links of the query's own, whose steps cost them no budget.

    False, with nothing reported, if those are too many for the smallest of their budgets.
    """
    balls, index, cells = scratch.balls, scratch.index, graph.heap.cells
    reached = distances(graph, query, balls, index.nodes) == query.max_length
    findings.steps[members[0].number] += query.rule.budget - query.tally.steps_left
    if reached and build_index(query, cells, balls, index, query.max_length, False):
        indexed_for, has_path = query.rule.where, True
        for i in range(len(members)):
            if _take_up(query, members[i], scratch):
                if indexed_for != query.rule.where:
                    clear_index(index)
                    has_path = build_index(query, cells, balls, index, query.max_length, True)
                    indexed_for = query.rule.where
                if has_path:
                    _enumerate(query, scratch, findings)
                    _report(query, transaction, findings)
    forget(balls, index.nodes)
    return reached


@inline
def _search_family(
    graph: GraphArrays, work: Work, transaction: int, family: Record, scratch: Scratch, findings: Findings
) -> None:
    """A query sees what its rule still held on arrival, within a window of the transaction's own time."""
    arrival, rule, members = work.arrivals[transaction], family.rule, work.rules[family.start : family.stop]
    edge = graph.edges[arrival.edge]
    earliest_us = max(arrival.stream_time_us - rule.lateness_us, edge.time_us) - rule.window_us
    query = Query(
        start=signed(edge.target),
        goal=signed(edge.source),
        max_length=rule.max_hops - 1,
        edge=arrival.edge,
        time_us=edge.time_us,
        scattered=edge.time_us < arrival.stream_time_us,
        visible=view_of(graph, arrival, earliest_us, edge.time_us + rule.window_us),
        rule=scratch.walker.rule[0],
        tally=findings.tally[0],
        edges=graph.edges,
        filters=work.filters,
    )
    if len(members) > 1 and (
        not _take_up(query, rule, scratch)
        or _search_together(graph, query, members, transaction, scratch, findings)
    ):
        return
    for i in range(len(members)):
        if _take_up(query, members[i], scratch):
            _search_alone(graph, query, scratch, findings)
            _report(query, transaction, findings)


@kernel
def search_batch(graph: GraphArrays, work: Work, resume: int, scratch: Scratch, findings: Findings) -> int:
    """Take transactions by ticket, until the batch has no more or `findings` has enough.

    Returns FINISHED, or the ticket of a transaction whose cycles did not fit in `findings`. Call again
    with more room and that ticket as `resume`; otherwise `resume` is FINISHED.
    """
    written = findings.written[0]
    ticket = take_ticket(work.tickets) if resume == FINISHED else resume
    while ticket < len(work.arrivals):
        edge = graph.edges[work.arrivals[ticket].edge]
        if edge.source != edge.target:  # For a redelivery this is edge 0, whose ends are both 0.
            before = written.found, written.cycles, written.edges
            for i in range(len(work.families)):
                _search_family(graph, work, ticket, work.families[i], scratch, findings)
            if written.edges > len(findings.edges):
                for row in range(before[0], written.found):
                    for hops in range(LEVELS):
                        findings.by_hops[row, hops] = 0
                written.found, written.cycles, written.edges = before
                return ticket
            if written.edges >= _ENOUGH_EDGES:
                break
        ticket = take_ticket(work.tickets)
    return FINISHED
