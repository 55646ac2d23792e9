"""Merging partitions by transaction time, each in its own order."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from graphstore.layout import BEGINNING
from graphstore.runtime.jit import kernel
from graphstore.runtime.memory import Array, record_type
from pipeline.decoding.batches import as_numbers, numbers_of

ORIGIN = record_type(
    partition=np.int64,  # a small number that stands for it
    offset=np.int64,
    timestamp_ms=np.int64,  # as in `Record`
    fetched_s=np.float64,  # by `time.perf_counter()`
    turn_us=np.int64,  # the latest time on its partition so far, so that sorting by it reorders no partition
)

_STANDING = record_type(turn_us=np.int64, held=np.int64)
"""Of one partition: the turn of its last transaction, and how many of them are held."""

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

    def last_of_each_partition(self, partitions: int) -> list[tuple[int, int, int]]:
        """Return the partition, offset and turn of each partition's last transaction, in the batch's order.

        A batch of a backlog can be longer than the window, whose start must still be found in the topic. So
        a long batch is cut into stretches of time, and each partition has a last transaction in each.
        """
        places = np.empty(len(self.origins), np.int64)
        count = _find_lasts(self.origins, np.full(partitions, -1), places)
        lasts = map(self.origins.item, places[:count][::-1].tolist())
        return [(partition, offset, turn_us) for partition, offset, *_, turn_us in lasts]


class Merge:
    """Holds transactions back until no partition can still bring an earlier one."""

    def __init__(self, partitions: int) -> None:
        self._runs: list[Fetched] = []
        """Each is in the order of turns."""
        self._standings = np.empty(0, _STANDING)
        self.make_room(partitions)
        self.held: dict[int, int] = {}
        """How many transactions are held, of each partition that has any."""

    def add(self, fetched: Fetched, messages: Array | None = None) -> None:
        """Take in transactions, with each partition's in their order, and give them their turns.

        Transactions with the same number in `messages` share the turn of their latest, and go out together,
        since an offset can be committed only past a whole message.
        """
        if not len(fetched.origins):
            return
        times_us = numbers_of(fetched.transactions["time_us"], np.int64)
        if messages is not None:
            np.maximum.at(latest_us := np.full(messages[-1] + 1, BEGINNING), messages, times_us)
            times_us = latest_us[messages]
        is_sorted = _give_turns(fetched.origins, times_us, self._standings)
        self._runs.append(fetched if is_sorted else _sorted(fetched))
        self._note_held()
        if len(self._runs) > _MOST_RUNS + 2 * len(self.held):
            self._runs = [_merged(self._runs)]

    def make_room(self, partitions: int) -> None:
        """Expect partitions with numbers below this one."""
        more = np.zeros(partitions - len(self._standings), _STANDING)
        more["turn_us"] = BEGINNING
        self._standings = np.concatenate([self._standings, more])

    def reach_us(self, unread: Collection[int]) -> int:
        """Return the turn up to which transactions can go, since no `unread` partition can precede them."""
        turns_us = self._standings["turn_us"].tolist()
        latest_us: int = max((turns_us[partition] for partition in self.held), default=BEGINNING)
        return min([latest_us, *(turns_us[partition] for partition in unread)])

    def ready(self, reach_us: int) -> int:
        """Return how many transactions are held up to this turn."""
        return sum(int(run.origins["turn_us"].searchsorted(reach_us, "right")) for run in self._runs)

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
        _count_held(taken.origins, -1, self._standings)
        self._note_held()
        return taken

    def put_back(self, rest: Fetched) -> None:
        """Hold the last part of what was taken again, so that it goes out first."""
        self._runs.insert(0, rest)
        _count_held(rest.origins, 1, self._standings)
        self._note_held()

    def _note_held(self) -> None:
        self.held = {number: count for number, count in enumerate(self._standings["held"].tolist()) if count}


def _merged(runs: list[Fetched]) -> Fetched:
    if len(runs) == 1:
        return runs[0]
    origins = np.concatenate([run.origins.view(np.int64) for run in runs]).view(ORIGIN)  # This is quicker.
    return _sorted(Fetched(pa.concat_batches([run.transactions for run in runs]), origins))


def _sorted(fetched: Fetched) -> Fetched:
    order = fetched.origins["turn_us"].argsort(kind="stable")
    return Fetched(fetched.transactions.take(as_numbers(order)), fetched.origins.take(order))


@kernel
def _give_turns(origins: Array, times_us: Array, standings: Array) -> bool:
    """Give transactions their turns, and count them as held. Return whether the turns never fall."""
    is_sorted = True
    for i in range(len(origins)):
        standing = standings[origins[i].partition]
        origins[i].turn_us = standing.turn_us = max(standing.turn_us, times_us[i])
        standing.held += 1
        is_sorted &= i == 0 or origins[i - 1].turn_us <= origins[i].turn_us
    return is_sorted


@kernel
def _count_held(origins: Array, change: int, standings: Array) -> None:
    for origin in origins:
        standings[origin.partition].held += change


@kernel
def _find_lasts(origins: Array, stretches: Array, places: Array) -> int:
    """List the places of the last transactions of each partition in each stretch, backwards. Count them.

    `stretches` begins as -1 for each partition, and keeps the stretch in which it was last met.
    """
    first_us, count = origins[0].turn_us, 0
    span_us = origins[len(origins) - 1].turn_us - first_us
    stretch_us = span_us // (_STRETCHES if span_us > _LONG_BATCH_US else 1) + 1
    for i in range(len(origins) - 1, -1, -1):
        stretch = (origins[i].turn_us - first_us) // stretch_us
        if stretches[origins[i].partition] != stretch:
            stretches[origins[i].partition], places[count] = stretch, i
            count += 1
    return count


def warm_up_merging() -> None:
    merge = Merge(1)
    merge.add(one := Fetched(pa.record_batch({"time_us": [0]}), np.zeros(1, ORIGIN)))
    merge.take(0, 1)
    one.last_of_each_partition(1)
