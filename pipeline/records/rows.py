"""Records as every source hands them on: split into fields, but not yet understood."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from pipeline.errors import Place

TEXT = pa.large_string()


Reason: TypeAlias = Literal[
    "empty record",
    "too large",
    "nested too deeply",
    "not JSON",
    "not a JSON object",
    "not a single value",
    "unclosed quote",
    "wrong number of fields",
    "no source",
    "no target",
    "no time",
    "id too long",
    "unreadable time",
    "unreadable amount",
    "time in the future",
    "not an alert",
    "cannot be decoded",
]


class Cause(NamedTuple):
    """Why a record is rejected."""

    reason: Reason
    """To count by. It holds nothing from the record."""
    detail: str
    """What was wrong with this record and, where a setting would help, which."""


class Wanted(NamedTuple):
    """A field that the configuration refers to."""

    place: Place  # where it does
    key: str  # the setting that does
    required: bool  # whether a table without it is refused


OPTIONAL = Wanted(Place(""), "", False)
"""For a field that no setting asks for."""


@dataclass
class Rows:
    """Consecutive records of one source, with a position for each, readable or not."""

    lines: Sequence[int]
    """Where each record starts in its source."""
    columns: Mapping[str, pa.Array]
    """The wanted fields that the source has. They hold text, unless the source has types of its own."""
    causes: dict[int, Cause] = field(default_factory=dict)
    """The positions of the records that could not be split into fields."""
    objects: Sequence[dict[str, Any]] | None = None
    """The whole records, if they are JSON."""

    def names(self) -> list[str]:
        """The names that the first records have, dotted where they are nested."""
        if self.objects is None:
            return list(self.columns)
        return list(dict.fromkeys(path for record in self.objects[:20] for path in _paths(record)))


def _paths(record: dict[str, Any], depth: int = 4) -> Iterator[str]:
    for key, value in record.items():
        if isinstance(value, dict) and depth:
            yield from (f"{key}.{path}" for path in _paths(value, depth - 1))
        else:
            yield key


class Table(Protocol):
    """An open file of records."""

    decimal_comma_likely: bool

    def rows(self) -> Iterator[Rows]:
        """All the records, in order. It can be called once."""


def as_text(column: pa.Array) -> pa.Array:
    """A column as text without outer spaces. What is empty becomes null."""
    if pa.types.is_floating(column.type):  # Arrow would write the id 12345678901 with an exponent.
        whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 2.0**53))
        column = pc.if_else(whole, column.cast(pa.int64(), safe=False).cast(TEXT), column.cast(TEXT))
    text = pc.utf8_trim_whitespace(column.cast(TEXT))
    if pc.min(pc.binary_length(text)).as_py() == 0:
        return pc.if_else(pc.equal(text, ""), None, text)
    return text


def joined(rows: Rows, names: Sequence[str], separator: str) -> pa.Array:
    """Some fields as one text, which is null where any of them is missing."""
    if any(name not in rows.columns for name in names):
        return pa.nulls(len(rows.lines), TEXT)
    parts = [as_text(rows.columns[name]) for name in names]
    return parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*parts, pa.scalar(separator, TEXT))


def text_column(field: str) -> str:
    """The column of a decoded batch that has the text of a field that a rule names."""
    return f"text:{field}"


def number_column(field: str) -> str:
    return f"number:{field}"
