"""The service on input as it is sent: schemas, several transactions in a message, and what looks misread."""

import json

import pytest

from tests.pipeline.formats.test_schemas import PAYMENT, RING, transfer
from tests.support.broker import each_driver, needs_kafka
from tests.support.commands import ringwatch, write
from tests.support.memory_service import MemoryService
from tests.support.messages import SECONDS, hops_of, plain_hops, plain_ring
from tests.support.registry import Registry
from tests.support.serializers import avro_record, framed_avro, framed_protobuf, protobuf
from tests.support.service import Service
from tests.support.streams import settings, stream


def test_it_waits_while_the_registry_is_away_and_loses_nothing(broker, tmp_path):
    broker.create("in")
    broker.create("accounts")
    config = settings(where="target.risk > 0") | {"accounts": {"topic": broker.name("accounts")}}
    with Registry() as registry:
        first, second, third = (framed_avro(registry, PAYMENT, hop) for hop in RING)
        third = framed_protobuf(registry, transfer(plain_ring()[2]))
        broker.send(
            [
                framed_avro(registry, avro_record("Account", id="string", risk="int"), {"id": n, "risk": 1})
                for n in "AB"
            ],
            "accounts",
        )
        key = framed_avro(registry, {"type": "string"}, "C")
        broker.send([framed_protobuf(registry, protobuf("parties.Account", risk=1))], "accounts", key=key)
        registry.status = 503
        with Service(broker, tmp_path, config, schema_registry={"url": registry.url}) as service:
            service.unready("status 503")
            registry.status = None
            broker.send([first])
            service.processed(1)
            registry.status = 503
            broker.send([second, third, (99).to_bytes(5) + b"\2"])
            service.unready("schema registry")
            service.wait(lambda: service.metric("schema_registry_away") == 1)
            assert service.get("/healthz")[0] == 200
            service.wait(lambda: broker.committed() in (1, 2))
            registry.status = None
            service.wait(lambda: broker.committed() == 4)
            assert (service.metric("schema_registry_away"), service.get("/readyz")[0]) == (0, 200)
    assert hops_of(service.alerts()) == plain_hops()
    assert [dict(letter.headers)["cause"][:14] for letter in broker.read("dead")] == [b"unknown schema"]


@each_driver
def test_headers_and_several_transactions_in_a_message(broker, tmp_path, driver):
    broker.create("in")
    first, second, third = ({"source": hop["source"], "target": hop["target"]} for hop in plain_ring())
    several = json.dumps([first, {"source": "no target"}, second]).encode()
    with broker.producer() as producer:
        producer.send(broker.name("in"), several, timestamp_ms=SECONDS * 1000)
        headers = [("other", b""), ("ce_id", b"own")]
        producer.send(
            broker.name("in"), json.dumps(third).encode(), None, headers, timestamp_ms=SECONDS * 1000
        ).get()
    config = settings(input={"fields": {"id": "$headers.ce_id", "time": "$timestamp"}})
    with Service(broker, tmp_path, config, driver=driver) as service:
        service.wait(lambda: broker.committed() == 2)
    ((_id, (hops,)),) = hops_of(service.alerts())
    assert [hop["id"].removeprefix(broker.name("in")) for hop in hops] == ["-0-0-0", "-0-0-2", "own"]
    assert {hop["time"] for hop in hops} == {"2024-03-01T09:30:00Z"}
    assert [letter.value for letter in broker.read("dead")] == [several]


def test_what_looks_misread_is_logged_without_its_values_and_exported(memory_broker, tmp_path):
    memory_broker.create("in")
    write(tmp_path / "accounts.csv", "id,risk\nX,1\n")
    rules = {"where": "flag == true or target.risk > 0"}, {"carry": {"at_least": 0.5}}
    first, second, third = plain_ring(amount="-9.500", flag="ja")
    memory_broker.send(
        json.dumps(hop).encode() for hop in (first | {"source": "Ann"}, second, third | {"target": "ann"})
    )
    causes = [
        "two spellings of an id",
        "doubtful decimal point",
        "neither true nor false",
        "no known account",
    ]
    with MemoryService(
        memory_broker, tmp_path, settings(*rules) | {"accounts": {"file": "accounts.csv"}}
    ) as service:
        service.wait(lambda: service.metric("input_warning") == 6)
        assert [service.metric("input_warning", cause=cause) for cause in causes] == [1] * 4
        assert service.metric("input_warning", cause="no amounts", rule="ring1") == 1
        assert service.metric("input_warning", cause="nothing passes where", rule="ring") == 1
        memory_broker.send([json.dumps(first | {"id": "t4", "target": "X", "amount": None}).encode()])
        service.wait(lambda: service.metric("input_warning") == 4)
        assert (
            service.metric("passed_where_total", rule="ring"),
            service.metric("transactions_with_amount_total"),
        ) == (1, 3)
        assert [
            service.metric("account_lookups_total", result=result) for result in ("known", "unknown")
        ] == [1, 3]
    assert ("set input.ignore_case" in service.log, "Ann" in service.log, "9.500" in service.log) == (
        True,
        False,
        False,
    )


@needs_kafka
@each_driver
@pytest.mark.usefixtures("folder")
def test_a_stretch_of_the_topic_is_read_like_a_file(broker, driver, monkeypatch):
    broker.create("in", partitions=3)
    broker.create("alerts")
    with broker.producer() as producer:
        for number, each in enumerate(stream("XY YX AB BC CA PQ QP")):
            value = json.dumps({"payer": each.source, "payee": each.target, "ts": SECONDS + number}).encode()
            producer.send(
                broker.name("in"), value, partition=number % 2, timestamp_ms=(SECONDS + 60 * number) * 1000
            )
        producer.send(broker.name("in"), b"\xff", partition=0, timestamp_ms=(SECONDS + 3600) * 1000).get()
    monkeypatch.setenv("BROKER", broker.address)
    names = {
        key: broker.name(name)
        for key, name in [("topic", "in"), ("alerts_topic", "alerts"), ("group", "group")]
    }
    write("kafka.yaml", {"kafka": {"bootstrap_servers": "${BROKER}", "driver": driver} | names})
    proposed = ringwatch("init", "kafka:", "-c", "kafka.yaml")
    assert "bootstrap_servers: ${BROKER}" in proposed.out, proposed
    write("rules.yaml", proposed.out.replace("min_hops: 3", "min_hops: 2"))

    whole = ringwatch("replay", "kafka:", "-c", "rules.yaml", "--as-is")
    assert [alert["transaction"].removeprefix(broker.name("in")) for alert in whole.alerts] == [
        "-1-0",
        "-0-2",
        "-0-3",
    ]
    assert f"{broker.name('in')}-0 at offset 4: rejected" in whole.err
    part = ringwatch(
        "replay", "kafka:", "-c", "rules.yaml", "--since", "2024-03-01 09:31", "--until", "2024-03-01 09:34"
    )
    assert (part.alerts, "4 rows" in part.err) == (whole.alerts[1:2], True)
    assert "has no rows" in ringwatch("replay", "kafka:", "-c", "rules.yaml", "--since", "7d").err
    assert "tried on 8 rows" in ringwatch("check", "-c", "rules.yaml", "--sample", "kafka:").err
    assert "the topic absent does not exist" in ringwatch("replay", "kafka:absent", "-c", "rules.yaml").err

    broker.send([line.encode() for line in whole.out.splitlines()] * 2, "alerts")
    assert (
        "The report of 3 alerts" in ringwatch("report", "kafka:", "-c", "rules.yaml", "-o", "page.html").err
    )
    with broker.admin() as admin:
        assert broker.name("group") not in str(admin.list_groups())
    assert broker.committed() is None
