"""Damaged and hostile Avro and Protobuf get a cause, in bounded memory. A hang meets the tests' timeout."""

import json
import os
import tracemalloc
from random import Random

import pytest

from pipeline.common.errors import RunError
from pipeline.formats.avro import AvroReader
from pipeline.formats.sample import first_rows
from pipeline.formats.schema_format import MAX_BINARY_BYTES, SchemaError
from pipeline.settings.input import InputSettings
from tests.pipeline.formats.test_schemas import (
    DECIMAL,
    MILLIS,
    PAYMENT,
    PROTOBUF_FIELDS,
    RING,
    payment,
    using,
)
from tests.support.commands import write
from tests.support.messages import consume, plain_ring
from tests.support.registry import Registry
from tests.support.serializers import avro_file, avro_record, bare_avro, framed_avro, framed_protobuf

pytestmark = pytest.mark.usefixtures("folder")

SEEDS = range(int(os.environ.get("RINGWATCH_FUZZ_ROUNDS", "1")))
PARTY = avro_record("Party", id="string")
NESTED = avro_record(
    id="string",
    payer=PARTY,
    payee="Party",
    booked_at=MILLIS,
    amount=DECIMAL,
    labels={"type": "map", "values": ["null", "double"]},
    parts={"type": "array", "items": "Payment"},
    refund_of=["null", "Payment"],
)
HUGE = bare_avro("long", 2**40)


def nested(depth=1):
    inner = nested(depth - 1) if depth else None
    own = {"payer": {"id": "A"}, "payee": {"id": "B"}, "booked_at": RING[0]["time"], "labels": {"a": 1.5}}
    return RING[0] | own | {"parts": [inner] if inner else [], "refund_of": inner}


def damaged(random, data):
    at = random.randrange(len(data))
    junk = random.choice(
        [random.randbytes(random.randint(1, 4)), HUGE, b"\xff" * 12, b"\2" * 3000, b"\1", b""]
    )
    return data[:at] + junk + data[at + random.randint(0, 3) :] if random.random() < 0.8 else data[:at]


def consume_in_bounded_memory(messages, config):
    consume([], config)
    tracemalloc.start()
    try:
        consume([b"{}"], config)
        fixed = tracemalloc.get_traced_memory()[1]  # Most of it is the metrics' room for latencies.
        return consume(messages, config), tracemalloc.get_traced_memory()[1] - fixed
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", ["avro", "protobuf"])
def test_every_damaged_message_is_a_transaction_or_a_dead_letter_with_a_known_cause(seed, kind):
    random, hop = Random(seed), plain_ring()[0]
    with Registry() as registry:
        rich = payment(
            hop, parts=[payment(hop)], labels={"a": "b"}, details={"x": [1, {"y": None}]}, legs=[1, 2]
        )
        whole = framed_avro(registry, NESTED, nested()) if kind == "avro" else framed_protobuf(registry, rich)
        messages = [whole[:5] + damaged(random, whole[5:]) for _ in range(3000)]
        result, peak = consume_in_bounded_memory([*messages, whole], using(registry, input=PROTOBUF_FIELDS))
    assert len(result.transactions) + len(result.rejected) == 3001
    assert len(result.rejected) > 1500
    assert "cannot be decoded" not in {cause.reason for _offset, cause in result.rejected}
    assert (result.transactions[-1]["amount"], peak < 40e6) == (123.45, True)


def test_avro_that_is_cut_short_anywhere_is_a_dead_letter():
    with Registry() as registry:
        whole = framed_avro(registry, NESTED, nested())
        result = consume([whole[:size] for size in range(len(whole))], using(registry, input=PROTOBUF_FIELDS))
    assert (result.transactions, len(result.rejected)) == ([], len(whole))


def doubling(levels):
    schema = avro_record("Level0", a="null", b="null")
    for level in range(1, levels):
        schema = avro_record(f"Level{level}", a=schema, b=f"Level{level - 1}")
    return schema


@pytest.mark.parametrize(
    ("schema", "value", "reason"),
    [
        (avro_record("Node", next=["null", "Node"]), b"\2" * 900_000, "nested too deeply"),
        (avro_record("Node", next="Node"), b"\0", "nested too deeply"),
        (avro_record("Node", all={"type": "array", "items": "Node"}), b"\2" * 900_000, "nested too deeply"),
        (avro_record(all={"type": "array", "items": "null"}), HUGE, "too large"),
        (avro_record(all={"type": "array", "items": avro_record("Empty")}), HUGE, "too large"),
        (avro_record(all={"type": "array", "items": "int"}), HUGE + b"\0" * 900_000, "not Avro"),
        (avro_record(text="string"), HUGE, "not Avro"),
        (avro_record(some=["null", doubling(40)]), b"\2", "too large"),
        (doubling(40), b"\0", "unknown schema"),
        (avro_record(amount=DECIMAL), bare_avro("bytes", b"9" * 900_000), "no source"),
        (avro_record(text="string"), bare_avro("string", "x" * MAX_BINARY_BYTES), "too large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_hostile_avro(schema, value, reason):
    with Registry() as registry:
        message = registry.register("own", json.dumps(schema))["id"].to_bytes(5) + value
        result, peak = consume_in_bounded_memory([message], using(registry))
    assert ([cause.reason for _offset, cause in result.rejected], peak < 40e6) == ([reason], True)


def within_refunds(depth):
    """Each level is the tag of field 13, and the length of the rest."""
    sizes, heads = 0, []
    for _ in range(depth):
        heads.append(b"\x6a" + bytes(varint(sizes)))
        sizes += len(heads[-1])
    return b"".join(reversed(heads))


def varint(number):
    while number > 127:
        yield number & 127 | 128
        number >>= 7
    yield number


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b"\0" + within_refunds(50_000), "not Protobuf"),
        (b"\0" + b"\x7b" * 900_000, "not Protobuf"),
        (b"\0" + b"\x72\0" * 400_000, "too large"),
        (b"\0\x0a" + bytes(varint(2**31 - 1)), "not Protobuf"),
        (b"\0" + b"\x0a\0" * MAX_BINARY_BYTES, "too large"),
        (b"\2\x50", "not Protobuf"),
        (b"\2\1", "not Protobuf"),
        (HUGE, "not Protobuf"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_hostile_protobuf(value, reason):
    with Registry() as registry:
        message = framed_protobuf(registry, payment(plain_ring()[0]))[:5] + value
        result, peak = consume_in_bounded_memory([message], using(registry))
    assert ([cause.reason for _offset, cause in result.rejected], peak < 40e6) == ([reason], True)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_damaged_container_file_or_schema_is_refused_with_a_message(seed):
    random, refused = Random(seed), 0
    for _ in range(400):
        content = avro_file(PAYMENT, RING, codec=random.choice(["null", "deflate", "snappy", "zstandard"]))
        try:
            AvroReader(damaged(random, json.dumps(NESTED).encode()))
        except SchemaError:
            refused += 1
        try:
            first_rows(write("in.avro", content[:4] + damaged(random, content[4:])), InputSettings())
        except RunError:
            refused += 1
    assert refused > 400
