"""The members of a fan in one window, and what can be said of those of a whole range of windows.

The members on one side of a centre are all its payments in some span of time, so the fan index can count and
fold them without visiting them. The index holds the earlier arrivals, and the new transaction is added here.
`own` is always the side of the centre that the new transaction is on.
"""

from typing import NamedTuple

from detectors.fan_index.layout import EARLIER, LATER, TOTAL, FanArrays
from detectors.fan_index.spans import SPAN, count_accounts, has_neighbour, nearest, sum_up_span
from detectors.fan_index.trees import add_edge, add_totals, folds_of
from detectors.filtering.exact import carries
from detectors.filtering.query import Query
from detectors.pathenum.findings import GROUP
from detectors.rules.layout import NONE, UNLIMITED
from detectors.rules.rule import MAX_ACCUMULATORS, Order
from detectors.shapes.fan_bounds import NO, has_side, judge_folds
from detectors.shapes.groups import totals_pass
from graphstore.layout import BEGINNING, END, IN, OUT, GraphArrays
from graphstore.runtime.heap import ENTRY
from graphstore.runtime.jit import inline, step
from graphstore.runtime.memory import Array, Record, lazy_zeros


class FanScratch(NamedTuple):
    spans: Array  # SPAN[2]: the members on each side of the centre, apart from the new transaction
    totals: Array  # as `most` in `fan_bounds`
    least: Array  # the same, of the payments that every window of a range has
    group: Array  # GROUP[1]
    members: Array  # ENTRY[edges]


def new_fan_scratch(graph: GraphArrays) -> FanScratch:
    totals, least = (lazy_zeros((3, MAX_ACCUMULATORS + 1), TOTAL) for _ in range(2))
    return FanScratch(
        lazy_zeros(2, SPAN), totals, least, lazy_zeros(1, GROUP), lazy_zeros(len(graph.edges), ENTRY)
    )


@inline
def nearest_time(index: FanArrays, span: Record, time_us: int, side: int) -> int:
    """Return the time of the payment that is nearest to a time on this side, or else BEGINNING or END."""
    number = nearest(index, span, time_us, side)
    return int(index.nodes[number].time_us) if number else BEGINNING if side == EARLIER else END


@step
def _set_spans(query: Query, index: FanArrays, spans: Array, own: int, start_us: int, end_us: int) -> int:
    """Set the spans to the members of a window whose latest member is at its end.

    Under an order, a payment in has to precede that end, and a payment out has to follow the first one in.
    For a gather-scatter it returns the time of that first one.
    """
    rule, start_us = query.rule, max(start_us, query.visible.earliest_us)
    for side in range(2):
        spans[side].earliest_us, spans[side].latest_us = start_us, end_us
    if not has_side(rule, 1 - own):
        return END
    first_in_us = min(nearest_time(index, spans[IN], start_us, LATER), query.time_us if own == IN else END)
    if rule.order != Order.ANY:
        spans[IN].latest_us = end_us - rule.least_step_us
        spans[OUT].earliest_us = max(start_us, first_in_us + rule.least_step_us)
    return first_in_us


@inline
def set_window(query: Query, index: FanArrays, spans: Array, own: int, end_us: int) -> bool:
    """Select the centre's payments in the window that ends at `end_us`, as a span of time for each side.

    Return whether the new transaction is a member of it, and the latest member is at that end.
    """
    rule, start_us = query.rule, max(end_us - query.rule.window_us, query.visible.earliest_us)
    last_out_us = query.time_us if own == OUT else BEGINNING
    if has_side(rule, 1 - own) and last_out_us != end_us:
        latest_us = nearest_time(index, spans[OUT], end_us, EARLIER)
        last_out_us = max(last_out_us, latest_us if latest_us >= start_us else BEGINNING)
        if last_out_us == BEGINNING or (rule.order != Order.ANY and last_out_us != end_us):
            return False
    first_in_us = _set_spans(query, index, spans, own, start_us, end_us)
    if not has_side(rule, 1 - own):
        return True
    if rule.order == Order.ANY:
        return first_in_us <= end_us
    if own == IN:
        return bool(query.time_us + rule.least_step_us <= end_us)
    return bool(first_in_us + rule.least_step_us <= query.time_us)


@inline
def _folds_pass(query: Query, scratch: FanScratch, own: int) -> bool:
    """Return whether the totals of the two sides pass `carry` and `accumulate`, with the new transaction."""
    rule, totals, folds = query.rule, scratch.totals, folds_of(query.rule, query.filters)
    add_edge(folds, totals[own], query.filters.numbers, query.edge)
    if rule.carry != NONE:  # The last fold is then the sum of the amounts.
        came_in, went_out = totals[IN, len(folds) - 1].value, totals[OUT, len(folds) - 1].value
        if not carries(rule, came_in, came_in, went_out):
            return False
    if has_side(rule, 1 - own):
        add_totals(folds, totals[own], totals[1 - own])
    return totals_pass(query, totals[own], scratch.group[0])


@step
def count_side(query: Query, index: FanArrays, span: Record, is_own: bool, side: int, enough: int) -> int:
    """Count the different accounts on one side, with that of the new transaction. It may stop at `enough`."""
    accounts = count_accounts(index, span, enough, query.tally)
    if is_own and accounts < enough:
        accounts += not has_neighbour(index, span, query.start if side == OUT else query.goal)
    return accounts


@inline
def window_matches(query: Query, index: FanArrays, scratch: FanScratch, own: int) -> bool:
    """Return whether the members in the spans pass the rule. It counts accounts only as far as that needs.

    If they do, `scratch.group` has their number and their folds.
    """
    rule, group, folds = query.rule, scratch.group[0], folds_of(query.rule, query.filters)
    group.transactions = 1
    for side in range(2):
        if has_side(rule, side):
            span = scratch.spans[side]
            sum_up_span(index, folds, query.filters.numbers, span, scratch.totals[side])
            group.transactions += span.payments
            too_few = span.payments + (side == own) < rule.min_accounts[side]
            if too_few or span.accounts > rule.max_accounts[side]:
                return False
    if not _folds_pass(query, scratch, own):
        return False
    for side in range(2):
        if has_side(rule, side):
            span, fewest, most = scratch.spans[side], rule.min_accounts[side], rule.max_accounts[side]
            enough = fewest if span.payments < most else min(most + 1, UNLIMITED)
            if not fewest <= count_side(query, index, span, side == own, side, enough) <= most:
                return False
    return bool(query.tally.complete)


@step
def some_window_may_match(
    query: Query, index: FanArrays, scratch: FanScratch, own: int, first_us: int, last_us: int
) -> bool:
    """Return False only if no window that ends from `first_us` to `last_us` matches.

    Each of those windows has the payments that the first and the last share, and none outside the two.
    Bounding their counts and folds so takes a few descents of the centre's trees, however many windows there
    are.
    """
    rule, spans, folds, numbers = (
        query.rule,
        scratch.spans,
        folds_of(query.rule, query.filters),
        query.filters.numbers,
    )
    _set_spans(query, index, spans, own, last_us - rule.window_us, first_us)
    for side in range(2):
        if has_side(rule, side):
            sum_up_span(index, folds, numbers, spans[side], scratch.least[side])
            if spans[side].accounts > rule.max_accounts[side]:
                return False
    _set_spans(query, index, spans, own, first_us - rule.window_us, last_us)
    for side in range(2):
        if has_side(rule, side):
            span = spans[side]
            sum_up_span(index, folds, numbers, span, scratch.totals[side])
            payments, span.latest_us = span.payments, END  # From a time on, the count of accounts is exact.
            sum_up_span(index, folds[:0], numbers, span, scratch.totals[side])
            if min(payments, span.accounts) + (side == own) < rule.min_accounts[side]:
                return False
    for totals in (scratch.least, scratch.totals):
        add_edge(folds, totals[own], numbers, query.edge)
    return judge_folds(query, scratch.least, scratch.totals) != NO
