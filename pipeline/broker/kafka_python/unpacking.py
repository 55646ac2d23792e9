"""Unpacking Kafka's record batches, in their format 2, into columns.

A batch is a header and a body, which may be compressed. In the body, each record is its size, an unused zero,
its timestamp and its offset beyond the header's, its key, its value, and its headers. Numbers are packed as
`pipeline.common.headers` describes.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphstore.runtime.jit import inline, kernel, signed, step
from graphstore.runtime.memory import Array
from pipeline.common import record
from pipeline.common.record import Partition, Records
from pipeline.common.spans import ABSENT

HEADER = struct.Struct(">qiibIhiqqqhii")
BEFORE_LENGTH, BEFORE_FORMAT, BEFORE_CHECKED = 12, 16, 21
"""The bytes of a batch that its length omits, that precede its format, and that its checksum omits."""

COMPRESSED, STAMPED_BY_THE_BROKER, TRANSACTIONAL, CONTROL = 7, 8, 16, 32
"""The bits of `Header.attributes`."""

_SMALLEST_RECORD_BYTES = 7
_DAMAGED = 1 << 62
"""A position past any end, so that whatever is read from there on fails too."""


class Header(NamedTuple):
    first_offset: int
    length: int
    leader_epoch: int
    format: int
    checksum: int
    attributes: int
    last_offset_delta: int
    first_timestamp: int
    latest_timestamp: int
    producer: int
    producer_epoch: int
    first_sequence: int
    records: int

    @property
    def next_offset(self) -> int:
        """Compaction may have removed the last records, but not their offsets."""
        return self.first_offset + self.last_offset_delta + 1


class Batch(NamedTuple):
    header: Header
    body: bytes | memoryview  # not compressed


def unpacked(batches: Sequence[Batch], partition: Partition) -> tuple[Records, int]:
    """Return the records of those batches that precede any damaged one, and how many batches those are."""
    summaries, count = [], 0
    for header, body in batches:
        if not 0 <= header.records * _SMALLEST_RECORD_BYTES <= len(body):
            break
        shared = header.attributes & STAMPED_BY_THE_BROKER
        timestamp = header.latest_timestamp if shared else header.first_timestamp
        summaries.append((len(body), header.records, header.first_offset, timestamp, shared))
        count += header.records
    data, table = b"".join([body for _header, body in batches]), np.zeros((record.COLUMNS, count), np.int64)
    whole, sound = _unpack(np.frombuffer(data, np.uint8), np.array(summaries, np.int64).reshape(-1, 5), table)
    return Records([partition], table if sound == count else table[:, :sound], data), whole


@kernel
def _unpack(data: Array, batches: Array, table: Array) -> tuple[int, int]:
    """Fill the table of `Records`. Return how many batches precede any damaged one, and how many records.

    `data` has the bodies end to end. For each, `batches` has its size, its number of records, its first
    offset, its first timestamp, and whether all its records share that.
    """
    at = done = 0
    for number in range(len(batches)):
        size, count, first_offset, timestamp, shared = batches[number]
        stop, least_offset = at + size, first_offset
        for row in range(done, done + count):
            at = _unpack_record(data, at, stop, table, row)
            table[record.OFFSET, row] += first_offset
            if table[record.OFFSET, row] < least_offset:
                return number, done
            least_offset = table[record.OFFSET, row] + 1
            table[record.TIMESTAMP, row] = timestamp + (0 if shared else table[record.TIMESTAMP, row])
        if at != stop:
            return number, done
        done += count
    return len(batches), done


@step
def _unpack_record(data: Array, at: int, batch_stop: int, table: Array, row: int) -> int:
    """Return the position after the record. Its headers stay packed, so none can make it unreadable."""
    size, at = _number_at(data, at, batch_stop)
    if not 0 <= size <= batch_stop - at:
        return _DAMAGED
    stop = at + size
    _unused, at = _number_at(data, at, stop)
    table[record.TIMESTAMP, row], at = _number_at(data, at, stop)
    table[record.OFFSET, row], at = _number_at(data, at, stop)
    table[record.KEY_START, row], table[record.KEY_SIZE, row], at = _bytes_at(data, at, stop)
    table[record.VALUE_START, row], table[record.VALUE_SIZE, row], at = _bytes_at(data, at, stop)
    if at >= stop or (data[at] == 0 and at + 1 != stop):
        return _DAMAGED
    table[record.HEADERS_START, row], table[record.HEADERS_SIZE, row] = at, stop - at if data[at] else ABSENT
    return stop


@inline
def _bytes_at(data: Array, at: int, stop: int) -> tuple[int, int, int]:
    """Return the start and the size of the key or the value that is here, and the position after it."""
    size, at = _number_at(data, at, stop)
    if size < 0:
        return at, ABSENT, at
    return at, size, at + size if size <= stop - at else _DAMAGED


@inline
def _number_at(data: Array, at: int, stop: int) -> tuple[int, int]:
    """Return the number that begins here, and the position after it."""
    bits = 0
    for shift in range(0, 64, 7):
        if at >= stop:
            break
        bits |= (signed(data[at]) & 0x7F) << shift
        at += 1
        if data[at - 1] < 0x80:
            return signed(np.uint64(bits) >> np.uint64(1)) ^ -(bits & 1), at
    return 0, _DAMAGED
