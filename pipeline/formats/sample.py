"""The first records of a file whose columns are not known."""

from dataclasses import replace
from pathlib import Path

from pipeline.formats.files import open_table
from pipeline.formats.header import EVERYTHING
from pipeline.formats.json_records import JsonReader
from pipeline.formats.rows import OPTIONAL, Rows
from pipeline.formats.source import FileSettings, ReadOptions


def first_rows(path: Path, settings: FileSettings) -> Rows:
    """Return a file's first records with all their columns. Raises RunError if it cannot be read."""
    with open_table(path, ReadOptions({EVERYTHING: OPTIONAL}, settings)) as table:
        rows = next((rows for rows in table.rows() if rows.lines), Rows([], {}))
    if rows.objects is None:
        return rows
    reader = JsonReader(dict.fromkeys(rows.names(), OPTIONAL), settings.decimal)
    return replace(reader.pick(rows.objects, rows.lines, rows.causes), objects=None)
