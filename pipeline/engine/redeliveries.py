"""Telling which rows of a run repeat earlier ones, without the window's store."""

import numpy as np
import pyarrow as pa

from graphstore.clock import Clock
from graphstore.runtime.hash_table import hash_texts
from graphstore.runtime.memory import Array
from graphstore.store import NO_FIELDS, Store
from pipeline.decoding.batches import EXACT, flags, texts_of, to_store


def mark_redeliveries(
    run: pa.RecordBatch, clock: Clock, now_us: Array | None = None, compared: Array = NO_FIELDS
) -> Array:
    """Mark the redeliveries of earlier rows of a run. A hash finds candidates, and a store decides."""
    codes, found = run["time_us"].to_numpy().copy(), np.zeros(len(run), np.bool_)
    hash_texts(texts_of(run["id"]), codes)
    ordered = np.sort(codes)
    if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        suspects = np.flatnonzero(np.isin(codes, repeated))
        store = Store(int(clock.window["retention_us"][0]))
        store.clock.forget_before(clock.horizon_us)
        at_us = np.full(len(run), clock.stream_time_us) if now_us is None else now_us
        found[suspects] = store.insert(to_store(run.take(suspects)), at_us[suspects], compared)["edge"] == 0
    return found


def meets_its_equal(retractions: pa.RecordBatch, held: Array, clock: Clock) -> Array:
    """Mark the retractions of a run that equal a held transaction, and so remove only that.

    `held` says which have an equal in the window. Of two equal retractions only the first is marked, since
    the transaction is gone when the second comes. `Window.remove` calls the marked ones `exact`.
    """
    return np.asarray(flags(retractions, EXACT) | (held & ~mark_redeliveries(retractions, clock)))
