"""What one fetch has brought from one partition. It takes the place of a private class of kafka-python."""

import struct
from typing import Any

from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecordBatch
from kafka.record.legacy_records import LegacyRecordBatch
from kafka.record.util import calc_crc32c
from kafka.structs import TopicPartition

from pipeline.broker.interface import POLL_RECORDS
from pipeline.broker.kafka_python import unpacking
from pipeline.broker.kafka_python.unpacking import (
    BEFORE_FORMAT,
    BEFORE_LENGTH,
    HEADER,
    Batch,
    Header,
    unpacked,
)
from pipeline.common.record import NO_RECORDS, Partition, Record, Records

_LENGTH = struct.Struct(">8xi")


class FetchedBatches(Fetcher.PartitionRecords):  # type: ignore[misc]
    """Only committed data is returned. A damaged batch raises once all before it has been taken."""

    next_fetch_offset: int

    def __init__(self, offset: int, partition: TopicPartition, batches: Any, **options: Any) -> None:
        super().__init__(offset, partition, batches, **options)
        self._partition, self._rest = Partition(*partition), memoryview(batches._buffer)
        self._damage: Exception | None = None

    def take(self, _most: int) -> list[Records]:
        """Return the records of the next few batches as one item, or no item if those have none."""
        if self._damage:
            raise self._damage
        is_legacy = (first := self._next_batch()) is not None and first[BEFORE_FORMAT] < 2
        records = self._take_legacy(first) if first and is_legacy else self._take_batches()
        if not self._damage and self._next_batch() is None:
            self.drain()
        if records and records.offsets.item(0) < self.fetch_offset:  # A fetch begins with a whole batch.
            records = records.split(int(records.offsets.searchsorted(self.fetch_offset)))[1]
        return [records] if records else []

    def _next_batch(self) -> memoryview | None:
        """Return None at the end. A broker may cut the last batch short, and then sends it again."""
        if len(self._rest) <= BEFORE_FORMAT:
            return None
        size = BEFORE_LENGTH + _LENGTH.unpack_from(self._rest)[0]
        return self._rest[: max(size, BEFORE_FORMAT + 1)] if size <= len(self._rest) else None

    def _take_batches(self) -> Records:
        batches, count, last = list[Batch](), 0, None
        try:
            while count < POLL_RECORDS and (batch := self._next_batch()) and batch[BEFORE_FORMAT] >= 2:
                header = self._checked_header(batch)
                if self._is_committed_data(header, batch):
                    batches.append(Batch(header, _body_of(header, batch)))
                    count += header.records
                self._rest, last = self._rest[len(batch) :], header
        except Exception as error:
            self._damage = error
        records, whole = unpacked(batches, self._partition) if batches else (NO_RECORDS, 0)
        if whole < len(batches):
            offset, last = batches[whole].header.first_offset, batches[whole - 1].header if whole else None
            self._damage = CorruptRecordError(f"the batch at offset {offset} has damaged records")
        if last:
            self.next_fetch_offset, self.leader_epoch = last.next_offset, last.leader_epoch
        return records

    def _take_legacy(self, data: memoryview) -> Records:
        """Read one batch in a format from before Kafka 0.11."""
        batch, self._rest = LegacyRecordBatch(data, data[BEFORE_FORMAT]), self._rest[len(data) :]
        if self.check_crcs and not batch.validate_crc():
            raise CorruptRecordError(f"the batch at offset {batch.base_offset} does not match its checksum")
        records = [Record(*self._partition, r.offset, r.timestamp or -1, r.key, r.value) for r in batch]
        if records:
            self.next_fetch_offset = records[-1].offset + 1
        return Records.of(records)

    def _checked_header(self, batch: memoryview) -> Header:
        if len(batch) < HEADER.size:
            raise CorruptRecordError("a batch is shorter than its header")
        header = Header._make(HEADER.unpack_from(batch))
        if self.check_crcs and header.checksum != calc_crc32c(batch[unpacking.BEFORE_CHECKED :]):
            raise CorruptRecordError(f"the batch at offset {header.first_offset} does not match its checksum")
        return header

    def _is_committed_data(self, header: Header, batch: memoryview) -> bool:
        """Follow the aborted transactions, and return False for their batches and for all markers."""
        if not header.attributes & (unpacking.TRANSACTIONAL | unpacking.CONTROL):
            return True
        self._consume_aborted_transactions_up_to(header.next_offset - 1)
        if not header.attributes & unpacking.CONTROL:
            return header.producer not in self.aborted_producer_ids
        marker = next(iter(DefaultRecordBatch(batch)), None)  # The log cleaner may have emptied the batch.
        if marker and marker.abort:
            self.aborted_producer_ids.discard(header.producer)
        return False


def _body_of(header: Header, batch: memoryview) -> bytes | memoryview:
    if not header.attributes & unpacking.COMPRESSED:
        return batch[HEADER.size :]
    (opened := DefaultRecordBatch(batch))._maybe_uncompress()
    return memoryview(opened._buffer)
