"""Collecting the branches S -> M -> T between one pair of accounts, for scatter-gather.

A branch's first hop is in the OUT row of S, and its second in the IN row of T. So hops are called OUT and IN.
The shorter of those rows names the possible middles, and the pair index tells which of them reach the other
end. Payments are read only once there are enough such middles.
"""

from typing import NamedTuple

import numpy as np

from detectors.fan_index.layout import TOTAL
from detectors.filtering.exact import admits
from detectors.filtering.query import Query, spend
from detectors.pair_index.layout import PairArrays
from detectors.pair_index.lookups import find_pair, has_seen_payment, latest_seen, may_have_paid, seen_before
from detectors.pathenum.findings import GROUP
from detectors.rules.layout import NONE
from detectors.rules.rule import MAX_ACCUMULATORS
from detectors.shapes.scanning import cells_of, cost_of_row
from graphstore.layout import BEGINNING, END, IN, OUT, GraphArrays
from graphstore.rows import sort_entries
from graphstore.runtime.heap import ENTRY
from graphstore.runtime.jit import inline, signed, step
from graphstore.runtime.memory import Array, lazy_zeros, record_type

MIDDLE = record_type(account=np.uint32, pairs=(np.uint32, 2), start=(np.int64, 2), stop=(np.int64, 2))
"""An account M. For each hop it has a pair, and the payments `payments[start:stop]` in time order."""

_SHORT_ROW = 64


class Branches(NamedTuple):
    """The working memory of scatter-gather."""

    is_middle: Array  # bool[accounts]: all false between pairs
    middles: Array  # MIDDLE[]
    payments: Array  # ENTRY[edges]
    is_tried: Array  # bool[accounts]: the far ends that have been found; all false between searches
    partners: Array  # ENTRY[accounts]: for each of those, the first payment that makes a branch
    members: Array  # ENTRY[edges]
    totals: Array  # TOTAL[folds]
    group: Array  # GROUP[1]


def new_branches(graph: GraphArrays) -> Branches:
    accounts, edges = len(graph.accounts), len(graph.edges)
    return Branches(
        is_middle=lazy_zeros(accounts, np.bool_),
        middles=lazy_zeros(accounts, MIDDLE),
        payments=lazy_zeros(edges, ENTRY),
        is_tried=lazy_zeros(accounts, np.bool_),
        partners=lazy_zeros(accounts, ENTRY),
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
def _guess_middles(
    graph: GraphArrays, query: Query, index: PairArrays, branches: Branches, ends: tuple[int, int], hop: int
) -> int:
    """Add the accounts in one end's row that may make a pair with the other end. Return how many there are.

    The first middle, which is that of the new transaction, is there already.
    """
    count, (start, stop) = 1, cells_of(graph, query, ends[hop], hop, BEGINNING, END)
    branches.is_middle[branches.middles[0].account] = True
    for cell in range(start, stop):
        middle = signed(graph.heap.cells[cell].neighbour)
        source, target = _accounts_of_hop(ends, middle, 1 - hop)
        if may_have_paid(index, source, target) and not branches.is_middle[middle]:
            branches.is_middle[middle], branches.middles[count].account = True, middle
            count += 1
    for i in range(count):
        branches.is_middle[branches.middles[i].account] = False
    return count


@inline
def _confirm_middles(
    query: Query, index: PairArrays, branches: Branches, ends: tuple[int, int], hop: int, guessed: int
) -> int:
    """Keep the middles that the query sees a payment of on both hops, and return how many those are."""
    count = 0
    for i in range(guessed):
        middle, is_real = branches.middles[count], True
        middle.account = branches.middles[i].account
        for side in (1 - hop, hop):
            if is_real:
                source, target = _accounts_of_hop(ends, signed(middle.account), side)
                middle.pairs[side] = pair = find_pair(index, source, target)
                is_real = i == 0 or (pair != 0 and has_seen_payment(query, index, pair))
        count += is_real
        if count + guessed - i - 1 < query.rule.min_accounts[OUT]:
            return 0
    return count


@step
def _file_payments(
    query: Query, index: PairArrays, payments: Array, pair: int, is_own: bool, start: int
) -> int:
    """Put a pair's payments that the rule admits into `payments` in time order. Return where they stop."""
    stop, edge = start, latest_seen(query, index, pair)
    if is_own:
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
def collect_branches(
    graph: GraphArrays, query: Query, index: PairArrays, branches: Branches, ends: tuple[int, int], own: int
) -> int:
    """File the payments that can be in a branch from S to T, with the new one as hop `own`.

    Return how many middles have been filed, or 0 if there are too few. It costs a step for each payment in
    the shorter row, and one for each that is filed.
    """
    fewest, (hop, length) = query.rule.min_accounts[OUT], _shorter_row(graph, query, ends)
    if length + (hop == own) < fewest or not spend(query.tally, length):
        return 0
    branches.middles[0].account = query.start if own == OUT else query.goal
    count = _guess_middles(graph, query, index, branches, ends, hop)
    count = _confirm_middles(query, index, branches, ends, hop, count) if count >= fewest else 0
    filed = 0
    for i in range(count):
        middle = branches.middles[i]
        for side in range(2):
            middle.start[side], is_own = filed, i == 0 and side == own
            filed = middle.stop[side] = _file_payments(
                query, index, branches.payments, middle.pairs[side], is_own, filed
            )
    return count
