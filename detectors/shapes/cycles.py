"""The search for cycles: PathEnum for each new transaction under each rule."""

from detectors.filtering.exact import admits, rule_admits
from detectors.filtering.query import Query, reset_tally
from detectors.pathenum.balls import clear_balls
from detectors.pathenum.combinations import only_counting
from detectors.pathenum.distances import distances
from detectors.pathenum.findings import Findings
from detectors.pathenum.index import OF_LOOSER_RULE, OWN, OWN_FOR_COUNTING, build_index, clear_index
from detectors.pathenum.plan import begin_plan, choose_plan, follow_plan
from detectors.pathenum.scratch import START, Scratch
from detectors.shapes import batches
from detectors.shapes.cycle_view import cycle_view
from detectors.shapes.interface import Work
from detectors.shapes.quiet_rings import leave_out_quiet_paths
from graphstore.layout import IN, OUT, GraphArrays
from graphstore.runtime.jit import inline, kernel, signed, step
from graphstore.runtime.memory import Array, Record


@inline
def _switch_to_rule(query: Query, rule: Record, scratch: Scratch) -> bool:
    """Give the query this rule and a fresh tally. Return False if the new transaction fails the rule."""
    scratch.walker.rule[0] = rule
    reset_tally(query.tally, rule.budget)
    return admits(query, query.edge)


@step
def _enumerate(query: Query, scratch: Scratch, findings: Findings) -> None:
    """Enumerate the paths of the index, shortest first, so that no limit can hide a short cycle."""
    state, row = scratch.index.state[0], findings.written[0].found
    state.bounds_ready[OUT] = state.bounds_ready[IN] = state.deadlines_ready = False
    for length in range(
        max(query.rule.min_hops - 1, scratch.index.nodes[START].to_end[OUT]), state.max_length + 1
    ):
        choose_plan(query, scratch, length)
        begin_plan(query, scratch)
        before, done = query.tally.matches, follow_plan(query, scratch, findings)
        findings.by_hops[row, length + 1] = query.tally.matches - before
        if not done:
            query.tally.complete = False
            return


@inline
def _search_alone(graph: GraphArrays, query: Query, scratch: Scratch, findings: Findings) -> None:
    reach = distances(graph, query, scratch.balls, scratch.index.nodes, scratch.walker.plan[0].strategy)
    links = OWN_FOR_COUNTING if only_counting(query) else OWN
    if build_index(query, graph.heap.cells, scratch.balls, scratch.index, reach, links):
        _enumerate(query, scratch, findings)
    clear_balls(scratch.balls, scratch.index.nodes)


@inline
def _search_together(
    graph: GraphArrays,
    work: Work,
    query: Query,
    members: Array,
    transaction: int,
    scratch: Scratch,
    findings: Findings,
) -> bool:
    """Search for a family of rules with one distance search, which is charged to none of their budgets.

    It returns False, and reports nothing, if that search would pass the smallest of their budgets.
    """
    balls, index, cells = scratch.balls, scratch.index, graph.heap.cells
    reached = distances(graph, query, balls, index.nodes, scratch.walker.plan[0].strategy) == query.max_length
    batches.count_steps(query, members[0].number, findings)
    if reached and build_index(query, cells, balls, index, query.max_length, OWN):
        indexed_for, has_path = query.rule.where, True
        for i in range(len(members)):
            if _switch_to_rule(query, members[i], scratch):
                if indexed_for != query.rule.where:
                    clear_index(index)
                    has_path = build_index(query, cells, balls, index, query.max_length, OF_LOOSER_RULE)
                    indexed_for = query.rule.where
                if has_path:
                    _enumerate(query, scratch, findings)
                    leave_out_quiet_paths(graph, work, query, findings)
                    batches.report(query, transaction, findings)
    clear_balls(balls, index.nodes)
    return reached


@inline
def _search_family(
    graph: GraphArrays, work: Work, transaction: int, family: Record, scratch: Scratch, findings: Findings
) -> None:
    """Search one transaction under a family of rules."""
    arrival, members = work.arrivals[transaction], work.rules[family.start : family.stop]
    if not rule_admits(family.rule, work.filters, arrival.edge, arrival.edge):
        return
    edge = graph.edges[arrival.edge]
    visible, rivals_from_us = cycle_view(graph, arrival, family.rule, work.filters)
    query = Query(
        start=signed(edge.target),
        goal=signed(edge.source),
        max_length=family.rule.max_hops - 1,
        edge=arrival.edge,
        time_us=edge.time_us,
        out_of_order_view=edge.time_us < visible.latest_us,
        rivals_from_us=rivals_from_us,
        visible=visible,
        rule=scratch.walker.rule[0],
        tally=findings.tally[0],
        edges=graph.edges,
        filters=work.filters,
    )
    if len(members) > 1:
        _switch_to_rule(query, family.rule, scratch)
        if _search_together(graph, work, query, members, transaction, scratch, findings):
            return
    for i in range(len(members)):
        if _switch_to_rule(query, members[i], scratch):
            _search_alone(graph, query, scratch, findings)
            leave_out_quiet_paths(graph, work, query, findings)
            batches.report(query, transaction, findings)


@inline
def _search_transaction(
    graph: GraphArrays, work: Work, position: int, scratch: Scratch, findings: Findings
) -> None:
    batches.prefetch_ends(graph, work, position, OUT)
    for i in range(len(work.families)):
        _search_family(graph, work, position, work.families[i], scratch, findings)


@kernel
def search_cycles(graph: GraphArrays, work: Work, resume: int, scratch: Scratch, findings: Findings) -> int:
    """Search for the cycles that the transactions of a batch close. `ShapeKernel` states the contract."""
    return batches.search_batch(graph, work, resume, scratch, findings, _search_transaction)
