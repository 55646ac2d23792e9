"""The window is whole again after anything that can happen to the process, the disk and the topic."""

import resource
import shutil
from collections import Counter
from dataclasses import replace

import pytest

from pipeline.engine.local import LocalEngine
from pipeline.snapshots.loading import load
from pipeline.snapshots.manifest import NAME, DamagedError, read_manifest
from tests.support.memory_service import MemoryService
from tests.support.needs import ROOT
from tests.support.service import Service
from tests.support.streams import Transfer, alerts, configure, feed, settings, stream

AB, BC, CA = stream("AB BC CA")


def with_state(*rules, **keywords):
    return settings(*rules, **keywords) | {"state_dir": "state", "snapshot_interval": "50ms"}


def snapshot_covers(folder, offset):
    try:
        manifest = read_manifest(folder / "state")
    except DamagedError:  # One that a test has harmed stays until the next replaces it.
        return False
    return manifest and manifest.positions[0].offset >= offset


def flip_a_byte(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


HARMS = {
    "none": (lambda state: None, "snapshot"),
    "no folder": (shutil.rmtree, "topic"),
    "manifest damaged": (lambda state: flip_a_byte(state / NAME), "topic"),
    "segment damaged": (lambda state: [flip_a_byte(path) for path in state.glob("segment-*")], "topic"),
    "segment cut short": (lambda state: [path.write_bytes(b"") for path in state.glob("segment-*")], "topic"),
}


@pytest.mark.parametrize("harm", HARMS)
def test_a_restart_uses_the_snapshot_if_it_can_and_else_the_topic(memory_broker, tmp_path, harm):
    memory_broker.create("in")
    memory_broker.send([*stream("XY YX"), AB, BC])
    with MemoryService(memory_broker, tmp_path, with_state(where="not fee > 1")) as service:
        service.wait(lambda: snapshot_covers(tmp_path, 4))
        service.kill()
        HARMS[harm][0](tmp_path / "state")
        memory_broker.send([CA])
        service.start().processed(1)
        assert service.metric("restores_total", source=HARMS[harm][1]) == 1
        assert service.metric("lost_records_total") == 0
        service.wait(lambda: snapshot_covers(tmp_path, 5))
        service.wait(lambda: 0 <= service.metric("snapshot_age_seconds") < 60)
    assert len(service.alerts()) == 2
    assert ("the snapshot is damaged" in service.log) == (harm not in ("none", "no folder"))


def test_a_stale_snapshot_is_brought_up_to_date_from_the_topic(memory_broker, tmp_path):
    memory_broker.create("in")
    memory_broker.send([AB])
    with MemoryService(memory_broker, tmp_path, with_state() | {"snapshot_interval": "1h"}) as service:
        service.processed(1)
        service.stop()
        shutil.copytree(tmp_path / "state", tmp_path / "stale")
        memory_broker.send([BC, *stream("XY YX")])
        service.start().processed(3)
        service.stop()
        shutil.rmtree(tmp_path / "state")
        (tmp_path / "stale").rename(tmp_path / "state")
        memory_broker.delete_records(1)
        memory_broker.send([CA])
        service.start().processed(1)
        assert service.metric("lost_records_total") == 0
    assert len(service.alerts()) == 2


def test_what_retention_has_eaten_is_reported(memory_broker, tmp_path):
    memory_broker.create("in")
    memory_broker.send([AB, BC])
    with MemoryService(memory_broker, tmp_path) as service:
        service.processed(2)
        service.stop()
        memory_broker.delete_records(1)
        assert service.start().ready().metric("lost_records_total") == 1
    assert "offsets 0 to 0 of" in service.log


def test_a_late_first_record_does_not_hide_how_long_a_rule_is_short(memory_broker, tmp_path):
    memory_broker.create("in")
    memory_broker.send(stream("AB@9000 XY@1 UV@9500"))
    with MemoryService(memory_broker, tmp_path) as service:
        service.processed(3)
        service.stop()
        memory_broker.delete_records(1)
        assert service.start().active().metric("rule_short_until_seconds") == 9500 + 7200


def test_rules_that_need_more_than_the_snapshot_has_read_the_topic(memory_broker, tmp_path):
    memory_broker.create("in")
    memory_broker.send([Transfer("t1", "A", "B", 0, fields={"c": 1}), Transfer("t2", "X", "Y", 90_000)])
    with MemoryService(memory_broker, tmp_path, with_state()) as service:
        service.processed(2)
        service.stop()
    with MemoryService(memory_broker, tmp_path, with_state(window="2d", same="c")) as service:
        memory_broker.send([Transfer("t3", "B", "A", 90_001, fields={"c": 1})])
        service.processed(1)
    assert len(service.alerts()) == 1


def test_cooldowns_and_retractions_outlast_a_restart(memory_broker, tmp_path):
    memory_broker.create("in")
    reversal = Transfer("t3", "C", "D", 9, fields={"op": "d"})
    memory_broker.send([*stream("AB BA CD"), reversal])
    with MemoryService(
        memory_broker, tmp_path, with_state(cooldown="1h", input={"retract_when": "op == 'd'"})
    ) as service:
        service.processed(4)
        assert service.metric("retractions_total", result="removed") == 1
        service.stop()
        memory_broker.send(stream("BA@10 DC@11"))
        service.start().processed(2)
        assert service.metric("suppressed_cycles_total") == 1
    assert len(service.alerts()) == 1


def test_a_snapshot_remembers_which_transaction_a_retraction_meant(memory_broker, tmp_path):
    #  0     5     5      11    restart   12
    #  AB    AB    undo   CD              BA     The two AB share an id, and the retraction equals the first.
    first, second = Transfer("x", "A", "B", 0), Transfer("x", "A", "B", 5)
    memory_broker.create("in")
    config = with_state(window="10s", input={"lateness": "0s", "retract_when": "op == 'd'"})
    with MemoryService(memory_broker, tmp_path, config) as service:
        undo, other = replace(first, fields={"op": "d"}), Transfer("w", "P", "Q", 5, fields={"op": "d"})
        for sent in ([first], [second, undo, other, other], [Transfer("y", "C", "D", 11)]):
            memory_broker.send(sent)
            service.wait(lambda: snapshot_covers(tmp_path, len(memory_broker.read("in"))))
        service.stop()
        memory_broker.send([Transfer("z", "B", "A", 12)])
        service.start().processed(1)
    assert len(service.alerts()) == 1


def test_cooldowns_that_are_lost_are_reported_until_they_would_have_ended(memory_broker, tmp_path):
    memory_broker.create("in")
    memory_broker.send(stream("PQ@0 AB@9000 BA@9001"))
    memory_broker.most_at_once = 1
    with MemoryService(memory_broker, tmp_path, settings(cooldown="1h")) as service:
        service.processed(3)
        service.stop()
        assert service.start().active().metric("cooldowns_lost_until_seconds", rule="ring") == 9001 + 3600
        assert (
            "cooldowns of the rule ring that began before 1970-01-01 02:30:01 UTC may be lost" in service.log
        )
        memory_broker.send(stream("BA@9002 PQ@13000"))
        service.processed(2)
        assert service.metric("cooldowns_lost_until_seconds") == 0
    assert len(service.alerts()) == 2


def test_a_cooldown_far_longer_than_the_window_keeps_no_more_transactions_or_files(memory_broker, tmp_path):
    memory_broker.create("in")
    with MemoryService(memory_broker, tmp_path, with_state(window="7d", cooldown="30d")) as service:
        for day in range(70):
            ends = [(f"A{day}", f"B{day}"), (f"B{day}", f"A{day}")]
            memory_broker.send([Transfer("t", *pair, day * 86_400) for pair in ends])
            service.wait(lambda day=day: snapshot_covers(tmp_path, 2 * day + 2))
        service.stop()
    kinds = Counter(segment.kind for segment in read_manifest(tmp_path / "state").segments)
    assert len(list((tmp_path / "state").glob("segment-*"))) == kinds.total()
    assert 0 < kinds["transactions"] <= 10 >= kinds["cooldowns"] > 0


def test_a_retraction_dated_after_every_transaction_outlasts_a_restart_from_the_topic(
    memory_broker, tmp_path
):
    memory_broker.create("in")
    memory_broker.send([AB, BC, Transfer("t2", "B", "C", 9, fields={"op": "d"})])
    with MemoryService(memory_broker, tmp_path, settings(input={"retract_when": "op == 'd'"})) as service:
        service.processed(3)
        service.stop()
        memory_broker.send([Transfer("t3", "C", "A", 10)])
        service.start().processed(1)
    assert service.alerts() == []


def test_a_snapshot_is_not_taken_for_one_of_an_input_section_that_awaited_a_restart(memory_broker, tmp_path):
    memory_broker.create("in")
    memory_broker.send([AB, BC, Transfer("t2", "B", "C", 2, fields={"op": "undo"})])
    with MemoryService(memory_broker, tmp_path, with_state(input={"retract_when": "op == 'd'"})) as service:
        service.processed(3)
        service.reload(input={"retract_when": "op == 'undo'"})
        service.stop()
        memory_broker.send([CA])
        service.start().processed(1)
    assert service.alerts() == []
    assert "the `input` section has changed" in service.log


def test_a_full_disk_stops_the_snapshots_and_nothing_else(broker, tmp_path):
    noise = [Transfer(f"n{n}", f"P{n}", "Q", 1) for n in range(4000)]
    broker.create("in")
    with Service(broker, tmp_path, with_state()) as service:
        service.ready()
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (50_000, resource.RLIM_INFINITY))
        broker.send([AB, *noise, BC, *stream("XY YX")])
        service.processed(4004)
        service.wait(lambda: service.metric("snapshot_failures_total"))
        assert service.get("/readyz")[0] == 200
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        service.wait(lambda: snapshot_covers(tmp_path, 4004))
        service.kill()
        broker.delete_records(4004)
        broker.send([CA])
        service.start().processed(1)
    assert len(service.alerts()) == 2


def test_snapshots_let_go_of_what_has_left_the_window(memory_broker, tmp_path):
    memory_broker.create("in")
    with MemoryService(memory_broker, tmp_path, with_state(input={"lateness": "0s"})) as service:
        sizes = []
        for hour in range(12):
            memory_broker.send([Transfer(f"{hour}.{n}", "A", f"B{n}", 3600 * hour) for n in range(500)])
            service.wait(lambda hour=hour: snapshot_covers(tmp_path, 500 * (hour + 1)))
            sizes.append(sum(segment.size for segment in read_manifest(tmp_path / "state").segments))
        service.stop()
    assert sum(path.stat().st_size for path in (tmp_path / "state").glob("segment-*")) < 5 * sizes[0]


def test_a_failed_commit_brings_the_same_alert_and_no_more_edges(broker, tmp_path):
    broker.create("in")
    broker.send([AB, BC, CA])
    with Service(broker, tmp_path, with_state()) as service:
        service.processed(3)
        broker.send([AB, BC, CA])
        service.processed(6)
        assert (service.metric("graph_transactions"), service.metric("redelivered_total")) == (3, 3)
        service.stop()
    with Service(broker, tmp_path, with_state(), group=broker.name("as-if-never-committed")) as service:
        service.processed(6)
        assert service.metric("graph_transactions") == 3
    assert service.alerts() == alerts([AB, BC, CA]) * 2


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests" / "stored").glob("snapshot-*")), ids=lambda path: path.name
)
def test_every_released_snapshot_format_opens(folder):
    """Written by the service, from AB BA CD DE and a retraction of DE, each with a coin."""
    config = configure(same="coin", cooldown="1h", include="coin")
    engine, manifest = LocalEngine(config, 1), read_manifest(folder)
    load(engine, folder, manifest, lambda: None)
    assert (engine.window.store.edge_count, manifest.positions[0].offset) == (3, 5)
    later = [Transfer(pair, *pair, 9, fields={"coin": "\u20ac"}) for pair in ("BA", "ED", "DC")]
    (alert,) = feed(engine, later)
    assert alert["cycles"][0]["transactions"][0] == {
        "id": "t3",
        "source": "C",
        "target": "D",
        "time": "1970-01-01T00:00:03Z",
        "amount": 12.5,
        "fields": {"coin": "\u20ac"},
    }


def test_deleting_what_a_long_batch_had_before_the_window_raises_no_alarm(memory_broker, tmp_path):
    memory_broker.create("in")
    memory_broker.send([Transfer(f"t{hour}", "A", "B", hour * 3600) for hour in range(48)])
    with MemoryService(memory_broker, tmp_path) as service:
        service.wait(memory_broker.all_is_committed)
        service.stop()
        memory_broker.delete_records(40)
        service.start().active()
        assert (service.metric("lost_records_total"), service.metric("rule_short_until_seconds")) == (0, 0)
