"""Record batches are unpacked as kafka-python's own consumer unpacks them, damaged ones too."""

import struct
from random import Random
from types import SimpleNamespace

import pytest
from kafka.consumer.fetcher import Fetcher
from kafka.protocol.consumer import IsolationLevel
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder
from kafka.record.legacy_records import LegacyRecordBatchBuilder
from kafka.record.util import calc_crc32c
from kafka.structs import TopicPartition

from pipeline.broker.kafka_python import fetched_batches, unpacking
from pipeline.broker.kafka_python.fetched_batches import FetchedBatches
from pipeline.common.headers import pack_headers, unpack_headers
from tests.support.needs import seeds_with_more_in_the_long_test

CONTENTS = [None, b"", b"k", b"v" * 70, b"w" * 20_000]
HEADERS = [[], [], [("name", b"x")], [("a", None), ("\xe9" * 70, b"y" * 200)]]


def sealed(batch, offset, attributes=0):
    """Give a batch its offset and more attributes, and mend its length and its checksum."""
    batch = bytearray(batch)
    batch[22] |= attributes
    struct.pack_into(">qi", batch, 0, offset, len(batch) - 12)
    struct.pack_into(">I", batch, 17, calc_crc32c(bytes(batch[21:])))
    return bytes(batch)


def random_batch(random, offset, codec=0, producer=-1, with_headers=True):
    """Return a batch with gaps in its offsets, and the next offset."""
    builder, delta = DefaultRecordBatchBuilder(2, codec, producer >= 0, producer, 0, 0, 1 << 20), -1
    for _ in range(random.randint(1, 5)):
        delta += random.choice([1, 1, 200])
        headers = random.choice(HEADERS) if with_headers else []
        builder.append(
            delta, 10**12 + random.randint(-(10**9), 10**9), *random.choices(CONTENTS, k=2), headers
        )
    stamped = random.choice([0, unpacking.STAMPED_BY_THE_BROKER])
    return sealed(builder.build(), offset, stamped), offset + delta + 1


def marker(offset, producer, aborts):
    builder = DefaultRecordBatchBuilder(2, 0, True, producer, 0, 0, 1000)
    builder.append(0, 0, struct.pack(">hh", 0, not aborts), b"", [])
    return sealed(builder.build(), offset, unpacking.CONTROL)


def read_with(kind, data, first_offset=0, aborted=()):
    """Return the records that come before any error, the next offset, and whether there was an error."""
    options = {"isolation_level": IsolationLevel.READ_COMMITTED, "aborted_transactions": aborted}
    fetched, records = kind(first_offset, TopicPartition("in", 3), MemoryRecords(data), **options), []
    try:
        while fetched:
            for taken in fetched.take(1):
                records += taken if kind is FetchedBatches else [taken]
    except Exception:
        return described(records), None
    return described(records), fetched.next_fetch_offset


def described(records):
    return [
        (r.topic, r.partition, r.offset, r.timestamp or -1, r.key, r.value, headers_of(r)) for r in records
    ]


def headers_of(record):
    return record.headers if isinstance(record.headers, list) else unpack_headers(record.headers)


@pytest.mark.parametrize("seed", seeds_with_more_in_the_long_test(30, 300))
def test_a_fetch_with_codecs_transactions_and_a_cut_end(monkeypatch, seed):
    random, data, offset, aborted, begun = Random(seed), b"", 0, [], {}
    monkeypatch.setattr(fetched_batches, "POLL_RECORDS", random.choice([1, 7, 4096]))
    for _ in range(25):
        producer = random.choice([-1, 1, 2])
        if producer in begun and random.random() < 0.5:
            first = begun.pop(producer)
            if aborts := random.random() < 0.5:
                aborted.append(SimpleNamespace(producer_id=producer, first_offset=first))
            data, offset = data + marker(offset, producer, aborts), offset + 1
            continue
        if producer >= 0:
            begun.setdefault(producer, offset)
        batch, offset = random_batch(random, offset, random.randrange(5), producer)
        data += batch
    data += random_batch(random, offset)[0][: random.randrange(60)]
    first_offset = random.randrange(2)
    expected = read_with(Fetcher.PartitionRecords, data, first_offset, aborted)
    assert read_with(FetchedBatches, data, first_offset, aborted) == expected
    assert (len(expected[0]) > 5, expected[1]) == (True, offset)


@pytest.mark.parametrize("version", [0, 1])
def test_batches_from_before_kafka_0_11_among_later_ones(version):
    builder = LegacyRecordBatchBuilder(version, 0, 1000)
    for offset in range(3):
        builder.append(offset, 10**12 if version else None, b"key", b"value %d" % offset)
    data = bytes(builder.build()) + random_batch(Random(0), 3)[0]
    expected = read_with(Fetcher.PartitionRecords, data)
    assert (read_with(FetchedBatches, data), len(expected[0]) > 3) == (expected, True)


@pytest.mark.parametrize("seed", seeds_with_more_in_the_long_test(10, 100))
def test_a_damaged_batch_gives_what_the_client_gives_or_else_an_error_after_all_before_it(seed):
    random, errors = Random(seed), 0
    for _ in range(300):
        sound, offset = random_batch(random, 0)
        batch = bytearray(random_batch(random, offset, with_headers=False)[0])
        for _ in range(random.randint(1, 3)):
            at = random.choice([random.randrange(57, min(80, len(batch))), random.randrange(61, len(batch))])
            is_count = at < unpacking.HEADER.size
            batch[at : at + (is_count or random.randrange(2))] = random.randbytes(
                is_count or random.randrange(3)
            )
        data = sound + (sealed(batch, offset) if random.random() < 0.9 else batch)
        theirs, their_end = read_with(Fetcher.PartitionRecords, data)
        try:
            ours, our_end = read_with(FetchedBatches, data)
        except (IndexError, ValueError):  # Headers are checked only when they are read.
            assert their_end is None
            continue
        before = read_with(Fetcher.PartitionRecords, sound)[0]
        errors += our_end is None
        if our_end is None:
            offsets = [offset - 1, *(each[2] for each in theirs[len(before) :])]
            assert ours == before
            assert their_end is None or offsets != sorted(set(offsets))  # The client checks no offset.
        elif their_end is None:
            assert "\ufffd" in repr([headers for *_, headers in ours])  # The client refuses such a name.
        else:
            assert (ours, our_end) == (theirs, their_end)
    assert 30 < errors < 300


@pytest.mark.parametrize("headers", HEADERS)
def test_headers_are_unpacked_as_they_were_packed(headers):
    assert unpack_headers(pack_headers(headers)) == headers
