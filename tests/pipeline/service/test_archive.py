"""The archive at a start and in a reload, also when it is out of date, incomplete or unreadable."""

import re
import shutil

import pytest

from tests.pipeline.service.test_history import DAY, PAID, STATE, TOTAL, pay, payment, seen_days, showing
from tests.support.commands import ringwatch, write
from tests.support.memory_service import MemoryService
from tests.support.models import large_amounts
from tests.support.streams import Transfer, settings


@pytest.fixture
def broker(memory_broker):
    memory_broker.create("in")
    return memory_broker


def archive(folder, days):
    rows = "".join(f"day{day},A,B,{day * DAY},10\n" for day in days)
    return {"archive": write(folder / "past.csv", f"id,source,target,time,amount\n{rows}").name}


def test_the_archive_gives_the_past_from_before_the_topics_first_and_raises_no_alert(broker, tmp_path):
    broker.send([payment(200), payment(201)])
    with MemoryService(
        broker, tmp_path, showing(paid=PAID) | archive(tmp_path, range(205, 0, -1))
    ) as service:
        assert pay(service, 202) == {"paid": 100}
        assert (len(service.alerts()), seen_days(service, "paid")) == (3, 100)
        service.stop()
        assert pay(service.start(), 203) == {"paid": 100}
        service.reload(**showing(paid=PAID, total=TOTAL | {"window": "150d"}))
        assert pay(service, 204) == {"paid": 100, "total": 1500}
        assert service.metric("rule_short_until_seconds") == 0
    assert "took 100 transactions from the archive" in service.log
    assert "warning" not in service.log


@pytest.mark.parametrize("archived", [7, 9, 15], ids=["cut", "overlapping", "whole"])
@pytest.mark.parametrize("partitions", [1, 3])
def test_a_topic_that_begins_within_a_day_gets_the_rest_of_that_day_from_the_archive(
    memory_broker, tmp_path, archived, partitions
):
    """There are five payments a day, with dates for times. The topic begins with the third of day 1."""
    payments = [Transfer(f"t{n}", "A", "B", n // 5 * DAY, 10 + n) for n in range(15)]
    rows = "".join(f"A,B,{each.time},{each.amount}\n" for each in payments[:archived])
    config = showing(paid=PAID, total=TOTAL) | {"archive": "past.csv"}
    write(tmp_path / "past.csv", f"source,target,time,amount\n{rows}")
    memory_broker.create("in", partitions)
    for number, each in enumerate(payments[7:]):
        memory_broker.send([each], partition=number % partitions)
    with MemoryService(memory_broker, tmp_path, config) as service:
        service.wait(memory_broker.all_is_committed)
        assert pay(service, 3) == {"paid": 15, "total": sum(each.amount for each in payments)}
        assert len(service.alerts()) == 9
    assert "took 7 transactions from the archive" in service.log


def test_the_archive_is_left_alone_with_a_snapshot_or_a_topic_that_reaches_back(broker, tmp_path):
    config = showing(paid=PAID) | archive(tmp_path, range(5))
    with MemoryService(broker, tmp_path, config | STATE) as service:
        assert pay(service, 5) == {"paid": 5}
        service.stop()
        (tmp_path / "past.csv").unlink()
        assert pay(service.start(), 6, 70, 150) == {"paid": 1}
        service.stop()
        shutil.rmtree(tmp_path / "state")
        assert pay(service.start(), 151) == {"paid": 2}


def test_an_archive_that_ends_long_before_the_topic_begins_is_reported(broker, tmp_path):
    broker.send([payment(60)])
    with MemoryService(broker, tmp_path, showing(paid=PAID) | archive(tmp_path, range(11))) as service:
        assert pay(service, 70) == {"paid": 12}
        assert (seen_days(service, "paid"), service.metric("rule_short_until_seconds") // DAY) == (20, 160)
    assert (
        "the archive ends at 1970-01-11 00:00:00 UTC, and the topic begins only at 1970-03-02" in service.log
    )


@pytest.mark.parametrize(
    ("contents", "cause"), [(None, "past.csv"), ("id,source,time\n1,A,1\n", '"target"'), ("\n", "is blank")]
)
def test_an_archive_that_cannot_be_read_fails_a_check_and_ends_the_service(broker, tmp_path, contents, cause):
    service = MemoryService(broker, tmp_path, showing(paid=PAID) | {"archive": "past.csv"})
    if contents:
        write(tmp_path / "past.csv", contents)
    result = ringwatch("check", "-c", service.file)
    assert (result.status, cause in result.err) == (2, True)
    service.start()._await_the_end()
    assert "ended: ArchiveError" in service.log
    assert cause in service.log


OLD_FILES = {
    "past.csv": f"id,source,target,time,amount\nday0,A,B,0,10\nday1,A,B,{DAY},10\n",
    "past.jsonl": b"\n".join(payment(day).json() for day in (0, 1)).decode(),
}


@pytest.mark.parametrize("name", OLD_FILES)
def test_a_field_that_is_newer_than_the_archive_is_missing_in_its_rows(broker, tmp_path, name):
    write(tmp_path / name, OLD_FILES[name])
    broker.send([payment(2, device="d1")])
    by_device = PAID | {"where": 'device == "d1"'}
    with MemoryService(broker, tmp_path, showing(paid=PAID) | {"archive": name}) as service:
        service.processed(1)
        service.reload(**showing(paid=PAID, by_device=by_device, total=TOTAL))
        assert pay(service, 3) == {"paid": 3, "by_device": 1, "total": 30}
        assert len(re.findall('warning: archive: a field is taken as missing: .*"device"', service.log)) == 1
        service.stop()
        assert pay(service.start(), 4) == {"paid": 4, "by_device": 1, "total": 40}


def test_a_check_warns_once_of_a_column_that_some_files_of_the_archive_lack(folder):
    (folder / "past").mkdir()
    for name in ("1.csv", "2.csv"):
        write(f"past/{name}", OLD_FILES["past.csv"])
    write("past/3.csv", "id,source,target,time,amount,device\nday2,A,B,172800,10,d1\n")
    config = settings(where='device == "d1"') | {"archive": "past"}
    result = ringwatch("check", "-c", write("rules.yaml", config))
    assert (result.status, result.err.count("taken as missing")) == (0, 1), result.err
    assert '1.csv:1 has no column "device"' in " ".join(result.err.split())


@pytest.mark.parametrize("name", OLD_FILES)
def test_the_archive_may_not_lack_a_field_that_decides_what_a_row_means(broker, tmp_path, name):
    write(tmp_path / name, OLD_FILES[name])
    config = settings(where='status != "held"', input={"skip_when": 'status == "failed"'}) | {"archive": name}
    service = MemoryService(broker, tmp_path, config)
    service.start()._await_the_end()
    assert re.search('ended: ArchiveError.*"status"', service.log)


@pytest.mark.parametrize(
    ("spoilt", "cause", "restores"),
    [
        (None, "cannot be read", 1),
        ("id,source,time\n1,A,1\n", 'has no column "target"', 1),
        ("id,source,target,time,amount\nday1,A,B,never,10\n", "no row could be read", 2),
    ],
    ids=["absent", "bad header", "bad rows"],
)
def test_a_reload_that_cannot_read_the_archive_leaves_the_old_rules_running(
    broker, tmp_path, spoilt, cause, restores
):
    """Bad rows show only once the window has been given up, and so that is restored from the snapshot."""

    def instance(name):
        own = config | STATE | {"state_dir": name}
        return MemoryService(broker, tmp_path, own, name, standby="warm")

    config, wider = showing(paid=PAID) | archive(tmp_path, [0, 1]), showing(paid=PAID, total=TOTAL)
    with instance("a") as owner:
        assert pay(owner, 2) == {"paid": 2}
        with instance("b") as standby:
            standby.ready()
            write(tmp_path / "past.csv", spoilt) if spoilt else (tmp_path / "past.csv").unlink()
            for each in (owner, standby):
                each.rewrite(**wider)
                each.wait(lambda each=each: each.metric("reloads_total", result="failed"))
                assert (each.ready().metric("config_valid"), each.metric("restores_total")) == (0, restores)
            assert re.search(f"not reloaded, so the old rules go on: .*{cause}", owner.log)
            assert pay(owner, 3) == {"paid": 3}
            owner.stop()
            assert pay(standby, 4) == {"paid": 4}
            archive(tmp_path, [0, 1])
            standby.wait(lambda: standby.metric("reloads_total", result="done"))
            assert pay(standby, 5) == {"paid": 5, "total": 50}


@pytest.mark.parametrize(
    "added", [TOTAL, PAID | {"window": "150d"}, PAID | {"per": "target.id"}], ids=["value", "window", "key"]
)
def test_a_reload_keeps_the_members_that_the_archive_has_lost_and_says_what_is_short(broker, tmp_path, added):
    with MemoryService(broker, tmp_path, showing(paid=PAID) | archive(tmp_path, range(200))) as service:
        assert pay(service, 200) == {"paid": 100}
        archive(tmp_path, [*range(150), *range(170, 200)])
        service.reload(**showing(paid=PAID, added=added))
        assert pay(service, 201)["paid"] == 100
        assert service.metric("rule_short_until_seconds") > 201 * DAY
        assert seen_days(service, "paid") == 100 > seen_days(service, "added")
    assert "has had, between 1970-05-31 00:00:00 UTC and 1970-06-19 01:00:00 UTC" in service.log


def test_a_rule_is_short_if_a_reload_finds_that_the_archive_has_lost_part_of_its_window(broker, tmp_path):
    with MemoryService(broker, tmp_path, settings(window="30d") | archive(tmp_path, range(20))) as service:
        broker.send([payment(20)])
        service.processed(1)
        service.reload({"window": "31d"})
        assert service.metric("rule_short_until_seconds") == 0
        archive(tmp_path, [*range(10), *range(15, 20)])
        service.reload({"window": "32d"})
        assert service.metric("rule_short_until_seconds") // DAY == 14 + 32


def test_a_rule_with_a_min_score_is_short_while_the_history_is(broker, tmp_path):
    large_amounts(tmp_path / "model.txt")
    rules = (
        {"shape": "transaction", "min_score": 0.5, "name": "scored"},
        {"shape": "transaction", "name": "plain"},
    )
    config = settings(*rules, history={"paid": PAID}) | {"model": {"file": "model.txt"}}
    broker.send([payment(60)])
    with MemoryService(broker, tmp_path, config | archive(tmp_path, range(11))) as service:
        service.processed(1)
        days = [service.metric("rule_short_until_seconds", rule=name) // DAY for name in ("scored", "plain")]
    assert days == [160, 0]


def test_a_reload_that_needs_no_past_does_not_ask_for_the_archive(broker, tmp_path):
    with MemoryService(broker, tmp_path, showing(paid=PAID) | archive(tmp_path, [1])) as service:
        pay(service, 2)
        (tmp_path / "past.csv").unlink()
        service.reload(**showing(paid=PAID | {"window": "50d"}))
        assert pay(service, 3) == {"paid": 2}
