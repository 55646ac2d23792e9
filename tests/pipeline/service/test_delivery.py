"""Publishing and committing, when the broker is slow and when it fails, on a broker in memory."""

import time
from itertools import chain

import pytest

from pipeline.broker.errors import LostMessagesError, PermissionDeniedError, UnavailableError
from pipeline.engine.local import LocalEngine
from pipeline.service.delivering import delivery as any_delivery
from pipeline.snapshots.loading import load as load_snapshot
from pipeline.snapshots.manifest import read_manifest
from tests.support.broker import eventually
from tests.support.memory_service import MemoryService
from tests.support.streams import Transfer, alerts, configure, settings, stream

DELIVERIES = ["at-least-once", "exactly-once"]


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
def test_after_one_failure_each_alert_is_there_once(memory_broker, tmp_path, delivery, step, error, restores):
    broker, transfers = memory_broker, stream("AB BA BC CA")
    broker.create("in")
    broker.faults[step] = [error]
    broker.send(transfers)
    with MemoryService(broker, tmp_path, delivery=delivery) as service:
        service.wait(broker.all_is_committed)
    assert service.alerts() == alerts(transfers)
    assert service.metric("restores_total", source="topic") == restores


def ring(number):
    a, b = f"A{number}", f"B{number}"
    return [Transfer(f"{number}a", a, b, 2 * number), Transfer(f"{number}b", b, a, 2 * number + 1)]


@pytest.mark.parametrize("delivery", DELIVERIES)
def test_the_search_runs_ahead_of_the_broker_up_to_a_bound_but_commits_and_snapshots_do_not(
    memory_broker, monkeypatch, tmp_path, delivery
):
    def snapshot():
        """Its offset, and how many transactions it holds."""
        if manifest := read_manifest(tmp_path):
            load_snapshot(engine := LocalEngine(configure(), 1), tmp_path, manifest, lambda: None)
            return manifest.positions[0].offset, engine.measure().transactions
        return None

    monkeypatch.setattr(any_delivery, "_LONGEST_S", 1000)
    monkeypatch.setattr(any_delivery, "_MOST_MESSAGES", 3)
    broker, rings = memory_broker, list(map(ring, range(6)))
    broker.create("in")
    broker.send(rings[0])
    config = settings() | {"state_dir": ".", "snapshot_interval": "1s"}
    with MemoryService(broker, tmp_path, config, delivery=delivery) as service:
        eventually(lambda: snapshot() == (2, 2))
        broker.answering.clear()
        for number in range(1, 5):
            broker.send(rings[number])
            eventually(lambda n=number: service.metric("processing_seconds_count") == 2 * n + 2)
            time.sleep(0.4)  # A snapshot falls due meanwhile.
        broker.send(rings[5])
        time.sleep(0.2)
        assert service.metric("processing_seconds_count") == 10
        assert (broker.committed(), snapshot(), service.metric("transactions_total")) == (2, (2, 2), 2)

        broker.answering.set()
        offset, held = eventually(lambda: (found := snapshot()) != (2, 2) and found)
        assert held == offset <= broker.committed()
        eventually(lambda: broker.committed() == 12 and snapshot() == (12, 12))
    assert service.alerts() == alerts([*chain(*rings)])
