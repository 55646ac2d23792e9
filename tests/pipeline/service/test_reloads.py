"""After a reload the window is that of a start with the new rules, or the service says what it lacks."""

import threading
from dataclasses import replace

import pytest

from pipeline.common.errors import ConfigError
from pipeline.engine.local import LocalEngine
from pipeline.snapshots.manifest import read_manifest
from tests.support.commands import ringwatch, write
from tests.support.memory_service import MemoryService
from tests.support.streams import Transfer, settings, stream

HOUR = 3600
PROMPT = {"lateness": "0s"}
STATE = {"state_dir": "state", "snapshot_interval": "20ms"}
HUBS = {"where": "target.id not in hubs"}


@pytest.fixture
def broker(memory_broker):
    memory_broker.create("in")
    return memory_broker


def send(service, transfers):
    """Send transfers, and wait until they are committed and, if there are snapshots, in one."""
    service.broker.send(stream(transfers) if isinstance(transfers, str) else transfers)
    service.wait(service.broker.all_is_committed)
    if "state_dir" in service.config:
        state, end = service.file.parent / "state", service.broker.committed()
        service.wait(lambda: (manifest := read_manifest(state)) and manifest.positions[0].offset == end)


def with_hubs(folder, *rules):
    write(folder / "hubs.txt", "B\n")
    return settings(*rules or [HUBS], lists={"hubs": {"file": "hubs.txt"}})


def test_new_rules_apply_to_what_is_held_without_reading_the_topic(broker, tmp_path):
    with MemoryService(broker, tmp_path, settings(where="c == 'USD'")) as service:
        send(service, [replace(each, fields={"c": "EUR"}) for each in stream("AB BC")])
        mule = {"name": "mule", "shape": "gather_scatter", "min_accounts": 1, "same": ["c"]}
        service.reload({"name": "euros", "where": "c == 'EUR'", "window": "30m"}, mule)
        send(service, [Transfer("t3", "C", "A", 3, fields={"c": "EUR"})])
    assert (sorted(alert["rule"] for alert in service.alerts()), broker.fetched) == (["euros", "mule"], 3)


def test_a_longer_window_outlasts_a_restart(broker, tmp_path):
    #  0:20   0:50   reload to 10 h   ...   10:01   restart   10:02
    #  AB     PQ                            PQ                BA
    with MemoryService(broker, tmp_path, settings(input=PROMPT) | STATE) as service:
        send(service, "AB@1200")
        send(service, "PQ@3000")
        service.reload({"window": "10h"})
        for hour in range(1, 11):
            send(service, f"PQ@{hour * HOUR + 60}")
        service.kill()
        broker.delete_records(12)
        send(service.start(), f"BA@{10 * HOUR + 120}")
    assert len(service.alerts()) == 1


def test_a_longer_window_is_read_from_the_topic_and_the_service_says_so_meanwhile(
    broker, tmp_path, monkeypatch
):
    def held_up(engine, batch):
        reading.set()
        assert may_go_on.wait(20)
        insert(engine, batch)

    reading, may_go_on, insert = threading.Event(), threading.Event(), LocalEngine.insert
    monkeypatch.setattr(LocalEngine, "insert", held_up)
    with MemoryService(broker, tmp_path, settings(input=PROMPT)) as service:
        send(service, f"AB@0 PQ@{5 * HOUR}")
        service.rewrite({"window": "10h"})
        service.wait(reading.is_set)
        assert service.get("/readyz") == (503, "reading the window again from the topic, for the new rules\n")
        assert (service.metric("rereading"), service.metric("reloads_total")) == (1, 0)
        may_go_on.set()
        send(service, f"BA@{6 * HOUR}")
        assert [service.metric(name) for name in ("rereading", "rule_short_until_seconds")] == [0, 0]
    assert "for a past of 10h, where 1h is held" in service.log
    assert len(service.alerts()) == 1


def test_a_longer_window_reads_little_more_of_a_long_topic_than_it_needs(broker, tmp_path):
    broker.most_at_once = 10
    with MemoryService(broker, tmp_path, settings(window="100s", input=PROMPT)) as service:
        for first in range(0, 5000, 250):
            send(service, [Transfer(f"t{n}", "P", "Q", n) for n in range(first, first + 250)])
        service.reload({"window": "300s"})
        assert service.metric("graph_transactions") >= 300
    assert 300 < broker.fetched - 5000 < 1000


@pytest.mark.parametrize("before", [{}, {"include": "status"}], ids=["not held", "held but not compared"])
def test_a_record_that_seemed_a_redelivery_counts_once_a_rule_reads_its_field(broker, tmp_path, before):
    there, back = stream("AB BA")
    with MemoryService(broker, tmp_path, settings(**before)) as service:
        send(service, [replace(there, fields={"status": status}) for status in ("pending", "settled")])
        service.reload({"where": 'status == "settled"'})
        send(service, [replace(back, fields={"status": "settled"})])
    assert len(service.alerts()) == 1


def test_a_past_that_the_topic_has_lost_is_reported_for_each_rule_until_it_has_passed(broker, tmp_path):
    def short_until():
        return [service.metric("rule_short_until_seconds", rule=name) for name in ("ring", "ring1")]

    with MemoryService(broker, tmp_path, settings(input=PROMPT) | STATE) as service:
        send(service, f"XY@0 AB@{2 * HOUR}")
        send(service, f"PQ@{5 * HOUR}")
        broker.delete_records(1)
        service.reload({"window": "10h"}, {"window": "2h"})
        assert short_until() == [12 * HOUR, 0]
        assert (
            "the rule ring is short, and may miss matches until stream time passes 1970-01-01 12:00:00 UTC: "
            "the topic no longer has transactions from before 1970-01-01 02:00:00 UTC"
        ) in service.log
        send(service, f"BA@{6 * HOUR}")
        for restored_from in ("snapshot", "topic"):
            service.stop()
            if restored_from == "topic":
                service.rewrite(state_dir="other")
            assert service.start().active().metric("restores_total", source=restored_from) == 1
            assert short_until() == [12 * HOUR, 0]
        broker.send(stream(f"PQ@{12 * HOUR + 1}"))
        service.wait(lambda: short_until() == [0, 0])
    assert [alert["rule"] for alert in service.alerts()] == ["ring"]


def test_what_only_the_window_still_has_is_kept_and_the_rest_gets_the_new_field(broker, tmp_path):
    paid = [replace(each, fields={"c": "EUR"}) for each in stream("AB@10 CD@20 BA@30 DC@40")]
    with MemoryService(broker, tmp_path, settings(input=PROMPT) | STATE) as service:
        send(service, paid[:2])
        broker.delete_records(1)
        service.reload({"name": "any"}, {"name": "euros", "where": "c == 'EUR'"})
        assert [service.metric("rule_short_until_seconds", rule=name) for name in ("any", "euros")] == [
            0,
            3610,
        ]
        assert "the topic no longer has the field c from before 1970-01-01 00:00:10 UTC" in service.log
        send(service, [Transfer("t", "P", "Q", 25)])
        service.kill()
        send(service.start(), paid[2:])
        assert service.metric("graph_transactions") == 5
    raised = [(alert["rule"], alert["transaction"]) for alert in service.alerts()]
    assert raised == [("any", "t3"), ("any", "t4"), ("euros", "t4")]


def test_a_rule_that_comes_out_of_the_shadow_raises_its_rings_again(broker, tmp_path):
    quiet, trial = {"name": "quiet", "cooldown": "1h"}, {"name": "trial", "cooldown": "1h"}
    with MemoryService(broker, tmp_path, settings(quiet, trial | {"shadow": True}) | STATE) as service:
        send(service, "AB@1 BA@2")
        service.reload(quiet, trial)
        send(service, "PQ@3")
        service.kill()
        send(service.start(), "BA@4 BA@5")
    assert [(alert["rule"], alert["time"][-2]) for alert in service.alerts()] == [
        ("quiet", "2"),
        ("trial", "4"),
    ]


def test_the_version_covers_the_contents_of_files(broker, tmp_path):
    def version_after(name, text):
        done = service.metric("reloads_total", result="done")
        write(tmp_path / "draft", text).replace(tmp_path / name)
        service.wait(lambda: service.metric("reloads_total", result="done") > done)
        return next(
            each.labels["version"] for each in service.samples() if each.name == "ringwatch_rules_info"
        )

    write(tmp_path / "accounts.csv", "id,risk\nA,1\n")
    with MemoryService(
        broker, tmp_path, with_hubs(tmp_path) | {"accounts": {"file": "accounts.csv"}}
    ) as service:
        edits = [("hubs.txt", "Z\n"), ("hubs.txt", "Z # a shop\n"), ("hubs.txt", "B\n")]
        edits += [("accounts.csv", "id,risk\nA,2\n")]
        versions = [version_after(*edit) for edit in edits]
    assert versions[0] == versions[1]
    assert len(set(versions)) == 3


def test_a_restart_does_not_search_again_under_a_list_that_has_changed(broker, tmp_path):
    """The search would begin the cooldown of a ring that the old list kept from raising an alert."""
    with MemoryService(broker, tmp_path, with_hubs(tmp_path, HUBS | {"cooldown": "1h"})) as service:
        send(service, "AB BA")
        service.kill()
        write(tmp_path / "hubs.txt", "Z\n")
        send(service.start(), "BA@3")
    assert len(service.alerts()) == 1


def test_a_list_that_is_edited_while_the_process_starts_is_reloaded(broker, tmp_path):
    service = MemoryService(broker, tmp_path, with_hubs(tmp_path))
    try:
        service.start(once_read=lambda: write(tmp_path / "hubs.txt", "Y\nZ\n"))
        service.wait(lambda: service.metric("reloads_total", result="done"))
        send(service, "AB BA")
    finally:
        service.kill()
    assert len(service.alerts()) == 1


@pytest.mark.parametrize(("name", "on_purpose"), [("hubs.txt", "# none\n"), ("accounts.csv", "id,risk\n")])
def test_a_file_of_zero_bytes_is_a_fault_and_one_with_a_comment_or_a_header_is_empty(
    broker, tmp_path, name, on_purpose
):
    write(tmp_path / "accounts.csv", "id,risk\nB,9\n")
    rule = HUBS if name == "hubs.txt" else {"where": "not target.risk > 1"}
    config = with_hubs(tmp_path, rule) | {"accounts": {"file": "accounts.csv"}}
    with MemoryService(broker, tmp_path, config) as service:
        write(tmp_path / name, "")
        service.wait(lambda: service.metric("reloads_total", result="failed"))
        send(service, "AB BA")
        assert (service.alerts(), service.metric("config_valid")) == ([], 0)
        write(tmp_path / name, on_purpose)
        service.wait(lambda: service.metric("reloads_total", result="done"))
        send(service, "BA@3")
    assert f"{name} is blank" in service.log
    assert len(service.alerts()) == 1


@pytest.mark.parametrize("contents", [b"", b"\r\n", b"\xef\xbb\xbf"])
def test_a_blank_file_also_keeps_the_service_from_starting_and_fails_a_check(broker, tmp_path, contents):
    service = MemoryService(broker, tmp_path, with_hubs(tmp_path))
    write(tmp_path / "hubs.txt", contents)
    with pytest.raises(ConfigError, match=r"one.yaml:\d+: .*hubs.txt is blank"):
        service.start()
    result = ringwatch("check", "-c", service.file)
    assert (result.status, "hubs.txt is blank" in result.err) == (2, True)
