"""The service's answer to each failure of publishing and committing, on a broker in memory."""

import json
import threading
from contextlib import contextmanager

import pytest

from pipeline.broker.errors import LostMessagesError, PermissionDeniedError, UnavailableError
from pipeline.broker.types import Message, Partition
from pipeline.engine.local import LocalEngine
from pipeline.service import loop
from pipeline.service.rule_reloader import RuleReloader
from pipeline.service.status import Status
from pipeline.telemetry.metrics import Metrics
from tests.support.broker import eventually
from tests.support.memory_broker import MemoryBroker
from tests.support.streams import alerts, load, settings, stream

INPUT = Partition("in", 0)


@contextmanager
def running(broker, delivery):
    config = load(
        settings() | {"kafka": {"bootstrap_servers": "unused", "topic": "in", "delivery": delivery}}
    )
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


@pytest.mark.parametrize("delivery", ["at-least-once", "exactly-once"])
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
    for transfer in transfers:
        broker.append(Message("in", None, transfer.json(), []))
    with running(broker, delivery) as metrics:
        eventually(lambda: INPUT in broker.commits and broker.commits[INPUT].offset == len(transfers))
    assert [json.loads(record.value) for record in broker.records["alerts"]] == alerts(transfers)
    assert metrics.registry.get_sample_value("ringwatch_restores_total", {"source": "topic"}) == restores
