"""Merging partitions by transaction time, each in its own order."""

from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from graphstore.layout import BEGINNING, END
from graphstore.runtime.memory import Array, record_type
from pipeline.decoding.batches import as_numbers

ORIGIN = record_type(
    partition=np.int64,  # a small number that stands for it
    offset=np.int64,
    timestamp_ms=np.int64,  # as in `Record`
    fetched_s=np.float64,  # by `time.perf_counter()`
    turn_us=np.int64,  # the latest time on its partition so far, so that sorting by it reorders no partition
)

_MOST_RUNS = 64
_LONG_BATCH_US, _STRETCHES = 60 * 10**6, 64


class Fetched(NamedTuple):
    """Decoded transactions, and where each came from."""

    transactions: pa.RecordBatch
    origins: Array  # ORIGIN[]

    def part(self, start: int, stop: int | None = None) -> "Fetched":
        return Fetched(self.transactions[start:stop], self.origins[start:stop])

    def end_of_message(self, count: int) -> int:
        """Raise a count of transactions until it takes in the rest of the last one's message."""
        origins = self.origins
        while 0 < count < len(origins) and origins.item(count)[:2] == origins.item(count - 1)[:2]:
            count += 1
        return count

    def last_of_each_partition(self) -> list[tuple[int, int, int]]:
        """Return the partition, offset and turn of each partition's last transaction, in the batch's order.

        A batch of a backlog can be longer than the window, whose start must still be found in the topic. So
        a long batch is cut into stretches of time, and each partition has a last transaction in each.
        """
        partitions, turns_us = self.origins["partition"], self.origins["turn_us"]
        if (span_us := turns_us.item(-1) - turns_us.item(0)) > _LONG_BATCH_US:
            partitions = partitions * (_STRETCHES + 1) + (turns_us - turns_us[0]) // (
                span_us // _STRETCHES + 1
            )
        places = {partition: place for place, partition in enumerate(partitions.tolist())}
        lasts = map(self.origins.item, sorted(places.values()))
        return [(partition, offset, turn_us) for partition, offset, *_, turn_us in lasts]


class Merge:
    """Holds transactions back until no partition can still bring an earlier one."""

    def __init__(self) -> None:
        self._runs: list[Fetched] = []
        """Each is in the order of turns."""
        self._turns_us: dict[int, int] = {}
        self.held = Counter[int]()
        """How many transactions of each partition are held."""

    def add(self, fetched: Fetched, messages: Array | None = None) -> None:
        """Take in transactions that are grouped by partition, and give them their turns.

        Transactions with the same number in `messages` share the turn of their latest, and go out together,
        since an offset can be committed only past a whole message.
        """
        turns_us, times_us, start = fetched.origins["turn_us"], fetched.transactions["time_us"].to_numpy(), 0
        if messages is not None and len(messages):
            np.maximum.at(latest_us := np.full(messages[-1] + 1, BEGINNING), messages, times_us)
            times_us = latest_us[messages]
        for partition, count in Counter(fetched.origins["partition"].tolist()).items():
            own = turns_us[start : start + count]
            np.maximum(times_us[start : start + count], self._turns_us.get(partition, BEGINNING), out=own)
            self._turns_us[partition] = np.maximum.accumulate(own, out=own).item(-1)
            self._runs.append(fetched if count == len(turns_us) else fetched.part(start, start + count))
            self.held[partition] += count
            start += count
        if len(self._runs) > _MOST_RUNS + 2 * len(self.held):
            self._runs = [_merged(self._runs)]

    def reach_us(self, unread: Collection[int]) -> int:
        """Return the turn up to which transactions can go, since no `unread` partition can precede them."""
        latest_us = max((self._turns_us[partition] for partition in self.held), default=BEGINNING)
        return min(latest_us, min((self._turns_us.get(each, BEGINNING) for each in unread), default=END))

    def take(self, reach_us: int, limit: int) -> Fetched | None:
        """Remove and return the earliest transactions up to this turn, if any. `limit` cuts no message."""
        turns_us = [run.origins["turn_us"][:limit] for run in self._runs]
        counts = [int(own.searchsorted(reach_us, "right")) for own in turns_us]
        if sum(counts) > limit:
            ready_us = np.concatenate([own[:count] for own, count in zip(turns_us, counts, strict=True)])
            runs = np.repeat(np.arange(len(counts)), counts)[ready_us.argsort(kind="stable")[:limit]]
            counts = np.bincount(runs, minlength=len(counts)).tolist()
        going, staying = [], []
        for run, wanted in zip(self._runs, counts, strict=True):
            count = run.end_of_message(wanted)
            if count:
                going.append(run if count == len(run.origins) else run.part(0, count))
            if count < len(run.origins):
                staying.append(run.part(count) if count else run)
        if not going:
            return None
        self._runs, taken = staying, _merged(going)
        self.held = self.held - Counter(taken.origins["partition"].tolist()) if staying else Counter()
        return taken

    def put_back(self, rest: Fetched) -> None:
        """Hold the last part of what was taken again, so that it goes out first."""
        self._runs.insert(0, rest)
        self.held += Counter(rest.origins["partition"].tolist())


def _merged(runs: list[Fetched]) -> Fetched:
    if len(runs) == 1:
        return runs[0]
    origins = np.concatenate([run.origins.view(np.int64) for run in runs]).view(ORIGIN)  # This is quicker.
    order = origins["turn_us"].argsort(kind="stable")
    transactions = pa.concat_batches([run.transactions for run in runs])
    return Fetched(transactions.take(as_numbers(order)), origins.take(order))
