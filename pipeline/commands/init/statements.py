"""Recognising how a bank statement shows which way each payment went."""

import json
from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np

from pipeline.commands.init.profile import Column, called, without

_SIDES = "s/h d/c dr/cr db/cr dbit/crdt debit/credit soll/haben af/bij out/in outgoing/incoming sent/received"
_SIDES += " withdrawal/deposit outbound/inbound lastschrift/gutschrift belastung/gutschrift -/+"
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
    counts = {column: Counter(cell.casefold() for cell in column.cells if cell) for column in columns}
    markers = without(columns, called(columns, "^op$"))  # Debezium's c and d are no credit and debit.
    for column, (out, into) in product(markers, (pair.split("/") for pair in _SIDES.split())):
        if counts[column][out] and counts[column][into] and _has_little_else(counts[column], out, into):
            words = sorted({cell for cell in column.cells if cell and cell.casefold() == into})
            condition = f"{column.in_expression} in {json.dumps(words)}"
            return Direction(condition, "this column marks the money that came in", [column])
    if amount and np.any(amount.numbers < 0):
        return Direction("amount > 0", "money in is positive or CR; for a credit card, it may be `< 0`", [])
    if amount and any(value.casefold().endswith("cr") for value in amount.values):
        return Direction('ends_with(lower(amount), "cr")', "only the money that came in is marked", [])
    return None


def _has_little_else(counts: Counter[str], *words: str) -> bool:
    """A few rows may have another word, such as Fee. Beside single letters, others would be accounts."""
    return sum(counts[word] for word in words) >= counts.total() * (1 if len(words[0]) == 1 else 0.7)
