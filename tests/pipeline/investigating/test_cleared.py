"""`cleared`, `config_hash`, and marks as labels."""

import json
from random import Random

import pytest

from pipeline.engine.local import LocalEngine
from pipeline.library import Detector
from tests.pipeline.investigating.streams import EVERY_SHAPE, scenario
from tests.support.brute_force_investigating import alerting
from tests.support.commands import replay, ringwatch, write
from tests.support.memory_service import MemoryService, replace
from tests.support.models import large_amounts
from tests.support.needs import seeds_with_more_in_the_long_test
from tests.support.streams import Transfer, accounts_of, feed, load, settings

pytestmark = pytest.mark.usefixtures("folder")

CLEARED = {"cleared": {"file": "cleared.csv"}}
HEADER = "id,source,target,time,amount\n"


@pytest.mark.parametrize("shape", EVERY_SHAPE)
@pytest.mark.parametrize("seed", seeds_with_more_in_the_long_test(1, 20))
def test_it_equals_a_brute_force_reading(seed, shape):
    silenced = 0
    for number in range(15 * seed, 15 * seed + 15):
        (transfers, attributes, rule, filters), random = (
            scenario(number, shape, most_filters=1),
            Random(number),
        )
        before = alerting(transfers, rule, filters)
        marks = {
            frozenset(accounts): (random.choice([None, transfers[20].time]), random.choice([None, 90]))
            for matches in before.values()
            for accounts in matches
            if random.random() < 0.4
        }
        rows = [f"ring,{'|'.join(key)},{until or ''},{most or ''}\n" for key, (until, most) in marks.items()]
        write("cleared.csv", "".join(["rule,accounts,until,max_amount\n", *rows]))

        def is_cleared(new, accounts, marks=marks):
            until, most = marks.get(frozenset(accounts), (-1, None))
            return new.time <= (until or new.time) and not (most and (new.amount or 0) > most)

        expected = alerting(transfers, rule, filters, is_cleared)
        config = load(settings(rule, rule | {"name": "other"}) | CLEARED)
        engine = LocalEngine(config, random.choice([1, 2]), accounts_of(config, attributes))
        found = {"ring": {}, "other": {}}
        for alert in feed(engine, transfers, random.choice([1, 5, None])):
            listed = alert.get("cycles") or alert["matches"]
            assert alert.get("cycle_count", alert.get("match_count")) == len(listed)
            about = {frozenset(match.get("centre") or match["accounts"]) for match in listed}
            found[alert["rule"]][alert["transaction"]] = about
        for name, alerts in {"ring": expected, "other": before}.items():
            assert found[name] == {new: set(map(frozenset, matches)) for new, matches in alerts.items()}, rule
        silenced += expected != before
    assert silenced


def test_a_cleared_match_is_counted_begins_no_cooldown_and_leaves_room_in_the_list():
    write("cleared.csv", "rule,accounts,max_amount\nring,B | A,100\n")
    rows = "t1,A,B,1,5 t2,B,A,2,100 t3,A,C,3,5 t4,C,B,4,5 t5,B,A,5,5 t6,B,A,6,101 t7,B,A,7,102"
    result = replay(HEADER + "\n".join(rows.split()), config=settings(cooldown="1h", max_cycles=1) | CLEARED)
    found = [
        (alert["transaction"], alert["cycle_count"], alert["cycles"][0]["accounts"])
        for alert in result.alerts
    ]
    assert found == [("t4", 1, ["B", "A", "C"]), ("t6", 1, ["A", "B"])]
    assert "2 more cleared" in result.err


@pytest.mark.parametrize(
    ("table", "raised"),
    [
        ("rule,accounts,until\nring,a|b,2024-03-01", ["late"]),
        ("rule,accounts,until\nring,a|b,2024-03-01 12:00", ["evening", "late"]),
        ("Rule;Accounts;max_amount\nring;A|B;5,5", ["late"]),
        ("rule;accounts;until;max_amount\nring;a|b;15/03/2024;1.500,50", []),
        ("rule,accounts,mark\nring,a|b,Confirmed", ["evening", "late"]),
        ("rule,accounts\nring,a|b|c", ["evening", "late"]),
        ("rule,accounts\n", ["evening", "late"]),
    ],
)
def test_the_file_is_read_as_people_write_it(table, raised):
    write("cleared.csv", table)
    rows = "t,a,b,2024-03-01 23:00,5\nevening,B,A,2024-03-01 23:30,5.5\nlate,b,a,2024-03-02 00:00,6\n"
    config = settings(input={"timezone": "Asia/Tokyo", "ignore_case": True}) | CLEARED
    assert [alert["transaction"] for alert in replay(HEADER + rows, config=config).alerts] == raised


@pytest.mark.parametrize(
    ("time_format", "times", "until", "raised"),
    [
        ("%Y%m%d%H%M", "202403012300 202403012330 202403020000", "202403012315", ["evening", "late"]),
        ("%Y%m%d%H%M", "202403012300 202403012330 202403020000", "2024-03-01", ["late"]),
        ("%y/%d/%m", "24/01/03 24/01/03 24/02/03", "24/01/03", ["late"]),
        ("%y/%d/%m", "24/01/03 24/01/03 24/02/03", "2024-02-29T12:00:00", ["evening", "late"]),
        ("spreadsheet", "45352.5 45352.75 45353", "45352", ["late"]),
        ("spreadsheet", "45352.5 45352.75 45353", "45352.6", ["evening", "late"]),
    ],
)
def test_until_is_read_by_the_time_format_of_the_input_or_else_as_iso(time_format, times, until, raised):
    write("cleared.csv", f"rule,accounts,until\nring,A|B,{until}")
    rows = "t,A,B,{},5\nevening,B,A,{},5\nlate,B,A,{},5\n".format(*times.split())
    config = settings(window="7d", input={"time_format": time_format}) | CLEARED
    assert [alert["transaction"] for alert in replay(HEADER + rows, config=config).alerts] == raised


def test_a_year_is_not_taken_for_a_spreadsheets_number_of_a_day():
    write("cleared.csv", "rule,accounts,until\nring,A|B,2025")
    config = settings(input={"time_format": "spreadsheet"}) | CLEARED
    result = ringwatch("check", "-c", write("rules.yaml", config))
    assert (result.status, "write a date" in result.err) == (2, True), result.err


@pytest.mark.parametrize(
    ("table", "status", "words"),
    [
        ("rule,account\nring,A|B", 2, 'has no column "accounts"'),
        ("rule,accounts\nring,", 2, "cleared.csv:2: the row lacks a rule or its accounts"),
        ("rule,accounts,until\nring,A|B,soon", 2, 'cleared.csv:2: until "soon" is not a time'),
        (
            'rule,accounts,max_amount\nring,A|B,"1,000"',
            2,
            'cleared.csv:2: max_amount "1,000" is not a number',
        ),
        ("rule,accounts,mark\nring,A|B,confirm", 2, 'did you mean "confirmed"?'),
        ("rule,accounts\nrings,A|B", 0, 'cleared.csv:2: the row clears nothing: there is no rule "rings"'),
        ('rule,accounts\nring,"A,B"', 0, "it joins 1 by |, and a match of ring has 2 to 6"),
        ("rule,accounts,until\nring,A|B,45366", 2, "write a date"),
        ("rule,accounts,until\nring,A|B,2025", 2, "write a date"),
        ("rule,accounts,mark\nring,A|B,\nring,B|A,confirmed", 0, "keeps quiet what line 3 confirms"),
        ("", 2, "cleared.csv"),
    ],
)
def test_a_bad_file_is_told_of_with_its_line(table, status, words):
    write("cleared.csv", table)
    result = ringwatch("check", "-c", write("rules.yaml", settings() | CLEARED))
    assert (result.status, words in result.err) == (status, True), result.err


def test_the_service_reloads_the_file_and_a_larger_payment_is_raised_again(memory_broker, folder):
    memory_broker.create("in")
    write("cleared.csv", "rule,accounts,max_amount\n")
    with MemoryService(memory_broker, folder, settings() | CLEARED) as service:
        memory_broker.send([Transfer("t1", "A", "B", 1, 100), Transfer("t2", "B", "A", 2, 100)])
        service.processed(2)
        replace(folder / "cleared.csv", "rule,accounts,max_amount\nring,A|B,100\n")
        service.wait(lambda: service.metric("reloads_total", result="done"))
        memory_broker.send([Transfer("t3", "B", "A", 3, 100), Transfer("t4", "B", "A", 4, 101)])
        service.processed(4)
        assert service.metric("cleared_matches_total", rule="ring") == 1
        before, after = service.alerts()
        assert service.metric("rules_info", version=after["config_hash"]) == 1
    assert (before["transaction"], after["transaction"]) == ("t2", "t4")
    assert before["config_hash"] != after["config_hash"]


def test_a_check_from_python_knows_what_is_cleared():
    write("cleared.csv", "rule,accounts,max_amount\nring,A|B,100\n")
    (detector := Detector(settings() | CLEARED)).feed([Transfer("t1", "A", "B", 1, 100).record()])
    assert [len(detector.check(Transfer("t2", "B", "A", 2, n).record()).alerts) for n in (100, 101)] == [0, 1]


def test_config_hash_changes_with_the_contents_of_all_that_is_in_force(folder):
    def config_hash():
        (alert,) = replay(HEADER + "t1,A,B,1,5\nt2,B,A,2,5\n", config=config).alerts
        return alert["config_hash"]

    config = settings(lists={"hubs": {"file": "hubs.txt"}}) | CLEARED | {"accounts": {"file": "accounts.csv"}}
    files = {"hubs.txt": "H\n", "accounts.csv": "id\nA\n", "cleared.csv": "rule,accounts,note\nring,X|Y,\n"}
    for name, content in files.items():
        write(name, content)
    hashes = [config_hash()]
    for name, more in {"hubs.txt": "I\n", "accounts.csv": "B\n", "cleared.csv": "ring,X|Z,\n"}.items():
        write(name, files[name] + more)
        hashes.append(config_hash())
    large_amounts(folder / "model.txt")
    for change in (
        {"history": {"sent": {"per": "source.id", "window": "1d", "count": 1}}},
        {"features": {"twice": "2 * amount"}},
        {"model": {"file": "model.txt"}},
        {"rules": settings(owner="payments team")["rules"]},
    ):
        config |= change
        hashes.append(config_hash())
    assert len(set(hashes)) == len(hashes)
    write("cleared.csv", "rule,accounts,note\nring,Z|X,a note\nring,X|Y,\n")
    config["rules"][0]["examples"] = [{"alert": False, "transactions": [{"source": "A", "target": "B"}]}]
    assert config_hash() == hashes[-1]


def test_an_alert_names_the_owner_of_its_rule():
    (alert,) = replay(HEADER + "t1,A,B,1,5\nt2,B,A,2,5\n", owner="payments team").alerts
    assert alert["owner"] == "payments team"


def test_confirmed_marks_are_labels_in_a_back_test(folder):
    write("marks.csv", "rule,accounts,mark,transactions\nring,A|B,confirmed,t1|t2\nring,X|Y,cleared,\n")
    rows = HEADER + "t1,A,B,1,5\nt2,B,A,2,5\nt1,X,Y,3,5\nt2,Y,X,4,5\n"  # Only the accounts tell them apart.
    assert len(replay(rows, "--label", "marks.csv", "--backtest", "figures.json").alerts) == 2
    (figures,) = json.loads((folder / "figures.json").read_text())["rules"]
    assert (figures["precision"], figures["caught"], figures["missed"]) == (0.5, 2, [])
    write("marks.csv", "rule,accounts\nring,X|Y\n")
    assert "marks.csv confirms no transaction" in replay(rows, "--label", "marks.csv").err


def test_a_model_is_trained_on_confirmed_marks(folder):
    rows = "".join(f"t{n},a{n},b{n},{n},{5000 if n % 10 == 0 else 5}\n" for n in range(3000))
    marks = "".join(f"ring,a{n},confirmed,t{n}\n" for n in range(0, 3000, 10))
    write("marks.csv", f"rule,accounts,mark,transactions\n{marks}")
    config = write(
        "rules.yaml", settings(shape="transaction", min_score=0.5) | {"model": {"file": "model.txt"}}
    )
    assert (
        ringwatch("train", write("in.csv", HEADER + rows), "-c", config, "--label", "marks.csv").status == 0
    )
    alerts = ringwatch("replay", "in.csv", "-c", config).alerts
    assert [alert["transaction"] for alert in alerts] == [f"t{n}" for n in range(0, 3000, 10)]
