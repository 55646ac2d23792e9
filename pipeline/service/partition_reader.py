"""From the partitions to one stream of decoded transactions."""

import time
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from graphstore.layout import BEGINNING, END
from pipeline.broker.types import Offsets, Partition, Record
from pipeline.formats.rows import Cause
from pipeline.service.decoding import RecordDecoder
from pipeline.service.fetcher import Fetcher
from pipeline.service.merge import Merge
from pipeline.service.monitor import TopicMonitor

BATCH_RECORDS = 4096
_WORTH_FETCHING_AHEAD = 1024
_HELD_PER_PARTITION = 8192
"""A partition that is this far ahead of the others is not fetched until they catch up."""


class ReadResult(NamedTuple):
    batch: pa.RecordBatch | None
    """Decoded, with the further columns partition, offset, turn_us, timestamp_ms and fetched_s."""
    rejected: list[tuple[Record, Cause]]


class PartitionReader:
    """Records come in by partition, and go out in time order."""

    def __init__(
        self, decoder: RecordDecoder, lateness_us: int, fetcher: Fetcher, monitor: TopicMonitor
    ) -> None:
        self._fetcher, self._monitor, self._backlog = fetcher, monitor, False
        self._decoder, self._lateness_us = decoder, lateness_us
        self._merge = Merge()
        self._rejected: list[tuple[Record, Cause]] = []
        self._looked_at_us = BEGINNING
        self._numbers: dict[Partition, int] = {}
        self.partitions: list[Partition | None] = []
        """What the numbers in the `partition` column stand for. None is a partition of a deleted topic."""
        self.offsets: Offsets = {}
        """For each partition, the first offset that has not been taken."""

    def add(self, offsets: Offsets) -> None:
        """Read these partitions too, from these offsets on."""
        for partition in offsets:
            self._numbers[partition] = len(self.partitions)
            self.partitions.append(partition)
        self.offsets = self.offsets | offsets
        self._looked_at_us = BEGINNING
        self._fetcher.start(self._fetcher.positions | offsets)

    def remove(self, partitions: Collection[Partition]) -> None:
        """Stop reading these partitions. What has been fetched from them still goes out."""
        for partition in partitions:
            self.partitions[self._numbers.pop(partition)] = None
        self.offsets = {each: self.offsets[each] for each in self._numbers}
        self._fetcher.start({each: self._fetcher.positions[each] for each in self._numbers})

    def change_decoder(self, decoder: RecordDecoder) -> None:
        """Forget what is held back, to fetch and decode it again."""
        self._decoder, self._merge, self._rejected = decoder, Merge(), []
        self._looked_at_us = BEGINNING
        self._fetcher.start(self.offsets)

    def next(self) -> ReadResult:
        """Return what can go on now, after a moment's wait for records."""
        if not self._backlog:
            self._fetch()
        taken = self._take()
        self._backlog = taken.batch is not None and len(taken.batch) == BATCH_RECORDS
        return taken

    def fetch_ahead(self) -> None:
        """Fetch and decode what the next call needs, if the broker is known to have it waiting."""
        if sum(self._fetcher.waiting().values()) >= _WORTH_FETCHING_AHEAD and not self._backlog:
            self._fetch()
            self._backlog = True

    def _fetch(self) -> None:
        held = np.bincount(self._merge.column("partition"))
        ahead = (self.partitions[number] for number in np.flatnonzero(held > _HELD_PER_PARTITION))
        self._hold(self._fetcher.fetch(set(filter(None, ahead))))

    def _hold(self, fetched: Mapping[Partition, Sequence[Record]]) -> None:
        fetched_s = time.perf_counter()
        records = [record for own in fetched.values() for record in own]
        if not records:
            return
        batch, causes, _non_numbers = self._decoder.decode(records)
        origins = {
            "partition": np.repeat([self._numbers[each] for each in fetched], [*map(len, fetched.values())]),
            "offset": np.array([record.offset for record in records]),
            "timestamp_ms": np.array([record.timestamp for record in records]),
            "fetched_s": np.full(len(records), fetched_s),
        }
        for name, values in origins.items():
            batch = batch.append_column(name, pa.array(np.delete(values, list(causes)) if causes else values))
        self._merge.add(batch)
        self._rejected += [(records[position], cause) for position, cause in causes.items()]

    def _take(self) -> ReadResult:
        count = self._count_ready()
        batch = self._merge.take(count) if count else None

        numbers, firsts = np.unique(self._merge.column("partition"), return_index=True)
        first_held = zip(numbers.tolist(), self._merge.column("offset")[firsts].tolist(), strict=True)
        held = {each: offset for number, offset in first_held if (each := self.partitions[number])}
        self.offsets = self._fetcher.positions | held

        rejected, self._rejected = self._rejected, []
        going: list[tuple[Record, Cause]] = []
        for record, cause in rejected:
            passed = record.offset < held.get(Partition(record.topic, record.partition), END)
            (going if passed else self._rejected).append((record, cause))
        return ReadResult(batch, going)

    def _count_ready(self) -> int:
        if len(self.partitions) == 1:
            return self._merge.ready((), BATCH_RECORDS)[0]
        count, turn_us = self._merge.ready(self._unread(), BATCH_RECORDS)
        # A partition that was at its end may have been written to since. Look again before stream time
        # moves so far that those records would be late.
        if count and not self._fetcher.limits and turn_us > self._looked_at_us + self._lateness_us // 2:
            if not self._monitor.refresh():
                return 0
            count, turn_us = self._merge.ready(self._unread(), BATCH_RECORDS)
            self._looked_at_us = max(self._looked_at_us, turn_us)
        return count

    def _unread(self) -> list[int]:
        return [self._numbers[partition] for partition in self._fetcher.waiting()]
