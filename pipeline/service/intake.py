"""From the partitions to one stream of decoded transactions."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from kafka.structs import TopicPartition

from graphstore.layout import BEGINNING
from pipeline.records.rows import Cause
from pipeline.service.decoding import RecordDecoder
from pipeline.service.member import Member, RebalancedError
from pipeline.service.merge import Merge
from pipeline.service.probe import Probe

BATCH_RECORDS = 4096
_WORTH_FETCHING_AHEAD = 1024
_HELD_PER_PARTITION = 8192
"""A partition that is this far ahead of the others is not fetched until they catch up."""


class Taken(NamedTuple):
    batch: pa.RecordBatch | None
    """Decoded, with the further columns partition, offset, turn_us, timestamp_ms and fetched_s."""
    rejected: list[tuple[Any, Cause]]


class Intake:
    """Records come in by partition, and go out in time order."""

    def __init__(self, decoder: RecordDecoder, lateness_us: int, member: Member, probe: Probe) -> None:
        self._member, self._probe, self._backlog = member, probe, False
        self._decoder, self._lateness_us = decoder, lateness_us
        self._merge = Merge()
        self._rejected: list[tuple[Any, Cause]] = []
        self._probed_at_us = BEGINNING
        self.partitions: list[TopicPartition] = []
        self.fetched: dict[TopicPartition, int] = {}
        """The next offset to fetch from each partition."""
        self.offsets: dict[TopicPartition, int] = {}
        """For each partition, the first offset that has not been taken."""

    def change_decoder(self, decoder: RecordDecoder) -> None:
        """Forget what is held back, to fetch and decode it again."""
        self._decoder, self._merge, self._rejected, self.fetched = decoder, Merge(), [], dict(self.offsets)
        self.start({})

    def start(self, offsets: Mapping[TopicPartition, int]) -> None:
        """Add these partitions, if any, and tell the consumer where each one is to go on."""
        self.partitions += offsets
        self.fetched |= offsets
        self.offsets |= offsets
        self._probe.partitions, self._probed_at_us = list(self.partitions), BEGINNING
        self._member.seek(self.fetched)

    def next(self, ends: Mapping[TopicPartition, int] | None = None) -> Taken:
        """What can go on now, after a moment's wait for records. Nothing from `ends` on is read."""
        if not self._backlog:
            self._fetch(ends)
        taken = self._take(ends)
        self._backlog = taken.batch is not None and len(taken.batch) == BATCH_RECORDS
        return taken

    def fetch_ahead(self) -> None:
        """Fetch and decode what the next call needs, if the broker is known to have it waiting."""
        waiting = sum(max(0, end - self.fetched.get(tp, end)) for tp, end in self._probe.ends.items())
        if waiting >= _WORTH_FETCHING_AHEAD and not self._backlog:
            with suppress(RebalancedError):  # The loop learns of that for itself.
                self._fetch(None)
                self._backlog = True

    def _fetch(self, ends: Mapping[TopicPartition, int] | None) -> None:
        polled = self._member.poll(self._to_pause(ends))
        positions = self._member.positions(self.partitions)
        if ends:
            polled = {tp: [r for r in records if r.offset < ends[tp]] for tp, records in polled.items()}
            positions = {tp: min(offset, ends[tp]) for tp, offset in positions.items()}
        self._add(polled)
        self.fetched |= positions

    def _to_pause(self, ends: Mapping[TopicPartition, int] | None) -> set[TopicPartition]:
        held = np.bincount(self._merge.column("partition"))
        ahead = {self.partitions[number] for number in np.flatnonzero(held > _HELD_PER_PARTITION)}
        return ahead | {
            partition for partition, end in (ends or {}).items() if self.fetched[partition] >= end
        }

    def _add(self, polled: Mapping[TopicPartition, Sequence[Any]]) -> None:
        fetched_s = time.perf_counter()
        records = [record for own in polled.values() for record in own]
        if not records:
            return
        batch, causes, _non_numbers = self._decoder.decode(records)
        origins = {
            "partition": np.repeat([*map(self.partitions.index, polled)], [*map(len, polled.values())]),
            "offset": np.array([record.offset for record in records]),
            "timestamp_ms": np.array([record.timestamp for record in records]),
            "fetched_s": np.full(len(records), fetched_s),
        }
        for name, values in origins.items():
            batch = batch.append_column(name, pa.array(np.delete(values, list(causes)) if causes else values))
        self._merge.add(batch)
        self._rejected += [(records[position], cause) for position, cause in causes.items()]
        self.fetched |= {partition: own[-1].offset + 1 for partition, own in polled.items() if own}

    def _take(self, ends: Mapping[TopicPartition, int] | None) -> Taken:
        count = self._count_ready(ends)
        batch = self._merge.take(count) if count else None

        held, offsets = self._merge.column("partition"), self._merge.column("offset")
        numbers, firsts = np.unique(held, return_index=True)
        waiting = [self.partitions[number] for number in numbers]
        self.offsets = self.fetched | dict(zip(waiting, offsets[firsts].tolist(), strict=True))

        rejected, self._rejected = self._rejected, []
        going: list[tuple[Any, Cause]] = []
        for record, cause in rejected:
            passed = record.offset < self.offsets[TopicPartition(record.topic, record.partition)]
            (going if passed else self._rejected).append((record, cause))
        return Taken(batch, going)

    def _count_ready(self, ends: Mapping[TopicPartition, int] | None) -> int:
        if len(self.partitions) == 1:
            return self._merge.ready((), BATCH_RECORDS)[0]
        count, turn_us = self._merge.ready(self._unread(ends), BATCH_RECORDS)
        # A partition that was at its end may have been written to since. Look again before stream time
        # moves so far that those records would be late.
        if count and not ends and turn_us > self._probed_at_us + self._lateness_us // 2:
            if not self._probe.refresh():
                return 0
            count, turn_us = self._merge.ready(self._unread(None), BATCH_RECORDS)
            self._probed_at_us = max(self._probed_at_us, turn_us)
        return count

    def _unread(self, ends: Mapping[TopicPartition, int] | None) -> list[int]:
        ends = ends or self._probe.ends
        return [i for i, tp in enumerate(self.partitions) if self.fetched[tp] < ends.get(tp, 0)]

    def lag(self) -> int:
        return sum(max(0, end - self.offsets.get(tp, end)) for tp, end in self._probe.ends.items())
