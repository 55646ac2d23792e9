"""Parquet files. A row's number stands for its line, and a dotted name reaches into a struct."""

from collections.abc import Callable, Iterator, Mapping
from typing import IO

import pyarrow as pa
import pyarrow.parquet as parquet

from pipeline.errors import Place, RunError
from pipeline.records.header import locate
from pipeline.records.rows import TEXT, Rows, Wanted

_BATCH_ROWS = 32_768


class ParquetTable:
    decimal_comma_likely = False

    def __init__(
        self, source: IO[bytes], file: str, wanted: Mapping[str, Wanted], progress: Callable[[float], None]
    ) -> None:
        self._file, self._progress = file, progress
        try:
            self._parquet = parquet.ParquetFile(source)
        except (pa.ArrowException, OSError) as error:
            raise RunError(f"{file}: is not a whole Parquet file: {error}") from None
        header = _flattened(self._parquet.schema_arrow.empty_table()).column_names
        self._names = {name: header[i] for name, i in locate(header, wanted, Place(file)).items()}

    def rows(self) -> Iterator[Rows]:
        done = 0
        try:
            for batch in self._parquet.iter_batches(_BATCH_ROWS, columns=sorted(set(self._names.values()))):
                table = _flattened(pa.Table.from_batches([batch]))
                columns = {name: _plain(table[own].combine_chunks()) for name, own in self._names.items()}
                yield Rows(range(done + 1, done + 1 + len(table)), columns)
                done += len(table)
                self._progress(done / self._parquet.metadata.num_rows)
        except (pa.ArrowException, OSError) as error:
            raise RunError(f"{self._file}: cannot be read after row {done:,}: {error}") from None


def _flattened(table: pa.Table) -> pa.Table:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _plain(column: pa.Array) -> pa.Array:
    """A column of a type that the decoder knows: numbers, times, or text."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if (
        pa.types.is_integer(kind)
        or pa.types.is_floating(kind)
        or pa.types.is_decimal(kind)
        or pa.types.is_temporal(kind)
    ):
        return column
    if pa.types.is_boolean(kind) or pa.types.is_string(kind) or kind == TEXT:
        return column.cast(TEXT)
    return pa.array([None if value is None else _spelled(value) for value in column.to_pylist()], TEXT)


def _spelled(value: object) -> str:
    if not isinstance(value, bytes):
        return str(value)
    text = value.decode(errors="surrogateescape")
    return text if text.isprintable() else f"0x{value.hex()}"
