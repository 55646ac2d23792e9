"""Merging partitions by transaction time, each in its own order."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa

from graphstore.layout import BEGINNING, END
from graphstore.runtime.memory import Array


class Merge:
    """Holds transactions back until no partition can still bring an earlier one.

    Partitions are small numbers, in a batch's `partition` column. A transaction's *turn* is the latest
    time on its partition so far, so that sorting by turn never reorders a partition.
    """

    def __init__(self) -> None:
        self._held: pa.RecordBatch | None = None  # by turn
        self._turns_us: dict[int, int] = {}

    def __len__(self) -> int:
        return 0 if self._held is None else len(self._held)

    def add(self, batch: pa.RecordBatch) -> None:
        partitions, turns_us = batch["partition"].to_numpy(), batch["time_us"].to_numpy().copy()
        for partition in np.unique(partitions).tolist():
            own = partitions == partition
            running = np.maximum.accumulate(turns_us[own]).clip(self._turns_us.get(partition, BEGINNING))
            turns_us[own], self._turns_us[partition] = running, int(running[-1])
        batch = batch.append_column("turn_us", pa.array(turns_us))
        if self:
            batch = pa.concat_batches([self._held, batch])
            turns_us = batch["turn_us"].to_numpy()
        in_order = np.all(turns_us[:-1] <= turns_us[1:])
        self._held = batch if in_order else batch.take(np.argsort(turns_us, kind="stable"))

    def ready(self, unread: Collection[int], limit: int) -> tuple[int, int]:
        """Return how many transactions no `unread` partition can still precede, and the turn of the last."""
        bound_us = min((self._turns_us.get(partition, BEGINNING) for partition in unread), default=END)
        turns_us = self.column("turn_us")
        count = min(limit, int(np.searchsorted(turns_us, bound_us, "right")))
        return count, int(turns_us[count - 1]) if count else BEGINNING

    def take(self, count: int) -> pa.RecordBatch:
        assert self._held is not None
        taken, self._held = self._held[:count], self._held[count:]
        return taken

    def column(self, name: str) -> Array:
        """One integer column of what is still held."""
        values: Array = np.empty(0, np.int64) if self._held is None else self._held[name].to_numpy()
        return values
