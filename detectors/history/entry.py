"""What an entry of the history asks for, in plain values. Importing this loads no compiler."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, TypeAlias

from detectors.language import tree

PREFIX = "history."
"""Expressions read an entry as the field that has this before the entry's name."""

Gives: TypeAlias = Literal["number", "time", "text"]
Operand: TypeAlias = tree.Numeric | tree.Textual | tree.Time


class HistoryFold(IntEnum):
    COUNT = 0
    SUM = 1
    MEAN = 2
    STDDEV = 3
    MIN = 4
    MAX = 5
    DISTINCT = 6
    LAST = 7


@dataclass(frozen=True, kw_only=True)
class Entry:
    name: str
    per: tuple[tree.Field, ...]
    """A transaction is filed under these,"""
    read_by: tuple[tree.Field, ...]
    """and reads what is filed under its values of these."""
    window_us: int
    where: tree.Condition | None = None
    fold: HistoryFold
    operand: Operand | None
    """What is folded. A count of all members has none."""
    is_held: bool = False
    """Whether its value is stored with each transaction, because a search can meet that again."""

    @property
    def gives(self) -> Gives:
        if self.fold in (HistoryFold.LAST, HistoryFold.MIN, HistoryFold.MAX):
            if isinstance(self.operand, tree.Time):
                return "time"
            return "text" if isinstance(self.operand, tree.Textual) else "number"
        return "number"

    @property
    def is_a_number(self) -> bool:
        """The `min` and the `max` of times are numbers too, in the unit that the records have."""
        return self.fold != HistoryFold.LAST or self.gives == "number"
