"""Fetching through kafka-python's private parts, because its public `poll` is slow in three ways.

- It sleeps for 100 ms, with records in hand, if an answer arrives between two of its steps.
- It hands each fetch to the client's I/O thread and back twice.
- It makes several objects for each record, which takes longer than searching the record does.
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from kafka import KafkaConsumer
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.util import decode_varint
from kafka.structs import TopicPartition

from pipeline.common.record import Headers, Record

_WORTH_FETCHING_AHEAD = 256


def take_over_fetching(consumer: KafkaConsumer) -> None:
    """Stop the client's I/O thread. From now on its sockets are served within `fetch`."""
    consumer._net.stop()
    consumer._fetcher.PartitionRecords = _PartitionRecords


def fetch(consumer: KafkaConsumer, wait_s: float) -> dict[TopicPartition, list[Record]]:
    """Return the records that have arrived, or else wait for some."""
    fetcher, network, deadline = consumer._fetcher, consumer._net, time.monotonic() + wait_s
    polled: dict[TopicPartition, list[Record]] = fetcher.fetched_records()[0]
    while not polled:
        _ask_for_more(consumer)
        pending = len(fetcher._nodes_with_pending_fetch_requests)
        while not fetcher._completed_fetches:
            network.poll(timeout_ms=max(0, deadline - time.monotonic()) * 1000)
            if time.monotonic() >= deadline or not 0 < pending == len(
                fetcher._nodes_with_pending_fetch_requests
            ):
                break
        polled = fetcher.fetched_records()[0]
        if time.monotonic() >= deadline:
            break
    # On a backlog the broker is to work during the search. Otherwise the search had better begin at once.
    if sum(map(len, polled.values())) >= _WORTH_FETCHING_AHEAD or not (polled or wait_s):
        _ask_for_more(consumer)
        network.drain()
        network.poll(timeout_ms=0)
    return polled


def position(consumer: KafkaConsumer, partition: TopicPartition) -> int:
    offset: int = consumer._subscription.assignment[partition].position.offset
    return offset


def _ask_for_more(consumer: KafkaConsumer) -> None:
    """Queue a request to each broker that has none to answer. Raises if a new leader lacks what was read."""
    fetcher = consumer._fetcher
    fetcher.maybe_validate_positions()
    fetcher.validate_offsets_if_needed()
    with suppress(StopIteration):  # The coroutine waits for nothing, so it needs no turn of the event loop.
        fetcher._send_fetches_async().send(None)


class _PartitionRecords(Fetcher.PartitionRecords):  # type: ignore[misc]
    """What one fetch has brought from one partition."""

    def _unpack_records(
        self, partition: TopicPartition, batches: Any, *_deserializers: None
    ) -> Iterator[Record]:
        topic, number = partition
        while batch := batches.next_batch():
            if self.check_crcs and not batch.validate_crc():
                raise CorruptRecordError(
                    f"the batch at offset {batch.base_offset} does not match its checksum"
                )
            if batch.magic < 2:
                records = [Record(topic, number, r.offset, r.timestamp or -1, r.key, r.value) for r in batch]
            else:
                self.leader_epoch = batch.leader_epoch
                records = unpacked(batch, topic, number) if self._is_committed_data(batch) else []
            for record in records:
                self.next_fetch_offset = record.offset + 1
                yield record
            if batch.magic >= 2:
                self.next_fetch_offset = batch.next_offset  # Compaction may have removed its last records.
        self.drain()

    def _is_committed_data(self, batch: Any) -> bool:
        """Follow the aborted transactions, and return False for their batches and for all markers."""
        self._consume_aborted_transactions_up_to(batch.last_offset)
        if not batch.is_control_batch:
            return not self._is_batch_aborted(batch)
        if (
            marker := next(iter(batch), None)
        ) and marker.abort:  # The log cleaner may have emptied the batch.
            self.aborted_producer_ids.discard(batch.producer_id)
        return False


def unpacked(batch: Any, topic: str, partition: int) -> list[Record]:
    """Read the records of a batch in format 2. Headers stay packed, so none can make it unreadable."""
    batch._maybe_uncompress()
    data, at, records = bytes(batch._buffer), batch._pos, []
    first_offset, appended = batch.base_offset, batch.timestamp_type == batch.LOG_APPEND_TIME
    first_ms = batch.max_timestamp if appended else batch.first_timestamp
    try:
        for _ in range(batch.records_count):
            size, start = decode_varint(data, at)
            later_ms, at = decode_varint(data, start + 1)  # The first byte is unused.
            later_offset, at = decode_varint(data, at)
            key_size, at = decode_varint(data, at)
            key = None if key_size < 0 else data[at : (at := at + key_size)]
            value_size, at = decode_varint(data, at)
            value = None if value_size < 0 else data[at : (at := at + value_size)]
            if at >= start + size:
                raise CorruptRecordError("a record is longer than it says")
            headers = partial(_headers, data[at : start + size]) if data[at] else None
            at, time_ms = start + size, first_ms if appended else first_ms + later_ms
            records.append(
                Record(topic, partition, first_offset + later_offset, time_ms, key, value, headers)
            )
    except (IndexError, ValueError):
        raise CorruptRecordError("a record is cut short") from None
    if at != len(data):
        raise CorruptRecordError("a batch is not as long as its records")
    return records


def _headers(data: bytes) -> Headers:
    count, at = decode_varint(data, 0)
    headers: list[tuple[str, bytes | None]] = []
    for _ in range(count):
        size, at = decode_varint(data, at)
        name = data[at : (at := at + size)].decode(errors="replace")
        size, at = decode_varint(data, at)
        headers.append((name, None if size < 0 else data[at : (at := at + size)]))
    return headers
