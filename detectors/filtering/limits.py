"""Limits on the time and the amount of the next transaction of a path, from time order, `gap` and `carry`.

The distance searches keep one set of limits for each account and each direction. It is the union over all
the paths that have reached the account, widened to two ranges. So limits can let too much through, but they
never stop a cycle that passes. The exact filters come later.

A *rival* is a transaction that is so late that a cycle's reading order may end with it, and not with the new
one. Time order and `carry` can break off after a rival, so limits let every rival through.
"""

import numpy as np

from detectors.filtering.exact import amount_of
from detectors.filtering.query import Query, has_gap, has_rivals, least_time_step
from detectors.rules.layout import NONE
from detectors.rules.rule import Order
from graphstore.layout import BEGINNING, END, OUT
from graphstore.runtime.jit import inline
from graphstore.runtime.memory import Record, record_type
from graphstore.view import View, narrowed

LIMITS = record_type(
    earliest_us=np.int64,
    latest_us=np.int64,
    low=np.float64,
    high=np.float64,
    scanned_us=np.int64,  # how far back (OUT) or forward (IN) in time the account's row has been scanned
)

_RELATIVE_SLACK, _ABSOLUTE_SLACK = 1e-12, 1e-300
"""Ranges of amounts are widened by these, so that they hold every amount that rounding lets `carry` pass."""


@inline
def has_limits(rule: Record) -> bool:
    """Return whether a rule has a filter from which limits follow."""
    return bool(rule.order != Order.ANY or rule.carry != NONE)


@inline
def _with_slack(low: float, high: float) -> tuple[float, float]:
    low *= 1 - _RELATIVE_SLACK if low > 0 else 1 + _RELATIVE_SLACK
    high *= 1 + _RELATIVE_SLACK if high > 0 else 1 - _RELATIVE_SLACK
    return low - _ABSOLUTE_SLACK, high + _ABSOLUTE_SLACK


@inline
def _amounts_after(rule: Record, amount: float) -> tuple[float, float]:
    """Return the range of the amounts that `carry` allows straight after this one."""
    if not amount > 0:
        return np.inf, -np.inf
    return _with_slack(amount * rule.carry_low, amount * rule.carry_high)


@inline
def amounts_before(rule: Record, low: float, high: float) -> tuple[float, float]:
    """Return the range of the amounts that `carry` allows straight before one from `low` to `high`."""
    if not low <= high:  # The amount is missing.
        return np.inf, -np.inf
    return _with_slack(
        low / rule.carry_high if low > 0 and rule.carry_high > 0 else 0.0,
        high / rule.carry_low if high > 0 and rule.carry_low > 0 else np.inf,
    )


@inline
def amounts_beside(query: Query, side: int) -> tuple[float, float]:
    """Return the range of the amounts that `carry` allows just after (OUT) or before the new transaction."""
    amount = amount_of(query, query.edge)
    return _amounts_after(query.rule, amount) if side == OUT else amounts_before(query.rule, amount, amount)


@inline
def allow_nothing(limits: Record, side: int) -> None:
    limits.earliest_us, limits.latest_us, limits.low, limits.high = END, BEGINNING, np.inf, -np.inf
    limits.scanned_us = END if side == OUT else BEGINNING


@inline
def set_first_limits(query: Query, limits: Record, side: int) -> None:
    """Set the limits of the transactions that leave the start (OUT), or that reach the goal (IN)."""
    allow_nothing(limits, side)
    limits.earliest_us, limits.latest_us, limits.low, limits.high = BEGINNING, END, -np.inf, np.inf
    if has_gap(query.rule) and query.edge and side != OUT:
        limits.earliest_us = query.time_us - query.rule.longest_step_us
    if query.rule.carry == NONE or query.edge == 0 or (side == OUT and has_rivals(query)):
        return
    low = high = amount_of(query, query.edge)
    limits.low, limits.high = np.inf, -np.inf
    for _hop in range(query.max_length if side == OUT else 1):
        low, high = amounts_before(query.rule, low, high)
        limits.low, limits.high = min(limits.low, low), max(limits.high, high)


@inline
def allows(query: Query, limits: Record, entry: Record) -> bool:
    """Return whether a transaction is within the limits, or is a rival."""
    if entry.time_us >= query.rivals_from_us:
        return True
    if not limits.earliest_us <= entry.time_us <= limits.latest_us:
        return False
    if query.rule.carry == NONE or (limits.low == -np.inf and limits.high == np.inf):
        return True  # This lets a missing amount through too: a path of one hop needs none.
    return bool(limits.low <= amount_of(query, entry.edge) <= limits.high)


@inline
def widen_across(query: Query, side: int, entry: Record, near: Record, far: Record, first: Record) -> bool:
    """Widen `far` to what can come beyond an edge that `near` allows. Return whether it grew.

    `first` are the limits at the start. Their range of amounts holds for every later transaction too.
    """
    earliest_us, latest_us, low, high = near.earliest_us, near.latest_us, -np.inf, np.inf
    if entry.time_us < query.rivals_from_us:
        if query.rule.order != Order.ANY and side == OUT:
            earliest_us = entry.time_us + least_time_step(query)
        elif query.rule.order != Order.ANY:
            latest_us = entry.time_us - least_time_step(query)
        if has_gap(query.rule) and side == OUT:
            latest_us = entry.time_us + query.rule.longest_step_us
        elif has_gap(query.rule):
            earliest_us = entry.time_us - query.rule.longest_step_us
        if query.rule.carry != NONE:
            amount = amount_of(query, entry.edge)
            rule = query.rule
            low, high = _amounts_after(rule, amount) if side == OUT else amounts_before(rule, amount, amount)
            low, high = max(low, first.low), min(high, first.high)
    if earliest_us >= far.earliest_us and latest_us <= far.latest_us and low >= far.low and high <= far.high:
        return False
    far.earliest_us, far.latest_us = min(far.earliest_us, earliest_us), max(far.latest_us, latest_us)
    far.low, far.high = min(far.low, low), max(far.high, high)
    return True


@inline
def take_unscanned(query: Query, limits: Record, side: int) -> View:
    """Return the part of an account's row that has to be scanned under its limits, and note it as scanned.

    Where only time order matters, that is the part which the limits have gained since the last scan.
    """
    earliest_us, latest_us, scanned_us = limits.earliest_us, limits.latest_us, limits.scanned_us
    if has_rivals(query):
        return narrowed(query.visible, min(earliest_us, query.rivals_from_us), END)
    if query.rule.carry != NONE or has_gap(query.rule):
        return narrowed(query.visible, earliest_us, latest_us)
    if side == OUT:
        limits.scanned_us = earliest_us
        return narrowed(query.visible, earliest_us, scanned_us - 1)
    limits.scanned_us = latest_us
    return narrowed(query.visible, scanned_us + 1, latest_us)
