"""What happens to topics and offsets while the service runs, or between two runs."""

import json
import shutil
from contextlib import contextmanager

import pytest
from kafka.structs import OffsetAndMetadata, TopicPartition

from tests.support.broker import each_driver_in_the_long_test, eventually, needs_kafka
from tests.support.commands import write
from tests.support.needs import only_in_the_long_test
from tests.support.service import Service
from tests.support.streams import Transfer, alerts, settings, stream

pytestmark = needs_kafka

AB, BC, CA = stream("AB BC CA")
WITH_STATE = settings() | {"state_dir": "state"}
COMPACTED_AT_ONCE = {
    "cleanup.policy": "compact",
    "segment.ms": "100",
    "min.cleanable.dirty.ratio": "0",
    "delete.retention.ms": "0",
}


def alerted(service):
    return [alert["transaction"] for alert in service.alerts()]


@contextmanager
def transactional(broker, topic):
    """Gives a function that writes values, each as its own key, and commits or aborts."""
    with broker.producer(transactional_id=broker.name("bank")) as producer:
        producer.init_transactions()

        def write(values, commit=True):
            producer.begin_transaction()
            for value in values:
                producer.send(broker.name(topic), value, value, partition=0).get()
            producer.commit_transaction() if commit else producer.abort_transaction()

        yield write


def test_a_restarted_static_member_reads_what_was_added(broker, tmp_path):
    broker.create("in")
    broker.create("cards")
    broker.send([AB])
    with Service(broker, tmp_path) as service:
        service.processed(1)
    with Service(broker, tmp_path, topic=[broker.name("in"), broker.name("cards")]) as service:
        service.active()
        broker.add_partitions(2)
        broker.send([BC], partition=1)
        broker.send([CA], topic="cards")
        assert service.wait(service.alerts) == alerts([AB, BC, CA])


@each_driver_in_the_long_test
def test_each_codec_and_a_header_that_is_no_text_are_read(broker, tmp_path, driver):
    class NoText(str):
        def encode(self, *_encoding):
            return b"\xff"

    broker.create("in")
    ring = stream("AB BC CD DE EA")
    for transfer, codec in zip(ring, ["gzip", "snappy", "lz4", "zstd"], strict=False):
        padded = json.dumps(transfer.record() | {"memo": "x" * 1000}).encode()  # Or it is sent uncompressed.
        broker.send([padded], compression_type=codec)
    with broker.producer() as producer:
        producer.send(broker.name("in"), ring[-1].json(), headers=[(NoText("x"), b"")]).get()
    with Service(broker, tmp_path, driver=driver) as service:
        service.processed(5)
    assert service.alerts() == alerts(ring)


@each_driver_in_the_long_test
def test_recovery_ends_on_a_topic_of_transactions_with_gaps(broker, tmp_path, driver):
    broker.create("in", **COMPACTED_AT_ONCE)
    filler = Transfer("filler", "X", "Y", 1).json()
    with transactional(broker, "in") as write:
        write([AB.json(), filler])
        write([CA.json()], commit=False)

        def compacted():
            write([BC.json(), filler])
            return [record.offset for record in broker.read("in")][:2] not in ([0, 1], [0, 5])

        eventually(compacted)
    with Service(broker, tmp_path, driver=driver) as service:
        service.processed(3)
        service.wait(lambda: service.metric("lag_records") == 0)
        service.stop()
        assert service.start().active().metric("graph_transactions") == 3
        assert (service.metric("lag_records"), service.metric("lost_records_total")) == (0, 0)
        assert service.alerts() == []
        broker.send([CA], key=b"last")
        service.processed(1)
    assert service.alerts() == alerts([AB, BC, CA])


@each_driver_in_the_long_test
def test_the_archive_and_the_topic_share_a_day_and_nothing_is_counted_twice(broker, tmp_path, driver):
    """All payments have one date. The topic has the last six, and looking at them must not take them."""
    payments = [Transfer(f"t{n}", "A", "B", "2024-03-01", 10 + n) for n in range(10)]
    rows = "".join(f"A,B,{each.time},{each.amount}\n" for each in payments[:7])
    write(tmp_path / "past.csv", f"source,target,time,amount\n{rows}")
    broker.create("in", partitions=3)  # The third stays empty.
    broker.send(payments[4:], partition=lambda payment: payment.amount % 2)
    history = {"paid": {"per": "source.id", "window": "100d", "count": 1}}
    config = settings(shape="transaction", where="history.paid > 0", history=history)
    with Service(broker, tmp_path, config | {"archive": "past.csv"}, driver=driver) as service:
        service.processed(6)
    assert [alert["matches"][0]["values"]["paid"] for alert in service.alerts()] == [4, 5, 6, 7, 8, 9]


@each_driver_in_the_long_test
def test_an_accounts_topic_is_read_past_a_marker_that_the_cleaner_has_emptied(broker, tmp_path, driver):
    """The cleaner keeps a fenced producer's last batch, with no records in it, for the sake of its epoch."""
    broker.create("in")
    broker.create("accounts", **COMPACTED_AT_ONCE)
    with broker.producer(transactional_id=broker.name("bank")) as fenced:
        fenced.init_transactions()
        fenced.begin_transaction()
        fenced.send(broker.name("accounts"), b'{"risk": 0}', b"A").get()
        with broker.producer(transactional_id=broker.name("bank")) as successor:
            successor.init_transactions()

    def emptied():
        broker.send([b'{"risk": 9}'], topic="accounts", key=b"A")
        return any(batch.is_control_batch and not [*batch] for batch in broker.batches("accounts"))

    eventually(emptied)
    broker.send(stream("AB BA"))
    config = settings(accumulate=[{"name": "risk", "sum": "target.risk", "at_least": 9}])
    with Service(
        broker, tmp_path, config | {"accounts": {"topic": broker.name("accounts")}}, driver=driver
    ) as service:
        service.processed(2)
        assert (alerted(service), service.metric("accounts_stale")) == (["t2"], 0)
        broker.delete("accounts")
        service.wait(lambda: service.metric("accounts_stale"))
        broker.create("accounts")
        broker.send([b'{"risk": 0}'], topic="accounts", key=b"A")
        service.wait(lambda: not service.metric("accounts_stale"))
        broker.send([Transfer("t3", "B", "A", 3)])
        service.processed(3)
    assert alerted(service) == ["t2"]


@each_driver_in_the_long_test
def test_records_that_retention_takes_from_under_the_reader_are_counted(broker, tmp_path, driver):
    broker.create("in")
    with Service(broker, tmp_path, driver=driver) as service:
        service.active().freeze()
        broker.send([Transfer(f"n{n}", "P", "Q", 1, fields={"memo": "x" * 900_000}) for n in range(4)])
        broker.send([AB, BC, CA])
        broker.delete_records(4)
        service.thaw()
        assert service.wait(service.alerts) == alerts([AB, BC, CA])
        service.wait(lambda: service.metric("transactions_total") + service.metric("lost_records_total") == 7)
        assert service.metric("lost_records_total") > 0
    assert "to 3 of" in service.log


@pytest.mark.parametrize("delivery", ["at-least-once", *only_in_the_long_test("exactly-once")])
def test_a_deleted_topic_stays_deleted_and_a_new_one_is_read_whole(own_broker, tmp_path, delivery):
    broker = own_broker
    broker.create("in", partitions=2)
    broker.send([AB, BC])
    with Service(broker, tmp_path, delivery=delivery) as service:
        service.processed(2)
        broker.delete("in")
        broker.delete("alerts")
        service.unready("which does not exist")
        service.logged("has been deleted")
        service.wait(lambda: service.metric("topic_silent_seconds") > 3)
        assert not broker.has("in")
        service.freeze()  # So that the new topic is longer than the old one before the service sees it.
        broker.create("in")
        broker.send([CA, *[Transfer(f"n{n}", "P", "Q", 4) for n in range(3)]])
        service.thaw()
        service.processed(6)
        service.ready().wait(lambda: broker.committed() == 4)
    assert service.alerts() == alerts([AB, BC, CA])


def test_a_topic_that_was_made_again_between_two_runs_is_read_whole(broker, tmp_path):
    broker.create("in")
    broker.send([AB, BC])
    with Service(broker, tmp_path, WITH_STATE) as service:
        service.processed(2)
        service.stop()
        broker.delete("in")
        broker.create("in")
        broker.send([CA, *[Transfer(f"n{n}", "P", "Q", 4) for n in range(3)]])
        service.start().processed(4)
    assert service.alerts() == alerts([AB, BC, CA])
    assert "has been made again" in service.log


def test_a_new_owner_says_that_it_cannot_have_what_a_deleted_topic_held(broker, tmp_path):
    broker.create("in")
    broker.send([AB, BC])
    with Service(broker, tmp_path, WITH_STATE) as first:
        first.processed(2)
        broker.delete("in")
        broker.create("in")
        broker.send(stream("XY@3"))
        first.processed(3)
        assert first.metric("topic_replacements_total") == 1
        first.stop()
        assert first.start().active().metric("graph_transactions") == 3
        assert first.metric("topic_replacements_total") == 0
        first.stop()
    with Service(broker, tmp_path, instance="two") as second:
        assert second.active().metric("topic_replacements_total") == 1
    assert "cycles through those transactions are missed" in second.log


@each_driver_in_the_long_test
def test_an_output_topic_that_is_deleted_is_created_again(broker, tmp_path, driver):
    broker.create("in")
    broker.send(stream("AB BA"))
    with Service(broker, tmp_path, driver=driver) as service:
        service.processed(2)
        broker.delete("alerts")
        broker.send([Transfer("t3", "B", "A", 3)])
        service.wait(lambda: alerted(service) and service.metric("transactions_total") >= 3)
    assert alerted(service)[-1] == "t3"


def test_offsets_that_an_operator_sets_are_obeyed(broker, tmp_path):
    def reset_to(offset):
        with broker.admin() as admin:
            partition = TopicPartition(broker.name("in"), 0)
            admin.alter_group_offsets(broker.name("group"), {partition: OffsetAndMetadata(offset, "", -1)})

    broker.create("in")
    broker.send([*stream("XY YX"), Transfer("a", "A", "B", 3), Transfer("b", "B", "A", 4)])
    with Service(broker, tmp_path, WITH_STATE) as service:
        service.processed(4)
        service.stop()
        reset_to(3)
        service.start().processed(1)
        service.stop()
        broker.send([Transfer("skipped", "B", "A", 5), Transfer("last", "A", "B", 6)])
        reset_to(5)
        service.start().processed(1)
        assert service.metric("graph_transactions") == 6
    assert alerted(service) == ["t2", "b", "b", "last"]
    assert "was set to 3 from outside" in service.log


@pytest.mark.parametrize("delivery", [pytest.param("at-least-once", marks=pytest.mark.long), "exactly-once"])
def test_without_offsets_work_resumes_from_the_snapshot(broker, tmp_path, delivery):
    def delete_the_group():
        with broker.admin() as admin:
            admin.delete_groups([broker.name("group")])
        assert broker.committed() is None

    broker.create("in")
    broker.send([*stream("XY YX"), AB, BC])
    with Service(broker, tmp_path, WITH_STATE, delivery=delivery) as service:
        service.processed(4)
        service.stop()
        delete_the_group()
        broker.send([CA])
        service.start().processed(1)
        service.stop()
        assert alerted(service) == ["t2", "t3"]
        assert "so work resumes from the snapshot" in service.log
        delete_the_group()
        shutil.rmtree(tmp_path / "state")
        service.start().processed(5)
    assert alerted(service) == ["t2", "t3"] * 2
