"""Transactions in the form in which they go to workers and into the log."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import ray

from detectors.rules.edge_columns import Values
from graphstore.runtime.memory import Array
from graphstore.store import NO_FIELDS
from pipeline.decoding.batches import deserialized, from_store, serialized, to_store
from pipeline.formats.rows import number_column

_WORTH_STORING_BYTES = 100_000


class PackedBatch(NamedTuple):
    data: pa.Buffer  # Pickled, a slice of a batch would carry all that it is a slice of.
    values: Values
    compared: tuple[bool, ...]  # as for `Store.insert`. An array would come out of Ray read-only.

    def rows(self) -> pa.RecordBatch:
        return deserialized(self.data)

    def compared_fields(self) -> Array:
        return np.array(self.compared, np.bool_)


def packed(rows: pa.RecordBatch, values: Values, compared: Array = NO_FIELDS) -> Any:
    """Serialize a batch. A large one goes into Ray's object store, so that the workers share one copy."""
    packed_batch = PackedBatch(serialized(rows), values, tuple(compared.tolist()))
    return ray.put(packed_batch) if len(packed_batch.data) > _WORTH_STORING_BYTES else packed_batch


def in_store_columns(run: pa.RecordBatch, exact: Array | None = None) -> pa.RecordBatch:
    """Convert a run to the store's columns, with `retracted`, `exact` and the numbers of its fields.

    Give `exact` for retractions, as in `Window.remove`.
    """
    rows = from_store(to_store(run))
    rows = rows.append_column("retracted", pa.array(np.full(len(run), exact is not None)))
    rows = rows.append_column("exact", rows["retracted"] if exact is None else pa.array(exact))
    for name in run.schema.names:
        if name.startswith(number_column("")):
            rows = rows.append_column(name, run[name])
    return rows


def with_places(rows: pa.RecordBatch, places: Array, now_us: Array) -> pa.RecordBatch:
    """Add each row's `place` in its batch, and the stream time just after its arrival."""
    return rows.append_column("place", pa.array(places)).append_column("now_us", pa.array(now_us))
