"""What the service does about bad input, too little memory, and other people's transactions."""

import json
from contextlib import closing
from itertools import permutations

import pytest
from kafka import KafkaProducer

from pipeline.common.headers import unpack_headers
from pipeline.formats.messages import MessageReader
from tests.support.commands import replay, ringwatch, sabotaged, write
from tests.support.memory_service import MemoryService
from tests.support.service import Service
from tests.support.streams import Transfer, alerts, settings, stream

AB, BC, CA = stream("AB BC CA")


def test_a_changed_schema_halts_the_service_and_discards_nothing(broker, tmp_path):
    broker.create("in")
    broker.send([AB, BC, *[b'{"payer": "secret-account"}'] * 500, CA])
    with Service(broker, tmp_path, settings() | {"log": {"format": "json"}}) as service:
        service.wait(lambda: service.metric("halted", reason="bad_records"))
        assert (service.get("/healthz")[0], service.get("/readyz")[0], service.metric("active")) == (
            200,
            503,
            0,
        )
        broker.send([AB] * 10)
        service.wait(lambda: service.metric("lag_records") == 513 - (broker.committed() or 0))
        assert service.metric("memory_used_bytes") == pytest.approx(service.memory(), rel=0.1)
        assert "Mend `input` and restart" in service.get("/readyz")[1]
        service.stop()
    assert (broker.committed() or 0) <= 2
    assert broker.read("dead") == []
    assert any("unreadable" in json.loads(line)["message"] for line in service.log.splitlines())

    with Service(broker, tmp_path, max_rejected_share=1) as service:
        assert service.ready().wait(service.alerts) == alerts([AB, BC, CA])
    assert len(broker.read("dead")) == 500


@pytest.mark.parametrize("contents", [False, True])
def test_the_log_has_no_record_contents_unless_asked(memory_broker, tmp_path, contents):
    memory_broker.create("in")
    memory_broker.send(
        [Transfer("t", "A", "B", "secret-time"), b'{"a":' + b"[" * 101 + b"]" * 101 + b"}", AB]
    )
    with MemoryService(memory_broker, tmp_path, settings() | {"log": {"contents": contents}}) as service:
        service.processed(1)
        assert service.metric("rejected_total", reason="nested too deeply") == 1
    assert "at offset 0 (unreadable time" in service.log
    assert ("secret-time" in service.log) == contents


def test_the_memory_limit_halts_the_service_and_loses_nothing(broker, tmp_path):
    broker.create("in")
    with Service(broker, tmp_path) as service:
        idle = service.ready().memory()
        service.stop()
    bulky = [Transfer(f"n{n}", "P", "Q", 1, fields={"memo": "x" * 100_000}) for n in range(300)]
    broker.send([AB, *bulky, BC, CA])
    config = settings(include="memo") | {"memory_limit": f"{idle // 10**6 + 20}MB"}
    with Service(broker, tmp_path, config) as service:
        service.wait(lambda: service.metric("halted", reason="memory"))
        assert "raise memory_limit" in service.get("/readyz")[1]
        service.stop()
    with Service(broker, tmp_path) as service:
        assert [alert["id"] for alert in service.ready().wait(service.alerts)] == [
            alerts([AB, BC, CA])[0]["id"]
        ]


def test_only_committed_records_are_read(broker, tmp_path):
    broker.create("in", partitions=2)
    with closing(
        KafkaProducer(bootstrap_servers=broker.address, transactional_id=broker.name("bank"))
    ) as bank:
        bank.init_transactions()
        for transfers, end in (([AB, BC], bank.commit_transaction), ([CA], bank.abort_transaction)):
            bank.begin_transaction()
            for transfer in transfers:
                bank.send(broker.name("in"), transfer.json(), partition=0).get()
            end()
    broker.send([Transfer("t4", "B", "A", 4)], partition=1)
    with Service(broker, tmp_path) as service:
        service.processed(3)
        service.wait(lambda: service.metric("lag_records") == 0)
    assert [alert["transaction"] for alert in service.alerts()] == ["t4"]


def test_new_partitions_and_several_topics_make_one_graph(broker, tmp_path):
    broker.create("in")
    broker.create("cards")
    topics = [broker.name("in"), broker.name("cards")]
    with Service(broker, tmp_path, topic=topics, client={"metadata.max.age.ms": 300}) as service:
        broker.send([AB])
        broker.send([BC], topic="cards")
        service.processed(2)
        with broker.admin() as admin:
            admin.create_partitions({broker.name("in"): 2})
        broker.send([CA], partition=1)
        service.processed(3)
        assert service.metric("restores_total") == 1
    assert service.alerts() == alerts([AB, BC, CA])


def test_a_search_longer_than_the_session_costs_no_membership(broker, tmp_path):
    broker.create("in")
    broker.send([Transfer(f"{a}.{b}", str(a), str(b), 1) for a, b in permutations(range(13), 2)])
    config = settings(max_hops=10, budget="unlimited", max_cycles=0, order="forward")
    client = {"session_timeout_ms": 6000, "heartbeat_interval_ms": 500}
    with Service(broker, tmp_path, config, client=client) as service:
        service.processed(156)
        service.wait(lambda: broker.committed() == 156)
        assert (service.metric("restores_total"), service.metric("commit_failures_total")) == (1, 0)


def test_under_exactly_once_an_alert_that_is_too_large_comes_once(broker, tmp_path):
    transfers = [Transfer(f"{a}{b}", a, b, 1) for a, b in permutations("ABCDEFG", 2)]
    broker.create("in")
    broker.create("alerts", **{"max.message.bytes": "20000"})
    broker.send(transfers)
    with Service(broker, tmp_path, settings(max_cycles="unlimited"), delivery="exactly-once") as service:
        service.processed(42)
    assert [alert["id"] for alert in service.alerts()] == [alert["id"] for alert in alerts(transfers)]
    assert service.alerts()[-1]["shortened"]


def test_a_debezium_delete_or_reversal_takes_the_transaction_out(folder):
    def event(op, transfer, **more):
        row = transfer.record() | more
        return json.dumps(
            {"op": op, "before": row if op == "d" else None, "after": None if op == "d" else row}
        )

    fields = {role: f"after.{role} or before.{role}" for role in ("id", "source", "target", "time")}
    input = {"fields": fields, "retract_when": 'op == "d" or after.status == "reversed"'}
    for change in (event("d", BC), event("u", BC, status="reversed", time=2.5)):
        lines = [
            event("c", AB),
            event("c", BC),
            change,
            event("c", CA),
            event("c", Transfer("t4", "B", "C", 4)),
        ]
        for size in (1, 5):
            result = replay("\n".join(lines), "--batch-size", size, input=input)
            assert [alert["transaction"] for alert in result.alerts] == ["t4"]
            assert "retracted   1, and 0 that were not held" in result.err


@pytest.mark.parametrize("options", [(), ("--as-is",)])
def test_a_delete_that_has_its_original_time_is_not_sorted_ahead_of_what_came_before_it(folder, options):
    delete = Transfer("t2", "B", "C", 2, fields={"op": "d"})
    records = [AB, BC, CA, delete, Transfer("t4", "C", "A", 4)]
    text = "\n".join(json.dumps({"op": "c"} | record.record()) for record in records)
    assert replay(text, *options, input={"retract_when": "op == 'd'"}).alerts == alerts([AB, BC, CA])


def test_tombstones_after_deletes_are_skipped_and_counted(memory_broker, tmp_path):
    memory_broker.create("in")
    memory_broker.send([AB, BC, *[None] * 500, CA])
    with MemoryService(memory_broker, tmp_path, settings(input={"retract_when": "op == 'd'"})) as service:
        service.processed(3)
        assert [service.metric(name) for name in ("tombstones_total", "rejected_total", "halted")] == [
            500,
            0,
            0,
        ]
    assert (service.alerts(), memory_broker.read("dead")) == (alerts([AB, BC, CA]), [])


def test_a_record_that_meets_a_bug_in_the_decoder_is_a_dead_letter(memory_broker, tmp_path, monkeypatch):
    def parse_with_a_bug(reader, records, parse=MessageReader.parse):
        return 1 / 0 if b"{}" in [record.value for record in records] else parse(reader, records)

    monkeypatch.setattr(MessageReader, "parse", parse_with_a_bug)
    memory_broker.create("in")
    memory_broker.send([AB, b"{}", BC, Transfer("x", "X", "Y", "2024-03-01 09:30 __init__/x"), b"{}", CA])
    with MemoryService(memory_broker, tmp_path) as service:
        service.processed(3)
    assert service.alerts() == alerts([AB, BC, CA])
    headers = [dict(unpack_headers(letter.headers)) for letter in memory_broker.read("dead")]
    causes = sorted(each["cause"].partition(b":")[0] for each in headers)
    assert causes == [b"cannot be decoded", b"cannot be decoded", b"unreadable time"]


def test_a_thread_that_dies_ends_the_service(broker, tmp_path):
    bug = (
        "from pipeline.service.reloading import rule_reloader as it\nit.RuleReloader._watch = lambda _: 1 / 0"
    )
    with Service(broker, tmp_path, command=sabotaged(bug)) as service:
        assert service.process.wait(60) == 1
    assert "the thread reload has died of an unexpected ZeroDivisionError" in service.log


def test_feed_sends_a_file_that_the_service_reads_as_a_replay_does(broker, tmp_path):
    rows = "Source;Target;Time;Amount;Memo\nB;A;25/03/2024;1.200;x\nA;B;03/03/2024;1.250,5;y\nbad\n"
    path = write(tmp_path / "in.csv", rows)
    with Service(broker, tmp_path, settings(window="30d", include="memo")) as service:
        fed = ringwatch("feed", path, "-c", service.file, "--rate", 50)
        assert "sent 2 transactions" in fed.err
        service.processed(2)
        assert service.alerts() == ringwatch("replay", path, "-c", service.file).alerts != []
        assert ringwatch("feed", "--generate", "--limit", 300, "-c", service.file).status == 0
        service.processed(302)
