"""Recognising how a bank statement shows which way each payment went."""

import json
from itertools import product
from typing import NamedTuple

import numpy as np

from pipeline.commands.init.profile import Column, called

_SIDES = "s/h d/c dr/cr db/cr dbit/crdt debit/credit soll/haben af/bij out/in outgoing/incoming sent/received"
_SIDES += " withdrawal/deposit"
"""The words for money out and money in."""
_DEBIT = r"debits?|dr|withdrawals?|out|soll|ausgang|belastung|d\u00e9bit"
_CREDIT = r"credits?|cr|deposits?|in|haben|eingang|gutschrift|cr\u00e9dit"


class Direction(NamedTuple):
    incoming_when: str
    why: str
    columns: list[Column]
    """Those that show it, apart from a signed amount."""
    amount: str | None = None
    """The role, if it takes two columns."""


def direction_of(columns: list[Column], amount: Column | None) -> Direction | None:
    """Return what could tell incoming payments from outgoing ones. That alone makes no file a statement."""
    numeric = [column for column in columns if column.is_numeric]
    for debit, credit in product(called(numeric, _DEBIT), called(numeric, _CREDIT)):
        if np.mean((np.nan_to_num(debit.numbers) != 0) != (np.nan_to_num(credit.numbers) != 0)) > 0.8:
            why = "each row has either a debit or a credit"
            return Direction(
                f"{credit.in_expression} > 0", why, [debit, credit], f"{debit.name} or {credit.name}"
            )
    for column, (out, into) in product(columns, (pair.split("/") for pair in _SIDES.split())):
        if {value.casefold() for value in column.values} == {out, into}:
            words = sorted({value for value in column.values if value.casefold() == into})
            condition = f"{column.in_expression} in {json.dumps(words)}"
            return Direction(condition, "this column marks the money that came in", [column])
    if amount and np.any(amount.numbers < 0):
        return Direction("amount > 0", "money in is positive or CR; for a credit card, it may be `< 0`", [])
    return None
