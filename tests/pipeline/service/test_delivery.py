"""Publishing and committing, when the broker is slow and when it fails, on a broker in memory."""

import json
import threading
import time
from contextlib import contextmanager
from itertools import chain

import pytest

from pipeline.broker.errors import LostMessagesError, PermissionDeniedError, UnavailableError
from pipeline.broker.types import Message, Partition
from pipeline.engine.local import LocalEngine
from pipeline.service import loop
from pipeline.service.delivering import delivery as any_delivery
from pipeline.service.reloading.rule_reloader import RuleReloader
from pipeline.service.status import Status
from pipeline.snapshots.manifest import read_manifest
from pipeline.snapshots.segments import read_segment
from pipeline.telemetry.metrics import Metrics
from tests.support.broker import eventually
from tests.support.memory_broker import MemoryBroker
from tests.support.streams import Transfer, alerts, load, settings, stream

INPUT = Partition("in", 0)
DELIVERIES = ["at-least-once", "exactly-once"]


def send(broker, transfers):
    for transfer in transfers:
        broker.append(Message("in", None, transfer.json(), []))


def committed(broker):
    return broker.commits[INPUT].offset if INPUT in broker.commits else 0


def count(metrics, name):
    return metrics.registry.get_sample_value(f"ringwatch_{name}")


@contextmanager
def running(broker, delivery, **keys):
    kafka = {"bootstrap_servers": "unused", "topic": "in", "delivery": delivery}
    config = load(settings() | {"kafka": kafka} | keys)
    status, metrics = Status(), Metrics()
    reloader = RuleReloader(config, broker, metrics)

    def new_engine(config, accounts):
        return LocalEngine(config, 1, accounts)

    service = loop.Service(config.kafka_for("run"), broker, reloader, new_engine, status, metrics)
    (thread := threading.Thread(target=service.run)).start()
    try:
        yield metrics
    finally:
        status.stop()
        thread.join()


@pytest.mark.parametrize("delivery", DELIVERIES)
@pytest.mark.parametrize(
    ("step", "error", "restores"),
    [
        ("fetch", UnavailableError("away"), 1),
        ("send", UnavailableError("away"), 1),
        ("before commit", UnavailableError("away"), 1),
        ("after commit", UnavailableError("the answer was lost"), 1),
        ("permissions", PermissionDeniedError("Read", "the group"), 1),
        ("send", PermissionDeniedError("Write", "the topic"), 2),
        ("send", LostMessagesError("lost"), 2),
    ],
)
def test_after_one_failure_each_alert_is_there_once(monkeypatch, delivery, step, error, restores):
    monkeypatch.setattr(loop, "_PERMISSION_RETRY_S", 0)
    broker, transfers = MemoryBroker(), stream("AB BA BC CA")
    broker.admin().create_topic("in")
    broker.faults[step] = [error]
    send(broker, transfers)
    with running(broker, delivery) as metrics:
        eventually(lambda: committed(broker) == len(transfers))
    assert [json.loads(record.value) for record in broker.records["alerts"]] == alerts(transfers)
    assert metrics.registry.get_sample_value("ringwatch_restores_total", {"source": "topic"}) == restores


def ring(number):
    a, b = f"A{number}", f"B{number}"
    return [Transfer(f"{number}a", a, b, 2 * number), Transfer(f"{number}b", b, a, 2 * number + 1)]


@pytest.mark.parametrize("delivery", DELIVERIES)
def test_the_search_runs_ahead_of_the_broker_up_to_a_bound_but_commits_and_snapshots_do_not(
    monkeypatch, tmp_path, delivery
):
    def snapshot():
        """Its offset, and how many transactions it holds."""
        if manifest := read_manifest(tmp_path):
            batches = [batch for segment in manifest.segments for batch in read_segment(tmp_path, segment)]
            return manifest.positions[0].offset, sum(map(len, batches))
        return None

    monkeypatch.setattr(any_delivery, "_COMMIT_INTERVAL_S", 0.01)
    monkeypatch.setattr(any_delivery, "_LONGEST_S", 1000)
    monkeypatch.setattr(any_delivery, "_MOST_MESSAGES", 3)
    broker, rings = MemoryBroker(), list(map(ring, range(6)))
    broker.admin().create_topic("in")
    send(broker, rings[0])
    with running(broker, delivery, state_dir=str(tmp_path), snapshot_interval="1s") as metrics:
        eventually(lambda: snapshot() == (2, 2))
        broker.answering.clear()
        for number in range(1, 5):
            with broker.lock:
                send(broker, rings[number])
            eventually(lambda n=number: count(metrics, "processing_seconds_count") == 2 * n + 2)
            time.sleep(0.4)  # A snapshot falls due meanwhile.
        send(broker, rings[5])
        time.sleep(0.2)
        assert count(metrics, "processing_seconds_count") == 10
        assert (committed(broker), snapshot(), count(metrics, "transactions_total")) == (2, (2, 2), 2)

        broker.answering.set()
        offset, held = eventually(lambda: (found := snapshot()) != (2, 2) and found)
        assert held == offset <= committed(broker)
        eventually(lambda: committed(broker) == 12 and snapshot() == (12, 12))
    assert [json.loads(record.value) for record in broker.records["alerts"]] == alerts([*chain(*rings)])
