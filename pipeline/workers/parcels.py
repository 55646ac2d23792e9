"""Transactions in the form in which they go to workers and into the history."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import ray

from detectors.facts import Values
from graphstore.layout import END
from graphstore.memory import Array
from graphstore.store import Store
from graphstore.table import hash_texts
from pipeline.batches import deserialized, from_store, serialized, texts_of, to_store
from pipeline.records.rows import number_column

_WORTH_STORING_BYTES = 100_000


class Parcel(NamedTuple):
    data: pa.Buffer  # Pickled, a slice of a batch would carry all that it is a slice of.
    values: Values

    def rows(self) -> pa.RecordBatch:
        return deserialized(self.data)


def packed(rows: pa.RecordBatch, values: Values) -> Any:
    """A Parcel; or, if that is large, a reference that Ray turns into it, so that workers share one copy."""
    parcel = Parcel(serialized(rows), values)
    return ray.put(parcel) if len(parcel.data) > _WORTH_STORING_BYTES else parcel


def travelling(run: pa.RecordBatch, exact: Array | None = None) -> pa.RecordBatch:
    """A run in the store's columns, with `retracted` and `exact`, and its fields' numbers as they were read.

    Give `exact` for retractions. One is exact if it met its equal, which may be on another worker, or may
    have expired by the time that a window is restored. It then removes nothing but that.
    """
    rows = from_store(to_store(run))
    rows = rows.append_column("retracted", pa.array(np.full(len(run), exact is not None)))
    rows = rows.append_column("exact", rows["retracted"] if exact is None else pa.array(exact))
    for name in run.schema.names:
        if name.startswith(number_column("")):
            rows = rows.append_column(name, run[name])
    return rows


def with_places(rows: pa.RecordBatch, places: Array, now_us: Array) -> pa.RecordBatch:
    """With each one's `place` in its batch, and the stream time once it had arrived."""
    return rows.append_column("place", pa.array(places)).append_column("now_us", pa.array(now_us))


def repeats(run: pa.RecordBatch) -> Array:
    """Which rows equal an earlier one. A hash finds the few that can, and a store decides."""
    codes, found = run["time_us"].to_numpy().copy(), np.zeros(len(run), np.bool_)
    hash_texts(texts_of(run["id"]), codes)
    ordered = np.sort(codes)
    if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        suspects = np.flatnonzero(np.isin(codes, repeated))
        found[suspects] = Store(END // 2).insert(to_store(run.take(suspects)))["edge"] == 0
    return found
