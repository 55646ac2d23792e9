"""Fields of a table that are not simply a column: JSON in a cell, and the first of several columns."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from pipeline.common.errors import ConfigError, Fault, quote
from pipeline.formats.field_paths import embedded
from pipeline.formats.header import column_choices
from pipeline.formats.picking import FieldPicker
from pipeline.formats.rows import TEXT, Rows, as_text
from pipeline.formats.wrappers import unwrapped


def with_fields_in_cells(rows: Rows, picker: FieldPicker) -> Rows:
    """Read a table's cells as the values of JSON are read. `rows` has the columns that `locate` chose."""
    if rows.objects is not None:
        return rows
    sources = {name: own for name in picker.needed if (own := list(_sources(name, rows)))}
    if not sources:
        return rows
    columns = {name: _cells(rows.columns[name]) for own in sources.values() for name in own}
    records = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    derived = picker.only(sources).pick(Rows(rows.lines, {}, rows.causes, records))
    rows.columns = {**rows.columns, **derived.columns}
    rows.typed |= derived.typed
    return rows


def check_paths_lead_into_json(rows: Rows, picker: FieldPicker, file: str) -> None:
    """Raise ConfigError for a required field, such as `time.day`, that lies in a column of plain values.

    The header alone cannot show that such a field is absent.
    """
    for name, field in picker.needed.items() if rows.objects is None else ():
        if field.required and name not in rows.columns and " or " not in name:
            columns = [rows.columns[each] for each in _sources(name, rows)]
            if columns and all(
                as_text(each).null_count < len(each) and not _may_hold_json(each) for each in columns
            ):
                raise ConfigError(Fault(field.place, f"{field.key}: {file} has no column {quote(name)}"))


def _sources(name: str, rows: Rows) -> Iterator[str]:
    """Yield the columns from which a field has to be picked. There are none if its own serves as it is."""
    if name not in rows.columns:
        yield from (
            column for choices in column_choices(name) for column in choices if column in rows.columns
        )
    elif _may_hold_json(rows.columns[name]):
        yield name


def _may_hold_json(column: pa.Array) -> bool:
    if column.type != TEXT:
        return False
    codes = bytes(column.buffers()[2] or b"")
    has_bracket = b"{" in codes or b"[" in codes  # This is far quicker to look for.
    return has_bracket and bool(pc.match_substring_regex(column, r"^\s*[{\[]").true_count)


def _cells(column: pa.Array) -> list[object]:
    """Return the texts of a column, but a wrapper as the object or array that it is."""
    cells = as_text(column).to_pylist()
    parsed = (embedded(cell) if cell else None for cell in cells)
    pairs = zip(cells, parsed, strict=True)
    return [value if value and unwrapped(value) is not value else cell for cell, value in pairs]
