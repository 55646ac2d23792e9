"""The search for fan-in, fan-out and gather-scatter, which is a fan on each side of one account.

The members on one side of a centre are all its payments in some span of time, so the fan index can count and
fold them without visiting them. The index holds the earlier arrivals, and the new transaction is added here.
"""

from typing import NamedTuple

from detectors.fan_index.layout import EARLIER, LATER, TOTAL, FanArrays
from detectors.fan_index.spans import SPAN, copy_latest, count_repeated, has_neighbour, nearest, sum_up_span
from detectors.fan_index.trees import add_edge, add_totals, folds_of
from detectors.fan_index.updates import build_tree, index_until
from detectors.filtering.exact import admits, carries, key_of
from detectors.filtering.query import Query, spend
from detectors.pathenum.findings import GROUP, Findings
from detectors.rules.layout import NONE
from detectors.rules.rule import MAX_ACCUMULATORS, Order
from detectors.shapes import batches
from detectors.shapes.groups import count_group, list_group, totals_pass
from detectors.shapes.interface import FINISHED, Work
from detectors.shapes.scanning import cells_of
from graphstore.layout import BEGINNING, END, IN, OUT, GraphArrays
from graphstore.rows import sort_entries
from graphstore.runtime.heap import ENTRY
from graphstore.runtime.jit import inline, kernel
from graphstore.runtime.memory import Array, Record, lazy_zeros


class FanScratch(NamedTuple):
    """Arrays whose first dimension is 2 have a part for each side of the centre, OUT and IN."""

    spans: Array  # SPAN[2]: the members, apart from the new transaction
    totals: Array  # TOTAL[2, folds]
    group: Array  # GROUP[1]
    members: Array  # ENTRY[edges]


def new_fan_scratch(graph: GraphArrays) -> FanScratch:
    totals = lazy_zeros((2, MAX_ACCUMULATORS + 1), TOTAL)
    return FanScratch(lazy_zeros(2, SPAN), totals, lazy_zeros(1, GROUP), lazy_zeros(len(graph.edges), ENTRY))


@inline
def _has_side(rule: Record, side: int) -> bool:
    return bool(rule.tracks[side] != NONE)


@inline
def _nearest_time(index: FanArrays, span: Record, time_us: int, side: int) -> int:
    """Return the time of the payment that is nearest to a time on this side, or else BEGINNING or END."""
    number = nearest(index, span, time_us, side)
    return int(index.nodes[number].time_us) if number else BEGINNING if side == EARLIER else END


@inline
def _set_spans(query: Query, index: FanArrays, spans: Array, own: int, end_us: int) -> bool:
    """Set the spans to the members of the window that ends at `end_us`.

    Return whether the new transaction, which is on side `own`, is a member, and the latest is at that end.
    """
    rule, start_us = query.rule, max(end_us - query.rule.window_us, query.visible.earliest_us)
    for side in range(2):
        spans[side].earliest_us, spans[side].latest_us = start_us, end_us
    if not _has_side(rule, 1 - own):
        return True
    first_in_us = min(_nearest_time(index, spans[IN], start_us, LATER), query.time_us if own == IN else END)
    last_out_us = _nearest_time(index, spans[OUT], end_us, EARLIER)
    last_out_us = max(
        last_out_us if last_out_us >= start_us else BEGINNING, BEGINNING if own == IN else query.time_us
    )
    if rule.order == Order.ANY:
        return first_in_us <= end_us and last_out_us != BEGINNING
    spans[IN].latest_us = last_out_us - rule.least_step_us
    spans[OUT].earliest_us = max(start_us, first_in_us + rule.least_step_us)
    if own == IN:
        return bool(last_out_us == end_us and query.time_us + rule.least_step_us <= end_us)
    return bool(last_out_us == end_us and first_in_us + rule.least_step_us <= query.time_us)


@inline
def _folds_pass(query: Query, scratch: FanScratch, own: int) -> bool:
    """Return whether the totals of the two sides pass `carry` and `accumulate`, with the new transaction."""
    rule, totals, folds = query.rule, scratch.totals, folds_of(query.rule, query.filters)
    add_edge(folds, totals[own], query.filters.numbers, query.edge)
    if rule.carry != NONE:  # The last fold is then the sum of the amounts.
        came_in, went_out = totals[IN, len(folds) - 1].value, totals[OUT, len(folds) - 1].value
        if not carries(rule, came_in, came_in, went_out):
            return False
    if _has_side(rule, 1 - own):
        add_totals(folds, totals[own], totals[1 - own])
    return totals_pass(query, totals[own], scratch.group[0])


@inline
def _matches(query: Query, index: FanArrays, scratch: FanScratch, own: int) -> bool:
    """Return whether the members in the spans pass the rule. If so, `scratch.group` describes them."""
    rule, group, folds = query.rule, scratch.group[0], folds_of(query.rule, query.filters)
    group.transactions = 1
    for side in range(2):
        if _has_side(rule, side):
            span = scratch.spans[side]
            sum_up_span(index, folds, query.filters.numbers, span, scratch.totals[side])
            group.transactions += span.payments
            if (
                span.payments + (side == own) < rule.min_accounts[side]
                or span.accounts > rule.max_accounts[side]
            ):
                return False
    if not _folds_pass(query, scratch, own):
        return False
    for side in range(2):
        if _has_side(rule, side):
            span, other_end = scratch.spans[side], query.start if own == OUT else query.goal
            is_new_account = side == own and not has_neighbour(index, span, other_end)
            group.accounts[side] = span.accounts + count_repeated(index, span, query.tally) + is_new_account
            if not rule.min_accounts[side] <= group.accounts[side] <= rule.max_accounts[side]:
                return False
    return bool(query.tally.complete)


@inline
def _list(query: Query, index: FanArrays, scratch: FanScratch, own: int, findings: Findings) -> None:
    members, group = scratch.members, scratch.group[0]
    start = len(members) - 1
    members[start].time_us, members[start].edge = query.time_us, query.edge
    for side in range(2):
        if _has_side(query.rule, side):
            start = copy_latest(index, scratch.spans[side], query.rule, query.visible.arrival, members, start)
    sort_entries(members, query.edges, start, len(members))
    group.centre[OUT], group.centre[IN] = own == OUT, own == IN
    list_group(query, findings, group, (query.edge, query.edge), members[start:])


@inline
def _open_trees(graph: GraphArrays, query: Query, index: FanArrays, spans: Array, own: int) -> bool:
    """Give each span its tree, and see that it is built. Return False if a row is too short for a match."""
    rule, centre, long_enough = query.rule, query.goal if own == OUT else query.start, True
    for side in range(2):
        if _has_side(rule, side):
            span = spans[side]
            span.tree = centre * len(index.tracks) + rule.tracks[side]
            span.key = key_of(rule, query.filters, query.edge)
            start, stop, _seen = cells_of(graph, query, centre, side, BEGINNING, END)
            if stop - start + (side == own) < rule.min_accounts[side]:
                long_enough = False
            else:
                build_tree(graph, query.filters, index, span.tree, query.visible.arrival)
    return long_enough


@inline
def _has_enough_accounts(query: Query, index: FanArrays, scratch: FanScratch, own: int) -> bool:
    """Return whether all that a late transaction can see has enough accounts for a match."""
    enough, no_folds = True, query.filters.folds[:0]
    for side in range(2):
        if _has_side(query.rule, side):
            span = scratch.spans[side]
            span.earliest_us, span.latest_us = query.visible.earliest_us, query.visible.latest_us
            sum_up_span(index, no_folds, query.filters.numbers, span, scratch.totals[side])
            payments, span.latest_us = span.payments, END
            sum_up_span(index, no_folds, query.filters.numbers, span, scratch.totals[side])
            enough &= min(payments, span.accounts) + (side == own) >= query.rule.min_accounts[side]
    return enough


@inline
def _search_centre(query: Query, index: FanArrays, scratch: FanScratch, own: int, findings: Findings) -> None:
    """Search round the new transaction's source (OUT) or its target (IN).

    The window ends at the transaction's own time. For a late one, each later payment's time is tried in turn,
    for a step each. No step is taken where `_open_trees` could have ended the search, as in a shard it may.
    """
    rule, spans, end_us = query.rule, scratch.spans, query.time_us
    if query.out_of_order_view and not _has_enough_accounts(query, index, scratch, own):
        return
    while not (_set_spans(query, index, spans, own, end_us) and _matches(query, index, scratch, own)):
        after_us, end_us = max(end_us + 1, query.visible.earliest_us), END
        for side in range(2):
            if query.out_of_order_view and _has_side(rule, side):
                end_us = min(end_us, _nearest_time(index, spans[side], after_us, LATER))
        if end_us > query.visible.latest_us or not spend(query.tally, 1):
            return
    if count_group(query):
        _list(query, index, scratch, own, findings)


@kernel
def search_fans(
    graph: GraphArrays, work: Work, resume: int, memory: tuple[FanArrays, FanScratch], findings: Findings
) -> int:
    """Search for the fans of a batch, as `ShapeKernel` states. It moves the index, so one thread calls it."""
    index, scratch = memory
    position = batches.first_position(work, resume)
    while position < len(work.arrivals):
        before = batches.written_so_far(findings)
        for number in range(len(work.rules) if batches.is_searched(graph, work.arrivals[position]) else 0):
            query = batches.begin_query(graph, work, position, work.rules[number], findings)
            index_until(graph, work.filters, index, query.visible.arrival)
            for own in range(2):
                is_centre = _has_side(query.rule, own) and admits(query, query.edge)
                if is_centre and _open_trees(graph, query, index, scratch.spans, own):
                    _search_centre(query, index, scratch, own, findings)
            batches.report(query, position, findings)
        if batches.take_back_if_too_much(findings, before):
            return position
        position = batches.next_position(work, findings, position)
    return FINISHED
