"""Fetching that outlasts the broker's troubles, and proves that every partition moves."""

import logging
import time
from bisect import bisect_left
from collections.abc import Callable, Mapping, Set

import numpy as np

from graphstore.layout import END
from pipeline.broker.errors import PositionLostError, UnavailableError, UndecodableError
from pipeline.broker.interface import POLL_RECORDS, POLL_S, Reader
from pipeline.broker.types import Offsets, Partition
from pipeline.common.record import NO_RECORDS, Record, Records
from pipeline.service.monitor import TopicMonitor
from pipeline.service.status import HaltError, StartOverError, Status
from pipeline.telemetry.logs import RATE_LIMITED
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

STALLED_S = 15
"""A partition is stalled once this much time has gone into fetching it in vain, while it has records."""

_RETRY_S = 0.25


class Fetcher:
    def __init__(self, reader: Reader, monitor: TopicMonitor, status: Status, metrics: Metrics) -> None:
        self._reader, self._monitor, self._status, self._metrics = reader, monitor, status, metrics
        self._in_vain_s: dict[Partition, float] = {}
        self._stalled: set[Partition] = set()
        self.positions: Offsets = {}
        """The next offset to fetch from each partition."""
        self.limits: Offsets = {}
        """If there are any, nothing from these offsets on is returned."""
        self.has_lost_records = False
        """Set when records were deleted before they could be fetched. Whoever takes note clears it."""
        self._past_the_limits: dict[Partition, Records] = {}

    def start(self, offsets: Offsets) -> None:
        """Fetch these partitions, and no others, from these offsets on."""
        self.positions, self._past_the_limits = dict(offsets), {}
        self._reader.start(offsets)

    def ask_for_headers(self, wanted: bool) -> None:
        self._reader.reads_headers = wanted

    def limit(self, limits: Offsets) -> None:
        """Return only what is before these offsets, or everything if there are none. It keeps the rest."""
        self.limits = {each: max(limit, self.positions[each]) for each, limit in limits.items()}

    def waiting(self) -> Offsets:
        """Return, for each partition that is known to have more to fetch, how many offsets that is."""
        ends = self.limits or self._monitor.layout.ends
        return {each: ends[each] - at for each, at in self.positions.items() if ends.get(each, 0) > at}

    def fetch(self, ahead: Set[Partition], wait_s: float) -> Records:
        """Return the next records of all partitions but those that are `ahead`. There may be none."""
        waiting, before, began = self.waiting(), self.positions, time.monotonic()
        wanted = waiting if self.limits else self._monitor.layout.ends
        paused = {each for each in before if each in ahead or each not in wanted}
        fetched = self._take_kept(paused) or self._poll(paused | self._past_the_limits.keys(), wait_s)
        self.positions = dict(self._reader.positions)
        if self.limits or self._past_the_limits:
            fetched = self._keep_what_is_past_the_limits(fetched)
        stuck = {each for each in waiting.keys() - ahead if self.positions[each] == before[each]}
        is_throttled = self._reader.throttle.has_been_felt_since(began - STALLED_S)
        self._watch_for_stalls(set() if is_throttled else stuck, time.monotonic() - began)
        return fetched

    def fetch_only(self, wanted: Mapping[Partition, Set[int]], between: Callable[[], None]) -> list[Record]:
        """Fetch the records at some earlier offsets, as far as the topic still has them.

        Later fetches go on from where they were before this call.
        """
        positions, limits, found = self.positions, self.limits, list[Record]()
        beginnings = self._monitor.beginnings(list(wanted)) if wanted else {}
        for partition, offsets in wanted.items():
            left = sorted(offset for offset in offsets if offset >= beginnings[partition])
            while left:
                between()
                if (
                    self.positions.keys() != {partition}
                    or not 0 <= left[0] - self.positions[partition] <= POLL_RECORDS
                ):
                    self.start({partition: left[0]})
                self.limits = {partition: left[-1] + 1}
                fetched = self.fetch(set(), POLL_S)
                found += fetched.take(np.flatnonzero(np.isin(fetched.offsets, left)))
                left = left[bisect_left(left, self.positions[partition]) :]
        self.limits = limits
        self.start(positions)
        return found

    def close(self) -> None:
        self._watch_for_stalls(set(), 0)
        self._reader.close()

    def _take_kept(self, paused: Set[Partition]) -> Records:
        """Return what was kept of one partition."""
        for partition in self._past_the_limits.keys() - paused:
            return self._past_the_limits.pop(partition)
        return NO_RECORDS

    def _keep_what_is_past_the_limits(self, fetched: Records) -> Records:
        is_within = fetched.offsets < fetched.of_each(
            [self.limits.get(each, END) for each in fetched.partitions]
        )
        self._past_the_limits |= fetched.take(np.flatnonzero(~is_within)).by_partition()
        for partition, at in self.positions.items():
            first_kept = kept.offsets.item(0) if (kept := self._past_the_limits.get(partition)) else at
            self.positions[partition] = min(first_kept, self.limits.get(partition, END))
        return fetched.take(np.flatnonzero(is_within))

    def _poll(self, paused: Set[Partition], wait_s: float) -> Records:
        try:
            return self._reader.poll(paused, wait_s)
        except UnavailableError as error:
            log.warning("fetching failed, and is tried again: %s", error, extra=RATE_LIMITED)
            time.sleep(_RETRY_S)
        except PositionLostError as error:
            self._find_position(error)
        except UndecodableError as error:
            raise HaltError("bad_records", str(error)) from None
        return NO_RECORDS

    def _find_position(self, lost: PositionLostError) -> None:
        partition, at = lost.partition, self.positions[lost.partition]
        known = self._monitor.layout.topics.get(partition.topic)
        now = self._monitor.current_layout().topics.get(partition.topic)
        if not known or not now or now.id != known.id:
            return  # The topic has been deleted, which the session will see to.
        beginning = self._monitor.beginnings([partition])[partition]
        if at < beginning:
            resume_at = min(beginning, self.limits.get(partition, beginning))
            note_lost(self._metrics, partition, at, resume_at)
            self.has_lost_records = True
        elif self.limits:
            raise StartOverError(f"{partition} was cut back while the window was being restored")
        else:
            resume_at = max(beginning, lost.common_offset or 0)
            log.error(
                "%s has been cut back or replaced; it is read again from offset %d", partition, resume_at
            )
        self.start(self.positions | {partition: resume_at})

    def _watch_for_stalls(self, stuck: Set[Partition], spent_s: float) -> None:
        """Only time spent in fetching counts, since a long search is no fault of a partition."""
        if not (stuck or self._in_vain_s or self._stalled):
            return
        self._in_vain_s = {each: self._in_vain_s.get(each, 0) + spent_s for each in stuck}
        overdue = {each for each, seconds in self._in_vain_s.items() if seconds > STALLED_S}
        stalled = (self._stalled & stuck) | overdue
        if stalled != self._stalled:
            self._stalled = stalled
            self._metrics.stalled.set(len(stalled))
            obstacle = f"{min(stalled)} has records that do not arrive" if stalled else None
            self._status.report("reading", obstacle)
        if overdue:
            first = min(overdue)
            log.error("%s is stuck at offset %d, so the reader connects again", first, self.positions[first])
            self._in_vain_s = {}
            self.start(self.positions)


def note_lost(metrics: Metrics, partition: Partition, first: int, stop: int) -> None:
    metrics.lost.inc(stop - first)
    log.error(
        "offsets %d to %d of %s were deleted before they could be read, so cycles through them are "
        "missed; keep the topic's retention longer than the longest window",
        first,
        stop - 1,
        partition,
    )
