"""The `history` section, as an analyst writes it."""

import re
from collections.abc import Iterator
from typing import Any, Self

from pydantic import Field, ValidationInfo, field_validator
from pydantic import model_validator as validates_model

from detectors.history.entry import Entry, HistoryFold, Operand
from detectors.language import tree
from detectors.language.expressions import field_named
from pipeline.settings.filters import ConditionText, NumberText, ValueText
from pipeline.settings.values import Duration, Names, Section

MAX_ENTRIES = 500

FOLD_KEYS = [fold.name.lower() for fold in HistoryFold]


class HistorySettings(Section):
    """A value that is worked out from earlier transactions. Give exactly one fold."""

    per: Names
    """The fields or attributes under which each transaction is filed."""
    read_by: Names | None = Field(default=None, alias="for")
    """Those by which the new transaction chooses the file that it reads. By default, `per`."""
    window_us: Duration = Field(alias="window")
    """How long before the new transaction a member may be."""
    where: ConditionText | None = None
    """A condition that every member must meet."""
    count: ValueText | None = None
    """How many members have this value. `1` counts them all."""
    sum: NumberText | None = None
    mean: NumberText | None = None
    stddev: NumberText | None = None
    """The standard deviation of the population."""
    min: NumberText | None = None
    max: NumberText | None = None
    distinct: ValueText | None = None
    """How many different texts the members have."""
    last: ValueText | None = None
    """The value of the latest member: a number, a text or a time."""

    @field_validator("per", "read_by")
    @classmethod
    def _in_brackets_if_several(cls, names: tuple[str, ...] | None) -> Any:
        if names and len(names) == 1 and re.search(r", *(source|target)\.", names[0]):
            raise ValueError(f"several fields go in brackets, as in [{names[0]}]")
        return names

    @field_validator("read_by")
    @classmethod
    def _as_many_as_per(cls, names: tuple[str, ...] | None, info: ValidationInfo) -> Any:
        if names and len(names) != len(per := info.data.get("per", names)):
            raise ValueError(f"needs a field for each of `per`, which has {len(per)}: {', '.join(per)}")
        return names

    @validates_model(mode="after")
    def _one_fold(self) -> Self:
        if len([key for key in FOLD_KEYS if getattr(self, key)]) != 1:
            choices = f"{', '.join(FOLD_KEYS[:-1])} and {FOLD_KEYS[-1]}"
            raise ValueError(f"needs exactly one of {choices}, as in `sum: amount` or `count: 1`")
        return self

    @property
    def fold_key(self) -> str:
        return next(key for key in FOLD_KEYS if getattr(self, key))

    def entry(self, name: str, time_field: str, *, is_used_as_number: bool, is_held: bool) -> Entry:
        """`time_field` is what the records call their time."""
        fold, operand = HistoryFold[self.fold_key.upper()], self._operand(time_field, is_used_as_number)
        if fold == HistoryFold.COUNT and isinstance(operand, tree.Constant | tree.Time | tree.OneIf):
            operand = None  # These are never missing.
        elif fold == HistoryFold.COUNT and isinstance(operand, tree.Textual):
            fold, operand = HistoryFold.SUM, tree.OneIf(tree.SameText(operand, operand))
        return Entry(
            name=name,
            per=tuple(map(field_named, self.per)),
            read_by=tuple(map(field_named, self.read_by or self.per)),
            window_us=self.window_us,
            where=self.where,
            fold=fold,
            operand=operand,
            is_held=is_held,
        )

    def _operand(self, time_field: str, is_used_as_number: bool) -> Operand | None:
        """A bare field is text, unless it is the amount, the time, or a `last` that is used as a number."""
        key, operand = self.fold_key, getattr(self, self.fold_key)
        named = operand.field if isinstance(operand, tree.NumberIn) else operand
        is_time = named in (tree.Field("transaction", "time"), tree.Field("transaction", time_field))
        if is_time and key not in ("sum", "mean", "stddev"):
            return tree.Time(None)
        is_number = (operand == tree.AMOUNT and key != "distinct") or (key == "last" and is_used_as_number)
        return tree.NumberIn(operand) if is_number and isinstance(operand, tree.Field) else operand


def expressions_of(entry: Entry, fold_key: str) -> Iterator[tuple[str, tree.Node]]:
    """Yield every expression of an entry, with the key under which it is written."""
    yield from (("per", name) for name in entry.per)
    yield from (("for", name) for name in entry.read_by)
    yield from ((key, node) for key, node in (("where", entry.where), (fold_key, entry.operand)) if node)
