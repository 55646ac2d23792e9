"""The search for scatter-gather: money that leaves S through several accounts, and meets again at T."""

from detectors.fan_index.trees import add_edge, folds_of, reset_totals
from detectors.filtering.exact import admits, follows
from detectors.filtering.query import Query, add_cycles, spend
from detectors.pathenum.findings import Findings
from detectors.rules.rule import Order
from detectors.shapes import batches
from detectors.shapes.branches import Branches, collect_branches
from detectors.shapes.groups import is_to_be_listed, list_group, totals_pass
from detectors.shapes.interface import FINISHED, Work
from detectors.shapes.scanning import cells_of, cost_of_row, takes
from graphstore.layout import BEGINNING, END, IN, OUT, GraphArrays
from graphstore.rows import sort_entries
from graphstore.runtime.jit import inline, kernel, signed
from graphstore.runtime.memory import Record


@inline
def _is_in_window(query: Query, payment: Record, end_us: int) -> bool:
    return bool(end_us - query.rule.window_us <= payment.time_us <= end_us)


@inline
def _has_partner(
    query: Query, branches: Branches, payment: Record, hop: int, other: int, end_us: int
) -> bool:
    """Return whether a payment makes a branch with one of the other hop's list, which starts at `other`."""
    while other and spend(query.tally, 1):
        partner = branches.payments[other]
        first, second = (payment, partner) if hop == OUT else (partner, payment)
        if query.rule.order != Order.ANY and first.time_us + query.rule.least_step_us > second.time_us:
            break  # So are all the rest of the list.
        if _is_in_window(query, partner, end_us) and follows(query, first.edge, second.edge):
            return True
        other = signed(partner.next)
    return False


@inline
def _gather_members(query: Query, branches: Branches, end_us: int) -> int:
    """Put the members of the window that ends at `end_us` into `branches.members`, and count them.

    Return the next later time at which a window could end, or END.
    """
    group, next_end_us = branches.group[0], END
    group.transactions = group.accounts[OUT] = 0
    for number in range(1, branches.counts[0].middles + 1):
        first, before = branches.middles[number].first, group.transactions
        for hop in range(2):
            at = signed(first[hop]) if first[1 - hop] else 0
            while at and spend(query.tally, 1):
                payment = branches.payments[at]
                if payment.time_us > end_us:
                    next_end_us = min(next_end_us, payment.time_us)
                elif _is_in_window(query, payment, end_us) and _has_partner(
                    query, branches, payment, hop, first[1 - hop], end_us
                ):
                    member = branches.members[group.transactions]
                    member.time_us, member.edge = payment.time_us, payment.edge
                    group.transactions += 1
                at = signed(payment.next)
        group.accounts[OUT] += group.transactions > before
    return next_end_us


@inline
def _members_pass(query: Query, branches: Branches, end_us: int) -> bool:
    """Return whether the gathered members are a match. If so, they are left in order of time and arrival."""
    rule, group, folds = query.rule, branches.group[0], folds_of(query.rule, query.filters)
    if not (query.tally.complete and rule.min_accounts[OUT] <= group.accounts[OUT] <= rule.max_accounts[OUT]):
        return False
    members, has_new = branches.members, False
    sort_entries(members, query.edges, 0, group.transactions)
    reset_totals(folds, branches.totals)
    for i in range(group.transactions):
        has_new |= members[i].edge == query.edge
        add_edge(folds, branches.totals, query.filters.numbers, members[i].edge)
    ends_there = members[group.transactions - 1].time_us == end_us
    return bool(has_new and ends_there and totals_pass(query, branches.totals, group))


@inline
def _search_pair(
    graph: GraphArrays,
    work: Work,
    query: Query,
    branches: Branches,
    own: int,
    partner: Record,
    findings: Findings,
) -> None:
    """Search between the ends of the branch that the new transaction, as hop `own`, makes with another."""
    far_end, other = signed(partner.neighbour), signed(partner.edge)
    ends = (query.goal, far_end) if own == OUT else (far_end, query.start)
    if collect_branches(graph, query, branches, ends, own) < query.rule.min_accounts[OUT]:
        return
    group, end_us = branches.group[0], query.time_us
    while end_us != END and query.tally.complete:
        next_end_us = _gather_members(query, branches, end_us)
        if _members_pass(query, branches, end_us):
            add_cycles(query.tally, 1)
            if is_to_be_listed(graph, work, query, ends, findings):
                group.centre[OUT] = group.centre[IN] = True
                centre = (query.edge, other) if own == OUT else (other, query.edge)
                list_group(query, findings, group, centre, branches.members[: group.transactions])
            return
        end_us = next_end_us


@inline
def _search_as_hop(
    graph: GraphArrays, work: Work, query: Query, branches: Branches, own: int, findings: Findings
) -> None:
    """Try each pair of which the new transaction can be a first hop (OUT), or a second (IN)."""
    rule, cells = query.rule, graph.heap.cells
    near_end, middle = (query.goal, query.start) if own == OUT else (query.start, query.goal)
    earliest_us, latest_us = BEGINNING, END
    if rule.order != Order.ANY and own == OUT:
        earliest_us = query.time_us + rule.least_step_us
    elif rule.order != Order.ANY:
        latest_us = query.time_us - rule.least_step_us
    start, stop = cells_of(graph, query, middle, own, earliest_us, latest_us)
    if (
        start == stop
        or cost_of_row(graph, query, near_end, own, rule.min_accounts[OUT]) + 1 < rule.min_accounts[OUT]
    ):
        return
    for cell in range(start, stop):
        entry = cells[cell]
        first, second = (query.edge, signed(entry.edge)) if own == OUT else (signed(entry.edge), query.edge)
        is_untried = entry.neighbour != near_end and not branches.tried[entry.neighbour]
        if takes(graph, query, entry) and is_untried and follows(query, first, second):
            branches.tried[entry.neighbour] = True
            _search_pair(graph, work, query, branches, own, entry, findings)
    for cell in range(start, stop):
        branches.tried[cells[cell].neighbour] = False


@kernel
def search_scatter_gather(
    graph: GraphArrays, work: Work, resume: int, branches: Branches, findings: Findings
) -> int:
    """Search for the scatter-gathers that a batch completes. `ShapeKernel` states the contract."""
    position = batches.first_position(work, resume)
    while position < len(work.arrivals):
        before = batches.written_so_far(findings)
        for number in range(len(work.rules) if batches.is_searched(graph, work.arrivals[position]) else 0):
            query = batches.begin_query(graph, work, position, work.rules[number], findings)
            for own in range(2 if admits(query, query.edge) else 0):
                _search_as_hop(graph, work, query, branches, own, findings)
            batches.report(query, position, findings)
        if batches.take_back_if_too_much(findings, before):
            return position
        position = batches.next_position(work, findings, position)
    return FINISHED
