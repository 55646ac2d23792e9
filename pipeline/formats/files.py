"""Opening a file of records. Its first bytes, not its name, tell the format."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from pipeline.common.errors import RunError
from pipeline.formats.delimited import DelimitedTable
from pipeline.formats.json_array import JsonArrayTable
from pipeline.formats.json_records import JsonLinesTable
from pipeline.formats.parquet import ParquetTable
from pipeline.formats.source import ReadOptions, Source, Table
from pipeline.formats.workbook import WorkbookTable

FILE_FORMATS: list[type[Table]]
FILE_FORMATS = [ParquetTable, WorkbookTable, JsonArrayTable, JsonLinesTable, DelimitedTable]
"""The first format that recognises a file reads it."""


@contextmanager
def open_table(path: Path, reading: ReadOptions) -> Iterator[Table]:
    """Raises RunError if the file cannot be read, and ConfigError if its header lacks a required field."""
    with ExitStack() as opened:
        source = Source(path, opened, reading)
        if source.head.startswith((b"\x28\xb5\x2f\xfd", b"%PDF", b"7z\xbc\xaf")):
            raise RunError(f"{source.name}: is an archive or a PDF; unpack it, or export it as CSV")
        yield next(kind for kind in FILE_FORMATS if kind.recognises(source))(source)
