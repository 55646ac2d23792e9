"""The kernel that searches a batch: PathEnum for each transaction under each rule."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from detectors.depth_first import search_depth_first
from detectors.distances import distances, forget
from detectors.findings import Findings, add_finding
from detectors.index import build_index
from detectors.query import Query, visible_to
from detectors.scratch import START, Scratch
from graphstore.jit import inline, kernel
from graphstore.layout import GraphArrays
from graphstore.memory import Array, Record

FINISHED = -1


@intrinsic
def _take_ticket(_typing: Any, counter: Any) -> Any:
    """Add one to `counter[0]` atomically, and return what it held."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), generate


@inline
def _find_cycles(
    graph: GraphArrays, arrival: Record, rule: Record, scratch: Scratch, findings: Findings
) -> None:
    """Search for one transaction under one rule. Shorter paths go first, so no limit can hide them."""
    edge, tally = graph.edges[arrival.edge], findings.tally[0]
    tally.steps_left, tally.cycles, tally.listed, tally.complete = rule.budget, 0, 0, True
    query = Query(
        start=edge.target,
        goal=edge.source,
        max_length=rule.max_hops - 1,
        edge=arrival.edge,
        time_us=edge.time_us,
        late=edge.time_us < arrival.stream_time_us,
        visible=visible_to(graph, arrival, rule),
        rule=rule,
        tally=tally,
    )
    max_length = distances(graph, query, scratch.balls, scratch.index.nodes)
    if build_index(graph.heap.cells, scratch.balls, scratch.index, max_length):
        min_length = max(query.rule.min_hops - 1, scratch.index.nodes[START].to_goal)
        for length in range(min_length, max_length + 1):
            search_depth_first(graph.edges, query, scratch, length, findings)
    forget(scratch.balls, scratch.index.nodes)


@kernel
def search_batch(
    graph: GraphArrays,
    arrivals: Array,
    rules: Array,
    tickets: Array,
    resume: int,
    scratch: Scratch,
    findings: Findings,
) -> int:
    """Take searches from the counter `tickets`, which all threads share, until the batch has no more.

    Returns FINISHED, or the ticket of a search whose cycles did not fit in `findings`. Call again
    with more room and that ticket as `resume`; otherwise `resume` is FINISHED.
    """
    ticket = _take_ticket(tickets) if resume == FINISHED else resume  # type: ignore[call-arg]
    while ticket < len(arrivals) * len(rules):
        transaction, rule = divmod(ticket, len(rules))
        edge = graph.edges[arrivals[transaction].edge]
        if edge.source != edge.target:  # For a redelivery this is edge 0, whose ends are both 0.
            tally, written = findings.tally[0], findings.written[0]
            before = written.cycles, written.edges
            _find_cycles(graph, arrivals[transaction], rules[rule], scratch, findings)
            if written.edges > len(findings.edges):
                written.cycles, written.edges = before
                return int(ticket)
            findings.steps[rule] += rules[rule].budget - tally.steps_left
            if tally.cycles or not tally.complete:
                add_finding(findings, transaction, rule, tally)
        ticket = _take_ticket(tickets)  # type: ignore[call-arg]
    return FINISHED
