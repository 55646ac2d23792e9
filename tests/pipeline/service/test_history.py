"""The history through reloads and restarts, also when the topic is shorter than it."""

import shutil

import pytest

from pipeline.snapshots import writer
from pipeline.snapshots.manifest import read_manifest
from tests.support.commands import write
from tests.support.memory_service import MemoryService
from tests.support.needs import ROOT
from tests.support.streams import Transfer, settings

DAY = 86_400
STATE = {"state_dir": "state", "snapshot_interval": "20ms"}
PAID = {"per": "source.id", "window": "100d", "count": 1}
TOTAL = {"per": "source.id", "window": "100d", "sum": "amount"}


@pytest.fixture
def broker(memory_broker):
    memory_broker.create("in")
    return memory_broker


def showing(**history):
    """Return settings under which each transaction raises an alert with these entries."""
    where = " or ".join(f"history.{name} is missing" for name in history)
    return settings(shape="transaction", where=f"{where} or true", history=history)


def payment(day, **fields):
    return Transfer(f"day{day}", "A", "B", day * DAY, 10, fields)


def pay(service, *days):
    """Send a payment on each day, and return the values of the last."""
    for day in days:
        service.broker.send([payment(day)])
        service.wait(service.broker.all_is_committed)
    return service.alerts()[-1]["matches"][0]["values"]


def seen_days(service, name):
    return round(100 * service.metric("history_seen_ratio", history=name))


def test_a_snapshot_keeps_what_neither_the_topic_nor_the_window_has(broker, tmp_path):
    with MemoryService(broker, tmp_path, showing(paid=PAID) | STATE) as service:
        assert pay(service, 1, 2, 31) == {"paid": 2}
        service.processed(3)
        assert (service.metric("history_members"), seen_days(service, "paid")) == (3, 30)
        service.stop()
        broker.delete_records(3)
        assert pay(service.start(), 101, 102) == {"paid": 3}
        assert (service.metric("rule_short_until_seconds"), seen_days(service, "paid")) == (0, 100)
    assert "the history has 30d of 100d seen for paid" in service.log


def test_without_a_snapshot_it_reads_little_more_of_the_topic_than_it_needs(broker, tmp_path):
    with MemoryService(broker, tmp_path, showing(paid=PAID | {"window": "10d"})) as service:
        pay(service, *range(60))
        service.stop()
        fetched = broker.fetched
        assert pay(service.start(), 60) == {"paid": 10}
    assert 10 < broker.fetched - fetched < 25


def test_a_history_that_the_topic_has_lost_makes_its_rules_short(broker, tmp_path):
    with MemoryService(broker, tmp_path, showing(paid=PAID)) as service:
        pay(service, 1, 2, 21, 31)
        service.stop()
        broker.delete_records(2)
        assert pay(service.start(), 41) == {"paid": 2}
        assert (service.metric("rule_short_until_seconds") // DAY, seen_days(service, "paid")) == (121, 20)
    assert "the topic no longer has the history paid from before 1970-01-22 01:00:00 UTC" in service.log


def test_a_new_entry_is_read_from_the_topic_and_the_others_keep_what_that_has_lost(broker, tmp_path):
    with MemoryService(broker, tmp_path, showing(paid=PAID) | STATE) as service:
        pay(service, 1, 2, 21, 31)
        broker.delete_records(2)
        service.reload(**showing(paid=PAID, total=TOTAL, received=PAID | {"per": "target.id"}))
        for day in (41, 42):
            values = pay(service, day)
            assert (values["paid"], values["received"]) == (day - 37, day - 39)
            assert 10 <= values["total"] - 10 * (day - 41) <= 20
            assert [seen_days(service, name) for name in values] == [day - 1, day - 21, day - 21]
            service.stop()
            service.start()
    assert (
        "reading the window again from the topic, for the history received; the history total" in service.log
    )


def test_a_reload_that_needs_only_a_field_does_not_read_the_historys_past(broker, tmp_path):
    with MemoryService(broker, tmp_path, config := showing(paid=PAID)) as service:
        pay(service, *range(40))
        service.reload(rules=[config["rules"][0] | {"include": ["memo"]}])
        assert pay(service, 40) == {"paid": 40}
    assert broker.fetched < 45


def test_a_value_keeps_the_attributes_of_its_moment_and_a_retraction_still_finds_it(broker, tmp_path):
    write(owners := tmp_path / "owners.csv", "id,owner\nA,Ann\n")
    config = showing(paid=PAID | {"per": "source.owner"}) | {"accounts": {"file": owners.name}} | STATE
    with MemoryService(
        broker, tmp_path, config | {"input": {"retract_when": "op == 'd'", "lateness": "9d"}}
    ) as service:
        pay(service, 1, 2)
        for owner, day, paid in (("Bo", 3, 0), ("Ann", 4, 1)):
            write(owners, f"id,owner\nA,{owner}\n")
            service.reload()
            broker.send([payment(1, op="d")])
            assert pay(service, day) == {"paid": paid}


def test_the_log_of_a_last_is_replaced_by_its_few_members(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_NOT_WORTH_REWRITING_BYTES", 0)
    with MemoryService(
        broker, tmp_path, showing(seen={"per": "source.id", "window": "1000d", "last": "time"}) | STATE
    ) as service:
        pay(service, *range(150))
        service.stop()
        sizes = [each.size for each in read_manifest(tmp_path / "state").segments if each.kind == "history"]
        broker.delete_records(150)
        assert pay(service.start(), 150) == {"seen": "1970-05-30T00:00:00Z"}
    assert sum(sizes) < 30_000


def test_the_stored_sample_of_a_snapshot_with_a_history_opens_whole(broker, tmp_path):
    """The service wrote it after the payments of days 1, 2 and 31, and a retraction of the last."""
    sample = shutil.copytree(ROOT / "tests" / "stored" / "history-2", tmp_path / "state")
    broker.send([payment(0)] * 4)
    broker.delete_records(4)
    service = MemoryService(broker, tmp_path, stored_settings())
    manifest = read_manifest(sample)
    manifest.positions[0].topic_id = None
    writer.write_manifest(sample, manifest)
    with service:
        values = pay(service, 32)
    assert (manifest.format, values) == (2, {"paid": 2, "total": 20, "payees": 1, "payee": "B"})


def stored_settings():
    texts = {"payees": "distinct", "payee": "last"}
    entries = {
        name: {"per": "source.id", "window": "100d", fold: "target.id"} for name, fold in texts.items()
    }
    return showing(paid=PAID, total=TOTAL, **entries) | {"input": {"retract_when": "op == 'd'"}} | STATE
