"""The search for scatter-gather: money that leaves S through several accounts, and meets again at T."""

from typing import TypeAlias

from detectors.fan_index.trees import add_edge, folds_of, reset_totals
from detectors.filtering.exact import admits, follows
from detectors.filtering.query import Query, add_matches, spend
from detectors.pair_index.layout import PairArrays
from detectors.pathenum.findings import Findings
from detectors.rules.layout import UNLIMITED
from detectors.rules.rule import Order
from detectors.shapes import batches
from detectors.shapes.branches import Branches, file_branches, find_middles
from detectors.shapes.far_ends import find_far_ends
from detectors.shapes.groups import is_to_be_listed, list_group, totals_pass
from detectors.shapes.interface import Work
from graphstore.layout import END, IN, OUT, GraphArrays
from graphstore.rows import seek_time, sort_entries
from graphstore.runtime.jit import inline, kernel, signed
from graphstore.runtime.memory import Array, Record

Memory: TypeAlias = tuple[PairArrays, Branches]


@inline
def _has_partner(query: Query, payments: Array, payment: Record, hop: int, others: tuple[int, int]) -> bool:
    """Return whether a payment makes a branch with one of `payments[start:stop]` of the other hop.

    It tries first those that are most likely to keep the order.
    """
    start, stop = others
    for i in range(stop - start):
        partner = payments[stop - 1 - i if hop == OUT else start + i]
        first, second = (payment, partner) if hop == OUT else (partner, payment)
        in_order = query.rule.order == Order.ANY or first.time_us + query.rule.least_step_us <= second.time_us
        if not (in_order and spend(query.tally, 1)):
            break
        if follows(query, first.edge, second.edge):
            return True
    return False


@inline
def _in_window(query: Query, branches: Branches, middle: Record, hop: int, end_us: int) -> tuple[int, int]:
    start = seek_time(branches.payments, middle.start[hop], middle.stop[hop], end_us - query.rule.window_us)
    return start, seek_time(branches.payments, start, middle.stop[hop], end_us + 1)


@inline
def _gather_members(query: Query, branches: Branches, middles: int, end_us: int) -> int:
    """Put the members of the window that ends at `end_us` into `branches.members`, and count them.

    Return the next later time at which a window could end, or END.
    """
    group, payments, next_end_us = branches.group[0], branches.payments, END
    group.transactions = group.accounts[OUT] = 0
    for number in range(middles if spend(query.tally, middles) else 0):
        middle, before = branches.middles[number], group.transactions
        for hop in range(2):
            start, stop = _in_window(query, branches, middle, hop, end_us)
            others = _in_window(query, branches, middle, 1 - hop, end_us)
            if stop < middle.stop[hop]:
                next_end_us = min(next_end_us, payments[stop].time_us)
            for i in range(start, stop if spend(query.tally, stop - start) else start):
                if _has_partner(query, payments, payments[i], hop, others):
                    branches.members[group.transactions] = payments[i]
                    group.transactions += 1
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
def _find_window(
    query: Query, index: PairArrays, branches: Branches, ends: tuple[int, int], own: int, middles: int
) -> bool:
    """Return whether the branches of these middles match in some window, and gather those of the earliest."""
    file_branches(query, index, branches, ends, own, middles)
    end_us = query.time_us if middles else END
    while end_us != END and query.tally.complete:
        next_end_us = _gather_members(query, branches, middles, end_us)
        if _members_pass(query, branches, end_us):
            return True
        end_us = next_end_us
    return False


@inline
def _search_pair(
    graph: GraphArrays,
    work: Work,
    query: Query,
    memory: Memory,
    own: int,
    partner: Record,
    findings: Findings,
) -> None:
    """Search between the ends of the branch that the new transaction, as hop `own`, makes with another.

    Where enough middles make a match, the members are gathered only to be listed. Under a cooldown that is
    seldom needed, and is free, since the steps must not depend on what is quiet.
    """
    (index, branches), far_end, other = memory, signed(partner.neighbour), signed(partner.edge)
    rule, tally, group = query.rule, query.tally, branches.group[0]
    ends = (query.goal, far_end) if own == OUT else (far_end, query.start)
    is_plain = rule.max_accounts[OUT] == UNLIMITED and not (
        len(folds_of(rule, query.filters)) or query.out_of_order_view
    )
    if is_plain:
        if not (
            find_middles(graph, query, index, branches, ends, own, rule.min_accounts[OUT]) and tally.complete
        ):
            return
        if not is_to_be_listed(graph, work, query, ends, findings):
            add_matches(tally, 1)
            return
    steps_left, is_free = tally.steps_left, is_plain and rule.every_ring
    tally.steps_left = UNLIMITED if is_free else steps_left
    middles = find_middles(graph, query, index, branches, ends, own, UNLIMITED)
    matches = _find_window(query, index, branches, ends, own, middles)
    tally.steps_left = steps_left if is_free else tally.steps_left
    if matches:
        add_matches(tally, 1)
        if is_plain or is_to_be_listed(graph, work, query, ends, findings):
            group.has_end[OUT] = group.has_end[IN] = True
            group.centre[own], group.centre[1 - own] = query.edge, other
            list_group(query, findings, group, branches.members[: group.transactions])


@inline
def _search_transaction(
    graph: GraphArrays, work: Work, position: int, memory: Memory, findings: Findings
) -> None:
    batches.prefetch_ends(graph, work, position, OUT)
    batches.prefetch_ends(graph, work, position, IN)
    index, branches = memory
    for number in range(len(work.rules)):
        query = batches.begin_query(graph, work, position, work.rules[number], findings)
        for own in range(2 if admits(query, query.edge) else 0):
            for i in range(find_far_ends(graph, query, index, branches.far_ends, own)):
                _search_pair(graph, work, query, memory, own, branches.far_ends.partners[i], findings)
        batches.report(query, position, findings)


@kernel
def search_scatter_gather(
    graph: GraphArrays, work: Work, resume: int, memory: Memory, findings: Findings
) -> int:
    """Search for the scatter-gathers that a batch completes. `ShapeKernel` states the contract."""
    return batches.search_batch(graph, work, resume, memory, findings, _search_transaction)
