"""Converting batches of transactions between Arrow's columns and the store's, mostly without copying."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from graphstore.runtime.columns import Texts, Transactions
from graphstore.runtime.memory import Array
from pipeline.formats.rows import TEXT


class Extent(NamedTuple):
    """How much a whole input holds."""

    rows: int
    span_us: int


def to_store(batch: pa.RecordBatch) -> Transactions:
    """A decoded batch as the store takes it."""
    fields = batch["fields"] if "fields" in batch.schema.names else None
    return Transactions(
        id=texts_of(batch["id"]),
        source=texts_of(batch["source"]),
        target=texts_of(batch["target"]),
        time_us=numbers_of(batch["time_us"], np.int64),
        amount=numbers_of(batch["amount"], np.float64),
        fields=repeated("", len(batch)) if fields is None else texts_of(fields),
    )


def runs_of(batch: pa.RecordBatch) -> Iterator[tuple[int, pa.RecordBatch, bool]]:
    """Cut a batch wherever `retracted` changes. Yield each run's start, the run, and whether it retracts."""
    if "retracted" not in batch.schema.names or not batch["retracted"].true_count:
        yield 0, batch, False
        return
    retracted = batch["retracted"].to_numpy(zero_copy_only=False)
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(retracted)) + 1).tolist(), len(batch)]):
        yield start, batch[start:stop], bool(retracted[start])


def from_store(transactions: Transactions) -> pa.RecordBatch:
    """The reverse of `to_store`."""
    columns = [as_column(part) if isinstance(part, Texts) else pa.array(part) for part in transactions]
    return pa.RecordBatch.from_arrays(columns, Transactions._fields)


def serialized(batch: pa.RecordBatch) -> pa.Buffer:
    """As an Arrow IPC stream."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as stream:
        stream.write_batch(batch)
    return sink.getvalue()


def deserialized(data: pa.Buffer | bytes) -> pa.RecordBatch:
    return pa.ipc.open_stream(data).read_next_batch()


def texts_of(column: pa.Array) -> Texts:
    """Return a view of a TEXT column that has no nulls."""
    _validity, offsets, data = column.buffers()
    starts = np.frombuffer(offsets, np.int64, len(column) + 1, 8 * column.offset)
    return Texts(_writable(starts), _writable(np.frombuffer(data, np.uint8)))


def repeated(text: str, count: int) -> Texts:
    """Return a column that has the same text in every row."""
    encoded = bytearray(text.encode())
    return Texts(np.arange(count + 1) * len(encoded), np.frombuffer(encoded * count, np.uint8))


def as_column(texts: Texts) -> pa.Array:
    """The reverse of `texts_of`."""
    return pa.Array.from_buffers(TEXT, len(texts.offsets) - 1, [None, *map(pa.py_buffer, texts)])


def numbers_of(column: pa.Array, dtype: type[np.int64] | type[np.float64]) -> Array:
    """Return a view of a column of 64-bit numbers that has no nulls."""
    return _writable(np.frombuffer(column.buffers()[1], dtype, len(column), 8 * column.offset))


def _writable(array: Array) -> Array:
    """Copy a read-only array. To numba it is another type, for which every kernel would compile again."""
    return array if array.flags.writeable else array.copy()
