"""The first records of a file whose columns are not known."""

from dataclasses import replace
from pathlib import Path

from pipeline.records.files import Reading, open_table
from pipeline.records.header import EVERYTHING
from pipeline.records.json_records import JsonReader
from pipeline.records.rows import OPTIONAL, Rows
from pipeline.settings.input import InputSettings


def first_rows(path: Path, settings: InputSettings) -> Rows:
    """With every column that they have. Raises RunError if the file cannot be read."""
    with open_table(path, Reading({EVERYTHING: OPTIONAL}, settings)) as table:
        rows = next((rows for rows in table.rows() if rows.lines), Rows([], {}))
    if rows.objects is None:
        return rows
    reader = JsonReader(dict.fromkeys(rows.names(), OPTIONAL), settings.decimal)
    return replace(reader.pick(rows.objects, rows.lines, rows.causes), objects=None)
