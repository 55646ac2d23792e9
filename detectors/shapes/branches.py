"""Collecting the branches S -> M -> T between one pair of accounts, for scatter-gather.

A branch's first hop is in the OUT row of S, and its second in the IN row of T. So hops are called OUT and IN.
"""

from typing import NamedTuple

import numpy as np

from detectors.fan_index.layout import TOTAL
from detectors.filtering.query import Query
from detectors.pathenum.findings import GROUP
from detectors.rules.layout import NONE
from detectors.rules.rule import MAX_ACCUMULATORS
from detectors.shapes.scanning import cells_of, cost_of_row, takes
from graphstore.layout import BEGINNING, END, IN, OUT, GraphArrays
from graphstore.runtime.heap import ENTRY
from graphstore.runtime.jit import inline, signed, step
from graphstore.runtime.memory import Array, lazy_zeros, record_type

MIDDLE = record_type(account=np.uint32, first=(np.uint32, 2))
"""An account M, with a list of payments for each hop: OUT from the earliest, and IN from the latest."""

PAYMENT = record_type(time_us=np.int64, edge=np.uint32, next=np.uint32)

COUNTS = record_type(middles=np.int64, payments=np.int64)

_DETOUR_RATIO, _DETOUR_FLOOR = 16, 64
"""An end whose row is so many times as long as the other's, and so much more, is a hub: it is not scanned."""


class Branches(NamedTuple):
    """The working memory of scatter-gather. Middles and payments are numbered from 1."""

    middle_of: Array  # uint32[accounts]: all 0 between pairs
    middles: Array  # MIDDLE[]
    payments: Array  # PAYMENT[]
    counts: Array  # COUNTS[1]
    tried: Array  # bool[accounts]: the far ends that have been tried; all false between searches
    members: Array  # ENTRY[edges]
    totals: Array  # TOTAL[folds]
    group: Array  # GROUP[1]


def new_branches(graph: GraphArrays) -> Branches:
    accounts, edges = len(graph.accounts), len(graph.edges)
    return Branches(
        middle_of=lazy_zeros(accounts, np.uint32),
        middles=lazy_zeros(accounts, MIDDLE),
        payments=lazy_zeros(edges, PAYMENT),
        counts=lazy_zeros(1, COUNTS),
        tried=lazy_zeros(accounts, np.bool_),
        members=lazy_zeros(edges, ENTRY),
        totals=lazy_zeros(MAX_ACCUMULATORS, TOTAL),
        group=lazy_zeros(1, GROUP),
    )


@step
def _file(branches: Branches, account: int, hop: int, time_us: int, edge: int) -> None:
    """Put a payment into the list of a middle account, which is quick if it belongs at the front."""
    counts, payments = branches.counts[0], branches.payments
    if branches.middle_of[account] == 0:
        counts.middles += 1
        branches.middle_of[account], fresh = counts.middles, branches.middles[counts.middles]
        fresh.account, fresh.first[OUT], fresh.first[IN] = account, 0, 0
    first = branches.middles[branches.middle_of[account]].first
    before, after = 0, signed(first[hop])
    while after and (payments[after].time_us < time_us if hop == OUT else payments[after].time_us > time_us):
        before, after = after, signed(payments[after].next)
    counts.payments += 1
    payment = payments[counts.payments]
    payment.time_us, payment.edge, payment.next = time_us, edge, after
    if before:
        payments[before].next = counts.payments
    else:
        first[hop] = counts.payments


@step
def _scan_end(graph: GraphArrays, query: Query, branches: Branches, end: int, hop: int, adding: bool) -> None:
    """File the payments of S or T. Unless it is `adding` middles, it files only those of the known ones."""
    start, stop = cells_of(graph, query, end, hop, BEGINNING, END)
    for i in range(stop - start):
        entry = graph.heap.cells[stop - 1 - i if hop == OUT else start + i]
        if takes(graph, query, entry) and (adding or branches.middle_of[entry.neighbour]):
            _file(branches, entry.neighbour, hop, entry.time_us, entry.edge)


@inline
def _scan_middles(graph: GraphArrays, query: Query, branches: Branches, end: int, hop: int) -> None:
    """File the same payments as `_scan_end`, but from the middles' rows, since `end` is a hub."""
    for number in range(1, branches.counts[0].middles + 1):
        middle = branches.middles[number].account
        start, stop = cells_of(graph, query, middle, 1 - hop, BEGINNING, END)
        for i in range(stop - start if query.tally.complete else 0):
            entry = graph.heap.cells[stop - 1 - i if hop == OUT else start + i]
            if takes(graph, query, entry) and entry.neighbour == end:
                _file(branches, middle, hop, entry.time_us, entry.edge)


@inline
def _compare_rows(graph: GraphArrays, query: Query, ends: tuple[int, int]) -> tuple[int, int, bool]:
    """Return the hop whose end has the shorter row, that row's length, and whether the other end is a hub.

    Under `same` a row has to be read to be counted, so the longer is counted only as far as this needs.
    """
    most = END if query.rule.same == NONE else _DETOUR_FLOOR
    while True:
        out = cost_of_row(graph, query, ends[OUT], OUT, most)
        into = cost_of_row(graph, query, ends[IN], IN, most)
        hub = _DETOUR_RATIO * min(out, into) + _DETOUR_FLOOR
        if max(out, into) < most or hub <= most:
            return OUT if out <= into else IN, min(out, into), max(out, into) >= hub
        most = hub


@inline
def collect_branches(
    graph: GraphArrays, query: Query, branches: Branches, ends: tuple[int, int], own: int
) -> int:
    """File the payments that can be in a branch from S to T, with the new one as hop `own`.

    Return how many middles have a payment on both hops, or 0 as soon as it is plain that too few have.
    """
    counts, fewest = branches.counts[0], query.rule.min_accounts[OUT]
    counts.middles = counts.payments = 0
    hop, length, other_is_hub = _compare_rows(graph, query, ends)
    if length + 1 < fewest:
        return 0
    _scan_end(graph, query, branches, ends[hop], hop, True)
    if own == hop:
        _file(branches, query.start if own == OUT else query.goal, own, query.time_us, query.edge)
    if counts.middles >= fewest:
        if other_is_hub:
            _scan_middles(graph, query, branches, ends[1 - hop], 1 - hop)
        else:
            _scan_end(graph, query, branches, ends[1 - hop], 1 - hop, False)
        if own != hop:
            _file(branches, query.start if own == OUT else query.goal, own, query.time_us, query.edge)
    joining = 0
    for number in range(1, counts.middles + 1):
        middle = branches.middles[number]
        branches.middle_of[middle.account] = 0
        joining += middle.first[OUT] != 0 and middle.first[IN] != 0
    return joining
