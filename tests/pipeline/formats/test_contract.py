"""What every format of files and of messages has to do. A new format needs a writer here."""

import gzip
import io
import json

import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from pipeline.formats.files import FILE_FORMATS, open_table
from pipeline.formats.messages import MESSAGE_FORMATS, message_reader
from pipeline.formats.rows import OPTIONAL, as_text
from pipeline.formats.source import ReadOptions
from pipeline.settings.input import InputSettings

RECORDS = [
    {"payer": "007", "memo": "caf\u00e9", "other": "x"},
    {"payer": "9" * 19, "memo": None, "other": "y"},
]
NEEDED = {"payer": OPTIONAL._replace(required=True), "memo": OPTIONAL, "absent": OPTIONAL}
EXPECTED = {"payer": ["007", "9" * 19], "memo": ["caf\u00e9", None]}


def as_parquet(records):
    parquet.write_table(pa.Table.from_pylist(records), file := io.BytesIO())
    return file.getvalue()


def as_workbook(records):
    book = openpyxl.Workbook()
    for row in (records[0], *(record.values() for record in records)):
        book.active.append(list(row))
    book.save(file := io.BytesIO())
    return file.getvalue()


def as_csv(records):
    rows = (records[0], *(record.values() for record in records))
    return "".join(",".join(cell or "" for cell in row) + "\n" for row in rows).encode()


FILE_WRITERS = {
    "ParquetTable": as_parquet,
    "WorkbookTable": as_workbook,
    "JsonArrayTable": lambda records: json.dumps(records, indent=1).encode(),
    "JsonLinesTable": lambda records: "\n".join(map(json.dumps, records)).encode(),
    "DelimitedTable": as_csv,
}
MESSAGE_WRITERS = {"json": lambda record: json.dumps(record).encode()}


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "compressed"])
@pytest.mark.parametrize("kind", FILE_FORMATS, ids=lambda kind: kind.__name__)
def test_a_file_is_known_by_its_content_and_gives_just_the_needed_fields_as_written(tmp_path, kind, pack):
    (path := tmp_path / "no-ending").write_bytes(pack(FILE_WRITERS[kind.__name__](RECORDS)))
    with open_table(path, ReadOptions(NEEDED, InputSettings())) as table:
        parts = list(table.rows())
    assert type(table) is kind
    lines = [line for rows in parts for line in rows.lines]
    assert (len(lines), 0 < lines[0] < lines[1], [rows.causes for rows in parts if rows.causes]) == (
        2,
        True,
        [],
    )
    found = {name: [] for rows in parts for name in rows.columns}
    for rows in parts:
        for name, values in found.items():
            values += as_text(rows.columns.get(name, pa.nulls(len(rows.lines)))).to_pylist()
    assert found == EXPECTED


@pytest.mark.parametrize("name", MESSAGE_FORMATS)
def test_a_bad_message_has_a_cause_and_costs_no_other(name):
    first, second = map(MESSAGE_WRITERS[name], RECORDS)
    rows = message_reader(NEEDED, None, name).parse([first, None, second[:-3], b"\xff" * 9, second], range(5))
    assert (list(rows.lines), sorted(rows.causes)) == ([0, 1, 2, 3, 4], [1, 2, 3])
    assert {
        name: as_text(column).take([0, 4]).to_pylist() for name, column in rows.columns.items()
    } == EXPECTED
