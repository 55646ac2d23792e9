"""What the service relies on, for every implementation of the broker's interface."""

import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from pipeline.broker.drivers import broker_for
from pipeline.broker.errors import BrokerError, PositionLostError
from pipeline.broker.types import Commit, Message, Partition
from pipeline.common.headers import unpack_headers
from tests.support.broker import DRIVERS, eventually, needs_kafka
from tests.support.memory_broker import Connection, MemoryBroker
from tests.support.streams import load, settings


def go_on():
    pass


@pytest.fixture(params=["memory", *(pytest.param(driver, marks=needs_kafka) for driver in DRIVERS)])
def under_test(request):
    """`new("reader")` and its like make clients, which are closed afterwards. The topic exists."""
    topic, broker = "in", Connection(MemoryBroker())
    if request.param in DRIVERS:
        cluster = request.getfixturevalue("broker")
        kafka = {
            "bootstrap_servers": cluster.address,
            "topic": cluster.name("in"),
            "group": cluster.name("group"),
            "driver": request.param,
        }
        topic, broker = (
            kafka["topic"],
            broker_for(load(settings() | {"kafka": kafka}).kafka_for("run")),
        )
    with ExitStack() as opened:

        def new(kind, **options):
            return opened.enter_context(closing(getattr(broker, kind)(**options)))

        admin = new("admin")
        assert (admin.topics({topic: "Read"}), admin.create_topic(topic)) == ({}, True)
        eventually(lambda: admin.topics({topic: "Read"}))
        yield SimpleNamespace(new=new, admin=admin, topic=topic, partition=Partition(topic, 0))


def send(under_test, producer, *values):
    receipts = producer.send([Message(under_test.topic, b"key", value, []) for value in values])
    return producer.results(receipts, go_on)


def read(under_test, first=0):
    reader, partition, records = under_test.new("reader"), under_test.partition, []
    reader.start({partition: first})
    while reader.positions != under_test.admin.ends([partition]):
        records += reader.poll()
    return records


def test_what_is_acknowledged_is_read_in_order_from_any_offset(under_test):
    admin, partition = under_test.admin, under_test.partition
    assert not admin.create_topic(under_test.topic)
    assert admin.topics({under_test.topic: "Write"})[under_test.topic].partitions == (partition,)
    assert send(under_test, under_test.new("producer"), b"a", None, b"c") == [None] * 3
    assert (admin.beginnings([partition]), admin.ends([partition])) == ({partition: 0}, {partition: 3})
    records = read(under_test, first=1)
    assert [(r.topic, r.partition, r.offset, r.key, r.value) for r in records] == [
        (*partition, 1, b"key", None),
        (*partition, 2, b"key", b"c"),
    ]
    assert records[0].timestamp / 1000 == pytest.approx(time.time(), abs=120)


def test_results_come_without_being_waited_for_and_records_without_a_wait(under_test):
    producer, reader, partition = under_test.new("producer"), under_test.new("reader"), under_test.partition
    reader.start({partition: 0})
    assert (producer.has_results([]), len(reader.poll(wait_s=0))) == (True, 0)
    receipts = producer.send([Message(under_test.topic, None, b"a", [("name", b"value")])])
    eventually(lambda: producer.has_results(receipts))
    assert producer.results(receipts, pytest.fail) == [None]
    (record,) = eventually(lambda: reader.poll(wait_s=0))
    assert (record.key, record.value, unpack_headers(record.headers)) == (None, b"a", [("name", b"value")])


def test_a_pause_in_the_middle_of_a_backlog_loses_and_repeats_nothing(under_test):
    reader, partition, offsets = under_test.new("reader"), under_test.partition, []
    assert send(under_test, under_test.new("producer"), *[b"x"] * 10_000) == [None] * 10_000
    reader.start({partition: 0})
    while len(offsets) < 10_000:
        offsets += eventually(reader.poll).offsets.tolist()
        assert (len(reader.poll({partition}, 0)), reader.positions) == (0, {partition: len(offsets)})
    assert offsets == list(range(10_000))


def test_a_paused_partition_is_not_read_and_an_offset_that_is_not_there_is_an_error(under_test):
    reader, partition = under_test.new("reader"), under_test.partition
    send(under_test, under_test.new("producer"), b"a")
    reader.start({partition: 0})
    assert ([len(reader.poll({partition})) for _ in range(3)], reader.positions) == ([0] * 3, {partition: 0})
    assert [record.value for record in eventually(reader.poll)] == [b"a"]
    reader.start({partition: 7})
    with pytest.raises(PositionLostError):
        eventually(reader.poll)


def test_the_owner_stays_the_owner_until_it_leaves(under_test):
    first, second, partition = under_test.new("member"), under_test.new("member"), under_test.partition
    assert eventually(first.poll).is_owner

    def settled():
        one, other = first.poll(), second.poll()
        return one and other and one.generation == other.generation and (one.is_owner, other.is_owner)

    assert eventually(settled) == (True, False)
    assert under_test.admin.committed([partition]) == {}
    first.commit(commits := {partition: Commit(0, "note")})
    assert under_test.admin.committed([partition]) == commits
    first.close()
    eventually(lambda: (standing := second.poll()) and standing.is_owner)


def test_a_claim_ends_the_open_transaction_and_fences_off_its_producer(under_test):
    standing, partition = eventually(under_test.new("member").poll), under_test.partition
    old, new = (under_test.new("producer", transactional=True) for _ in range(2))
    for producer, value in ((old, b"aborted"), (new, b"committed")):
        producer.claim(go_on)
        producer.begin()
        assert send(under_test, producer, value) == [None]
    with pytest.raises(BrokerError):
        old.commit({partition: Commit(1, "old")}, standing, go_on)
    new.commit(commits := {partition: Commit(2, "new")}, standing, go_on)
    new.claim(go_on)  # After this, the transaction's outcome is visible.
    assert under_test.admin.committed([partition]) == commits
    assert [record.value for record in read(under_test)] == [b"committed"]


def test_a_transaction_in_the_name_of_an_earlier_generation_is_refused(under_test):
    standing, partition = eventually(under_test.new("member").poll), under_test.partition
    producer = under_test.new("producer", transactional=True)
    producer.claim(go_on)
    producer.begin()
    assert send(under_test, producer, b"stale") == [None]
    with pytest.raises(BrokerError):
        producer.commit(
            {partition: Commit(1, "")}, standing._replace(generation=standing.generation + 7), go_on
        )
    producer.claim(go_on)
    assert (under_test.admin.committed([partition]), read(under_test)) == ({}, [])
