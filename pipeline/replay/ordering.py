"""Putting transactions in time order, and cutting them into batches."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa


def in_time_order(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Reads everything before it yields anything. Ties keep their order."""
    held = list(batches)
    times_us = np.concatenate([batch["time_us"].to_numpy() for batch in held] or [np.empty(0)])
    if np.all(times_us[:-1] <= times_us[1:]):
        yield from held
    else:
        yield pa.concat_batches(held).take(np.argsort(times_us, kind="stable"))


def at_most(size: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The same transactions in batches of up to `size`. None waits for a batch to fill."""
    for batch in batches:
        for start in range(0, len(batch), size):
            yield batch.slice(start, size)
