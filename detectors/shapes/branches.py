"""Collecting the branches S -> M -> T between one pair of accounts, for scatter-gather.

A branch's first hop is in the OUT row of S, and its second in the IN row of T. So hops are called OUT and IN.
The shorter of those rows names the possible middles, and the pair index tells which of them reach the other
end. All the payments of a middle are read only once enough middles are known to have a branch.
"""

from typing import NamedTuple

import numpy as np

from detectors.fan_index.layout import TOTAL
from detectors.filtering.exact import admits, follows
from detectors.filtering.query import Query, spend
from detectors.pair_index.layout import PairArrays
from detectors.pair_index.lookups import (
    find_pair,
    latest_seen,
    may_be_a_pair,
    pair_code,
    seen_before,
    sketch_place,
)
from detectors.pathenum.findings import GROUP
from detectors.pathenum.strategy import Strategy
from detectors.rules.layout import NONE
from detectors.rules.rule import MAX_ACCUMULATORS, Order
from detectors.shapes.far_ends import FarEnds, new_far_ends
from detectors.shapes.scanning import cells_of, cost_of_row, is_own, prefetch_amount
from graphstore.layout import BEGINNING, END, IN, OUT, GraphArrays
from graphstore.rows import sort_entries
from graphstore.runtime.hash_table import first_in_bucket, prefetch_bucket
from graphstore.runtime.heap import ENTRY
from graphstore.runtime.intrinsics import prefetch
from graphstore.runtime.jit import inline, signed, step
from graphstore.runtime.memory import Array, lazy_zeros, record_type

MIDDLE = record_type(account=np.uint32, start=(np.int64, 2), stop=(np.int64, 2))
"""An account M. For each hop it has the payments `payments[start:stop]`, in time order."""

LEAD = record_type(code=np.int64, cell=np.uint32, pair=np.uint32, edge=np.uint32)
"""A payment in the row of one end, its account's pair with the other end, and that pair's last payment."""

_SHORT_ROW, _LEADS_AT_ONCE = 64, 64


class Branches(NamedTuple):
    """The working memory of scatter-gather."""

    is_middle: Array  # bool[accounts]: all false between pairs
    middles: Array  # MIDDLE[]
    leads: Array  # LEAD[]
    payments: Array  # ENTRY[edges]
    far_ends: FarEnds
    members: Array  # ENTRY[edges]
    totals: Array  # TOTAL[folds]
    group: Array  # GROUP[1]


def new_branches(graph: GraphArrays, strategy: Strategy) -> Branches:
    accounts, edges = len(graph.accounts), len(graph.edges)
    return Branches(
        is_middle=lazy_zeros(accounts, np.bool_),
        middles=lazy_zeros(accounts, MIDDLE),
        leads=lazy_zeros(_LEADS_AT_ONCE, LEAD),
        payments=lazy_zeros(edges, ENTRY),
        far_ends=new_far_ends(accounts, strategy.screen_ratio),
        members=lazy_zeros(edges, ENTRY),
        totals=lazy_zeros(MAX_ACCUMULATORS, TOTAL),
        group=lazy_zeros(1, GROUP),
    )


@inline
def _shorter_row(graph: GraphArrays, query: Query, ends: tuple[int, int]) -> tuple[int, int]:
    """Return the hop whose end has the shorter row, and that row's length.

    Under `same` a row has to be read to be counted, so the longer is counted only as far as this needs.
    """
    most = END if query.rule.same == NONE else _SHORT_ROW
    while True:
        out = cost_of_row(graph, query, ends[OUT], OUT, most)
        into = cost_of_row(graph, query, ends[IN], IN, min(most, out))
        if into < most:
            return (IN, into) if into < out else (OUT, out)
        most *= 4


@inline
def _accounts_of_hop(ends: tuple[int, int], middle: int, hop: int) -> tuple[int, int]:
    return (ends[OUT], middle) if hop == OUT else (middle, ends[IN])


@inline
def _guess_leads(
    graph: GraphArrays,
    query: Query,
    index: PairArrays,
    leads: Array,
    ends: tuple[int, int],
    hop: int,
    cells: tuple[int, int],
) -> tuple[int, int]:
    """Read the next few payments of one end's row, and note those whose accounts may pair with the other end.

    Return how many were noted, and the cell at which to go on. It costs a step for each that is read.
    """
    (cell, stop), read, count = cells, 0, 0
    while cell < stop and read < len(leads):
        if is_own(graph, query, graph.heap.cells[cell]):
            source, target = _accounts_of_hop(ends, signed(graph.heap.cells[cell].neighbour), 1 - hop)
            leads[read].cell, leads[read].code = cell, pair_code(index, source, target)
            prefetch(index.sketch, sketch_place(index, leads[read].code))
            read += 1
        cell += 1
    for i in range(read if spend(query.tally, read) else 0):
        leads[count].cell, leads[count].code = leads[i].cell, leads[i].code
        count += may_be_a_pair(index, leads[i].code)
    return count, cell


@inline
def _follow_leads(
    graph: GraphArrays, query: Query, index: PairArrays, leads: Array, ends: tuple[int, int], hop: int
) -> int:
    """Keep the leads for which the query sees a payment on the other hop too, and return how many.

    Each of the passes begins to fetch what the next reads, so that the waits for memory overlap.
    """
    cells, count = graph.heap.cells, 0
    for i in range(len(leads)):
        prefetch_bucket(index.table, leads[i].code)
    for i in range(len(leads)):
        prefetch(index.table.slots, first_in_bucket(index.table, leads[i].code))
        prefetch(index.pairs, first_in_bucket(index.table, leads[i].code))
    for i in range(len(leads)):
        source, target = _accounts_of_hop(ends, signed(cells[leads[i].cell].neighbour), 1 - hop)
        pair = find_pair(index, source, target)
        if pair:
            leads[count].cell, leads[count].pair, count = leads[i].cell, pair, count + 1
            prefetch(query.edges, index.pairs[pair].latest)
            prefetch(index.parallels, index.pairs[pair].latest)
    leads, count = leads[:count], 0
    for i in range(len(leads)):
        edge = latest_seen(query, index, leads[i].pair)
        if edge:
            leads[count].cell, leads[count].pair, leads[count].edge = leads[i].cell, leads[i].pair, edge
            count += 1
            prefetch_amount(query, edge)
            prefetch_amount(query, signed(cells[leads[i].cell].edge))
    return count


@inline
def _makes_a_branch(query: Query, index: PairArrays, own_edge: int, hop: int, other: int) -> bool:
    """Return whether a payment makes a branch with the other hop's, or with one of that pair's before it."""
    rule, edges = query.rule, query.edges
    while other and spend(query.tally, 1):
        first, second = (own_edge, other) if hop == OUT else (other, own_edge)
        if (
            follows(query, first, second)
            and (
                rule.order == Order.ANY or edges[first].time_us + rule.least_step_us <= edges[second].time_us
            )
            and admits(query, other)
        ):
            return admits(query, own_edge)
        other = seen_before(query, index, other)
    return False


@step
def find_middles(
    graph: GraphArrays,
    query: Query,
    index: PairArrays,
    branches: Branches,
    ends: tuple[int, int],
    own: int,
    enough: int,
) -> int:
    """Find the middle accounts that are in a branch from S to T, where the new transaction is a hop `own`.

    Return how many there are, or 0 if they are too few for a match. It stops once there are `enough`.
    """
    fewest, (hop, length) = query.rule.min_accounts[OUT], _shorter_row(graph, query, ends)
    if length + (hop == own) < fewest:
        return 0
    leads, middles, count = branches.leads, branches.middles, 1
    middles[0].account = query.start if own == OUT else query.goal
    branches.is_middle[middles[0].account] = True
    cell, stop = cells_of(graph, query, ends[hop], hop, BEGINNING, END)
    while length > 0 and count < enough and query.tally.complete:
        guessed, cell = _guess_leads(graph, query, index, leads, ends, hop, (cell, stop))
        length -= len(leads)
        lacking = fewest - count - max(0, length)  # So many must be among these leads.
        followed = _follow_leads(graph, query, index, leads[:guessed], ends, hop) if guessed >= lacking else 0
        for i in range(followed if followed >= lacking else 0):
            entry = graph.heap.cells[leads[i].cell]
            is_new = count < enough and not branches.is_middle[entry.neighbour]
            if is_new and _makes_a_branch(query, index, signed(entry.edge), hop, signed(leads[i].edge)):
                branches.is_middle[entry.neighbour], middles[count].account = True, entry.neighbour
                count += 1
    for i in range(count):
        branches.is_middle[middles[i].account] = False
    return count if count >= fewest else 0


@step
def _file_payments(
    query: Query, index: PairArrays, payments: Array, pair: int, has_new: bool, start: int
) -> int:
    """Put a pair's payments that the rule admits into `payments` in time order. Return where they stop."""
    stop, edge = start, latest_seen(query, index, pair)
    if has_new:
        payments[stop].time_us, payments[stop].edge, stop = query.time_us, query.edge, stop + 1
    while edge and spend(query.tally, 1):
        if admits(query, edge):
            payments[stop].time_us, payments[stop].edge, stop = query.edges[edge].time_us, edge, stop + 1
        edge = seen_before(query, index, edge)
    for i in range((stop - start) // 2):
        one, other = payments[start + i], payments[stop - 1 - i]
        one.time_us, one.edge, other.time_us, other.edge = other.time_us, other.edge, one.time_us, one.edge
    sort_entries(payments, query.edges, start, stop)
    return stop


@inline
def file_branches(
    query: Query, index: PairArrays, branches: Branches, ends: tuple[int, int], own: int, count: int
) -> None:
    """File the payments of both hops of so many middles, for a step each."""
    filed = 0
    for i in range(count):
        middle = branches.middles[i]
        for side in range(2):
            source, target = _accounts_of_hop(ends, signed(middle.account), side)
            pair, has_new = find_pair(index, source, target), i == 0 and side == own
            middle.start[side] = filed
            filed = middle.stop[side] = _file_payments(query, index, branches.payments, pair, has_new, filed)
