"""Reading a stretch of some topics once, from outside the group and without a commit."""

import heapq
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from operator import attrgetter
from typing import NamedTuple

from pipeline.broker.errors import UnavailableError
from pipeline.broker.interface import PATIENCE_S, POLL_RECORDS, Broker, Reader
from pipeline.broker.types import Offsets, Partition
from pipeline.common.errors import RunError
from pipeline.common.record import Record

_MOST_WAITING = 4 * POLL_RECORDS
"""A partition that is this far ahead of the merge is paused."""


class Stretch(NamedTuple):
    starts: Offsets
    stops: Offsets

    @property
    def size(self) -> int:
        return sum(max(0, stop - self.starts[partition]) for partition, stop in self.stops.items())


def find_stretch(
    broker: Broker, topics: Sequence[str], since_ms: int | None, until_ms: int | None, latest: int | None
) -> Stretch:
    """Find the records with timestamps in this range, inclusive, or only about the `latest` of them.

    Raises BrokerError, or RunError if a topic does not exist.
    """
    with closing(broker.admin()) as admin:
        found = admin.topics(dict.fromkeys(topics, "Read"))
        if missing := [name for name in topics if name not in found]:
            raise RunError(f"the topic {missing[0]} does not exist")
        partitions = sorted(partition for topic in found.values() for partition in topic.partitions)
        ends = admin.ends(partitions)
        starts = (
            admin.beginnings(partitions)
            if since_ms is None
            else ends | admin.offsets_at(partitions, since_ms)
        )
        later = {} if until_ms is None else admin.offsets_at(partitions, until_ms + 1)
    stops = {
        partition: min(ends[partition], later.get(partition, ends[partition])) for partition in partitions
    }
    if latest:
        share = max(1, latest // max(1, sum(stop > starts[each] for each, stop in stops.items())))
        starts = {partition: max(starts[partition], stop - share) for partition, stop in stops.items()}
    return Stretch(starts, stops)


def read_stretch(broker: Broker, stretch: Stretch, progress: Callable[[float], None]) -> Iterator[Record]:
    """Yield its records by their timestamps, each partition in its own order. Raises BrokerError."""
    with closing(broker.reader()) as reader:
        partitions = _Partitions(reader, stretch, progress)
        yield from heapq.merge(*map(partitions.records_of, partitions.waiting), key=attrgetter("timestamp"))


class _Partitions:
    """Hands out the records of each partition apart, although they are all fetched together."""

    def __init__(self, reader: Reader, stretch: Stretch, progress: Callable[[float], None]) -> None:
        self._reader, self._stretch, self._progress = reader, stretch, progress
        self.waiting = {
            each: deque[Record]() for each, stop in stretch.stops.items() if stretch.starts[each] < stop
        }
        reader.start({partition: stretch.starts[partition] for partition in self.waiting})

    def records_of(self, partition: Partition) -> Iterator[Record]:
        waiting = self.waiting[partition]
        while waiting or not self._is_fetched(partition):
            if waiting:
                yield waiting.popleft()
            else:
                self._fetch_more_of(partition)

    def _is_fetched(self, partition: Partition) -> bool:
        return self._reader.positions[partition] >= self._stretch.stops[partition]

    def _fetch_more_of(self, wanted: Partition) -> None:
        reader, stops, deadline = self._reader, self._stretch.stops, time.monotonic() + PATIENCE_S
        before = reader.positions[wanted]
        while reader.positions[wanted] == before:
            paused = {
                each
                for each, own in self.waiting.items()
                if len(own) > _MOST_WAITING or self._is_fetched(each)
            }
            try:
                for partition, records in reader.poll(paused).items():
                    self.waiting[partition] += (
                        record for record in records if record.offset < stops[partition]
                    )
                if reader.positions[wanted] == before and time.monotonic() > deadline:
                    raise UnavailableError(f"{wanted} has records that do not arrive")
            except UnavailableError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.25)
        self._progress(1 - Stretch(stops | reader.positions, stops).size / self._stretch.size)
