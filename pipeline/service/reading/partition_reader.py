"""From the partitions to one stream of decoded transactions."""

import sys
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from graphstore.layout import BEGINNING, END
from pipeline.broker.interface import POLL_RECORDS, POLL_S
from pipeline.broker.types import Offsets, Partition
from pipeline.common.record import Record, Records
from pipeline.decoding.row_kinds import is_dated
from pipeline.formats.registries.registry import RegistryError
from pipeline.formats.rows import Cause
from pipeline.service.monitor import TopicMonitor
from pipeline.service.reading.decoding import RecordDecoder, Unread
from pipeline.service.reading.fetcher import Fetcher
from pipeline.service.reading.merge import ORIGIN, Fetched, Merge
from pipeline.service.reading.pairing import Pairing, with_records
from pipeline.service.reading.registry_watch import RegistryWatch
from pipeline.service.status import HaltError
from pipeline.snapshots.manifest import WaitingLeg

_HELD_PER_PARTITION = 2 * POLL_RECORDS
"""A partition that is this far ahead of the others is not fetched until they catch up."""


class ReadResult(NamedTuple):
    batch: Fetched | None
    unread: Unread
    lasts: list[tuple[Partition, int, int]]
    """For each partition in the batch, the offset and the turn of its last transaction.

    For legs, the time is instead one that no transaction made with them can exceed.
    """


class PartitionReader:
    """Records come in by partition, and go out in time order."""

    def __init__(
        self,
        decoder: RecordDecoder,
        lateness_us: int,
        fetcher: Fetcher,
        monitor: TopicMonitor,
        registry: RegistryWatch,
    ) -> None:
        self._fetcher, self._monitor, self._registry = fetcher, monitor, registry
        self.decoder, self._lateness_us = decoder, lateness_us
        fetcher.ask_for_headers(decoder.reads_headers)
        self._merge = Merge(0)
        self.pairing = Pairing(lateness_us) if decoder.reads_legs else None
        self._counted: Offsets | None = None
        """The offsets before which skipped records have been counted, once that has begun."""
        self._rejected: Unread = []
        self._looked_at_us = BEGINNING
        self._has_more = False
        """Whether the next batch may be at hand without a fetch."""
        self._halt: HaltError | None = None
        self._numbers: dict[Partition, int] = {}
        self._partitions: list[Partition | None] = []
        """What the numbers in an ORIGIN stand for. None is a partition of a deleted topic."""
        self.offsets: Offsets = {}
        """For each partition, the first offset that has not been taken. It is replaced, never changed."""
        self.first_times_us: dict[Partition, int] = {}
        """The time of the first transaction that was read from each partition."""

    def add(self, offsets: Offsets) -> None:
        """Read these partitions too, from these offsets on."""
        for partition in offsets:
            self._numbers[partition] = len(self._partitions)
            self._partitions.append(partition)
        self._merge.make_room(len(self._partitions))
        self.offsets = self.offsets | offsets
        self._looked_at_us = BEGINNING
        self._fetcher.start(self._fetcher.positions | offsets)

    def remove(self, partitions: Collection[Partition]) -> None:
        """Stop reading these partitions. What has been fetched from them still goes out."""
        for partition in partitions:
            self._partitions[self._numbers.pop(partition)] = None
        self.offsets = {each: self.offsets[each] for each in self._numbers}
        self._fetcher.start({each: self._fetcher.positions[each] for each in self._numbers})

    def change_decoder(self, decoder: RecordDecoder) -> None:
        """Forget what is held back, to fetch and decode it again."""
        gains_headers = decoder.reads_headers and not self.decoder.reads_headers
        self.decoder, self._merge, self._rejected = decoder, Merge(len(self._partitions)), []
        self._looked_at_us = BEGINNING
        if self.pairing:
            records, legs = tuple(zip(*self.pairing.waiting(), strict=True)) or ((), ())
            self.pairing.take_up(legs, records, decoder, self.pairing.ledger.now_us)
        self._fetcher.ask_for_headers(decoder.reads_headers)
        if self._fetcher.positions != self.offsets or gains_headers:
            self._fetcher.start(self.offsets)

    def count_from_here(self) -> None:
        """Count the skipped records from the present offsets on. Those before are only read again."""
        self._counted = self.offsets

    def read_again(self, waiting: Sequence[WaitingLeg], now_us: int, between: Callable[[], None]) -> int:
        """Take up the legs that waited at the present offsets. Return how many the topic no longer has."""
        wanted = defaultdict[Partition, set[int]](set)
        for leg in waiting:
            wanted[Partition(leg.topic, leg.partition)].add(leg.offset)
        records = self._fetcher.fetch_only(
            {each: own for each, own in wanted.items() if each in self.offsets}, between
        )
        while self.pairing:
            between()
            try:
                if not self._registry.is_away():
                    return self.pairing.take_up(waiting, records, self.decoder, now_us)
            except RegistryError as error:
                self._registry.note_failure(error)
            time.sleep(POLL_S)
        return 0

    def look_at_first_times(self, between: Callable[[], None]) -> dict[Partition, int]:
        """Return `first_times_us` for every partition that has a transaction, before any is taken."""
        self._monitor.current_layout()  # By older ends, a partition that has records could seem to have none.
        while self._fetcher.waiting().keys() - self.first_times_us.keys():
            between()
            self._fetch(POLL_S)
            self._rejected = []
        self.change_decoder(self.decoder)
        return dict(self.first_times_us)

    def look_at_the_start(self, time_us: int, between: Callable[[], None]) -> Iterator[pa.RecordBatch]:
        """Yield each partition's transactions until it has passed this time, and leave them to be taken.

        Nothing may have been taken yet. A few later transactions are yielded too.
        """
        while self._fetcher.waiting().keys() - {self._partitions[number] for number in self._merge.held}:
            between()
            self._fetch(POLL_S)
            self._rejected = []
            if early := self._merge.take(time_us, sys.maxsize):
                yield early.transactions
        if later := self._merge.take(END, sys.maxsize):
            yield later.transactions
        self.change_decoder(self.decoder)

    def fetch(self, wait_s: float = POLL_S) -> None:
        """Fetch and decode records, unless a batch may be at hand already. It waits only if none has come."""
        if self._halt:
            raise self._halt
        if not self._has_more:
            self._has_more = self._fetch(wait_s)

    def take(self, limit: int) -> ReadResult:
        """Return all that can go on now, up to about `limit` transactions."""
        batch = self._merge.take(self._reach_us(), limit) if self._merge.held else None
        self._has_more, lasts = batch is not None and len(batch.origins) >= limit, self._lasts_of(batch)
        self._move_offsets({partition: offset + 1 for partition, offset, _turn_us in lasts})
        if not (batch and self.pairing):
            return ReadResult(batch, self._take_rejected(), lasts)
        transactions, unpaired = self.pairing.pair(batch)
        lasts = [(partition, offset, self.pairing.reach_us) for partition, offset, _turn_us in lasts]
        return ReadResult(transactions, self._take_rejected() + unpaired, lasts)

    def put_back(self, batch: Fetched, unread: Unread, count: int) -> ReadResult:
        """Undo the last `take` for all but its first `count` transactions, and return what stays taken.

        `count` must be at the end of a message. The pairing of legs cannot be undone.
        """
        kept, rest, self._has_more = batch.part(0, count), batch.part(count), True
        self._merge.put_back(rest)
        firsts = dict(reversed(rest.origins[["partition", "offset"]].tolist()))
        self.offsets = self.offsets | {each: at for n, at in firsts.items() if (each := self._partitions[n])}
        going, staying = list[tuple[Record, Cause]](), list[tuple[Record, Cause]]()
        for record, cause in unread:
            offset = self.offsets.get(Partition(record.topic, record.partition), END)
            (going if record.offset < offset else staying).append((record, cause))
        self._rejected = staying + self._rejected
        return ReadResult(kept, going, self._lasts_of(kept))

    def fetch_ahead(self, limit: int) -> None:
        """Fetch, decode and merge what has already arrived. This is for the time that a batch is searched."""
        try:
            while self._merge.ready(self._known_reach_us()) < limit and self._fetch(0):
                self._has_more = True
        except HaltError as halt:  # The batch in hand has to be finished first.
            self._halt = halt
        if ready := self._merge.take(self._known_reach_us(), limit):
            self._merge.put_back(ready)

    def _fetch(self, wait_s: float) -> bool:
        """Return whether any records came."""
        if self._registry.is_away():
            time.sleep(wait_s)
            return False
        held, before = self._merge.held.items(), self._fetcher.positions
        ahead = {each for n, count in held if count > _HELD_PER_PARTITION and (each := self._partitions[n])}
        fetched = self._fetcher.fetch(ahead, wait_s)
        if fetched:
            try:
                self._hold(fetched, time.perf_counter())
            except RegistryError as error:  # The records are fetched again once it is back.
                self._registry.note_failure(error)
                self._fetcher.start(before)
                return False
        return bool(fetched)

    def _hold(self, records: Records, fetched_s: float) -> None:
        batch, positions, unread, skipped = self.decoder.decode(records)
        batch = with_records(batch, records, positions) if self.pairing else batch
        if skipped and self._counted is not None:
            is_new = records.offsets >= records.of_each(
                [self._counted.get(each, 0) for each in records.partitions]
            )
            self.decoder.count_skipped(int(is_new[skipped].sum()))
            self._counted = self._counted | {
                each: self._fetcher.positions[each] for each in records.partitions
            }
        origins = np.empty(len(records), ORIGIN)
        origins["partition"] = records.of_each([self._numbers[each] for each in records.partitions])
        origins["offset"], origins["timestamp_ms"] = records.offsets, records.timestamps
        origins["fetched_s"] = fetched_s
        origins = origins if positions is None else origins[positions]
        for partition in (each for each in records.partitions if each not in self.first_times_us):
            is_own = (origins["partition"] == self._numbers[partition]) & is_dated(batch)
            for row in np.flatnonzero(is_own)[:1].tolist():
                self.first_times_us[partition] = batch["time_us"][row].as_py()
        self._merge.add(Fetched(batch, origins), positions)
        self._rejected += unread

    def _lasts_of(self, batch: Fetched | None) -> list[tuple[Partition, int, int]]:
        numbered = batch.last_of_each_partition(len(self._partitions)) if batch else []
        return [(each, offset, turn) for n, offset, turn in numbered if (each := self._partitions[n])]

    def _move_offsets(self, past_the_batch: Offsets) -> None:
        """A partition of which nothing is held also moves past its unreadable records and its gaps."""
        holding = filter(None, (self._partitions[number] for number in self._merge.held))
        self.offsets = self._fetcher.positions | {
            each: past_the_batch.get(each, self.offsets[each]) for each in holding
        }

    def _take_rejected(self) -> Unread:
        """Return the unreadable records that the offsets have passed."""
        rejected, self._rejected = self._rejected, []
        going: Unread = []
        for record, cause in rejected:
            partition = Partition(record.topic, record.partition)
            holding = self._numbers.get(partition) in self._merge.held
            passed = record.offset < (self.offsets[partition] if holding else END)
            (going if passed else self._rejected).append((record, cause))
        return going

    def _reach_us(self) -> int:
        """Return the turn up to which held transactions can go."""
        if len(self._partitions) == 1:
            return END
        reach_us = self._merge.reach_us(unread := self._unread())
        # A partition that was at its end may have been written to since. Look again before stream time
        # moves so far that those records would be late.
        some_ended = len(unread) < len(self._numbers) and not self._fetcher.limits
        if some_ended and reach_us > self._looked_at_us + self._lateness_us // 2:
            if not self._monitor.refresh() or self._monitor.layout.ends.keys() - self._numbers.keys():
                return BEGINNING  # A partition that has just been added has to be read first.
            reach_us = self._known_reach_us()
            self._looked_at_us = max(self._looked_at_us, reach_us)
        return reach_us

    def _known_reach_us(self) -> int:
        """Return the turn up to which they could go as far as is known, without asking the broker."""
        return self._merge.reach_us(self._unread())

    def _unread(self) -> list[int]:
        return [self._numbers[partition] for partition in self._fetcher.waiting()]
