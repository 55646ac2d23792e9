"""Parquet files. A row's number stands for its line, and a dotted name reaches into a struct."""

from collections.abc import Callable, Iterator, Mapping
from typing import IO

import pyarrow as pa
import pyarrow.parquet as parquet

from pipeline.errors import Place, RunError
from pipeline.records.header import locate
from pipeline.records.rows import Rows, Wanted
from pipeline.records.typed import flattened, plain_column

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
        header = flattened(self._parquet.schema_arrow.empty_table()).column_names
        self._names = {name: header[i] for name, i in locate(header, wanted, Place(file)).items()}

    def rows(self) -> Iterator[Rows]:
        done = 0
        try:
            for batch in self._parquet.iter_batches(_BATCH_ROWS, columns=sorted(set(self._names.values()))):
                table = flattened(pa.Table.from_batches([batch]))
                columns = {
                    name: plain_column(table[own].combine_chunks()) for name, own in self._names.items()
                }
                yield Rows(range(done + 1, done + 1 + len(table)), columns)
                done += len(table)
                self._progress(done / self._parquet.metadata.num_rows)
        except (pa.ArrowException, OSError) as error:
            raise RunError(f"{self._file}: cannot be read after row {done:,}: {error}") from None
