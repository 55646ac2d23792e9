"""The first records of a source whose fields are not known."""

from pipeline.formats.cells import with_fields_in_cells
from pipeline.formats.field_paths import paths_in
from pipeline.formats.files import Input, open_table
from pipeline.formats.header import EVERYTHING
from pipeline.formats.picking import FieldPicker
from pipeline.formats.rows import OPTIONAL, Rows, as_text
from pipeline.formats.source import FileSettings, ReadOptions


def field_names(rows: Rows, records: int = 20) -> list[str]:
    """Return the names of the fields of the first records, with dots where they are nested."""
    if rows.objects is None:
        return list(rows.columns)
    return list(dict.fromkeys(path for record in rows.objects[:records] for path in paths_in(record)))


def with_all_fields(rows: Rows, settings: FileSettings) -> Rows:
    """Give rows a column for each of the fields that the first of them have, in records or in cells."""
    if rows.objects is None:
        firsts = {name: as_text(column).drop_null()[:1].to_pylist() for name, column in rows.columns.items()}
        paths = paths_in({name: cells[0] for name, cells in firsts.items() if cells})
        return with_fields_in_cells(rows, FieldPicker(dict.fromkeys(paths, OPTIONAL), settings.decimal))
    needed = dict.fromkeys(field_names(rows, 500), OPTIONAL)
    return FieldPicker(needed, settings.decimal).pick(rows)


def first_rows(source: Input, settings: FileSettings) -> Rows:
    """Return a source's first records with all their columns. Raises RunError if it cannot be read."""
    with open_table(source, ReadOptions({EVERYTHING: OPTIONAL}, settings)) as table:
        return with_all_fields(next((rows for rows in table.rows if rows.lines), Rows([], {})), settings)
