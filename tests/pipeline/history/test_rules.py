"""History and rules about one transaction, as an analyst meets them in the commands and the library."""

import csv
import json

import pytest

from pipeline import Detector
from tests.support.commands import replay, ringwatch, write
from tests.support.streams import Transfer, alerts, settings, stream

USUAL = {"usual": {"per": "source.id", "window": "30d", "mean": "amount"}}
FAR_ABOVE = {"shape": "transaction", "where": "amount > 10 * history.usual"}
PAYMENTS = "id,source,target,time,amount,device\n1,A,B,1,10,d1\n2,A,C,2,30,\n3,A,A,3,201,d1\n4,B,C,4,7,d1\n"


def test_the_alert_of_one_transaction(folder):
    rule = FAR_ABOVE | {
        "include": ["history.usual", "device"],
        "accumulate": [{"name": "times", "sum": "amount / history.usual"}],
    }
    (alert,) = replay(PAYMENTS, config=settings(rule, history=USUAL)).alerts
    (match,) = alert["matches"]
    assert (alert["shape"], alert["match_count"], alert["complete"]) == ("transaction", 1, True)
    assert (match["centre"], match["values"]) == (["A"], {"usual": 20, "times": 10.05})
    assert [(each["id"], each["fields"]) for each in match["transactions"]] == [
        ("3", {"history.usual": "20", "device": "d1"})
    ]


def test_a_cooldown_keeps_the_subject_quiet_which_is_the_payer_where_it_is_missing(folder):
    result = replay(PAYMENTS, shape="transaction", subject="device", cooldown="1h")
    assert [alert["matches"][0]["centre"] for alert in result.alerts] == [["d1"], ["A"]]
    assert "2 alerts, 2 transactions, 2 more suppressed by its cooldown" in result.err


def test_a_customers_accounts_are_added_up():
    history = {"cash": {"per": "target.customer", "window": "24h", "sum": "amount"}}
    transfers = [Transfer(f"t{n}", "till", target, n, 4000) for n, target in enumerate("ABXA")]
    rule = {"shape": "transaction", "where": "history.cash + amount > 10000", "subject": "target.customer"}
    (alert,) = alerts(
        transfers, rule, history=history, attributes={name: {"customer": "Ann"} for name in "AB"}
    )
    assert (alert["transaction"], alert["matches"][0]["centre"]) == ("t3", ["Ann"])


def test_a_cycle_sees_each_transaction_with_the_value_that_it_arrived_with():
    history = {"to_payee": {"per": ["source.id", "target.id"], "window": "180d", "count": 1}}
    found = alerts(
        "AB@1 CD@2 AB@9000 CD@9001 DC@9002 EF@9003 EF@9004 FE@9005",
        where="history.to_payee == 0",
        history=history,
    )
    assert [[each["id"] for each in alert["cycles"][0]["transactions"]] for alert in found] == [["t6", "t8"]]


def test_a_historys_window_does_not_lengthen_the_graphs():
    config = settings(FAR_ABOVE, history=USUAL)
    assert Detector(config)._engine.config.retention_us == 3600 * 10**6


def test_without_such_an_entry_it_is_a_fields_path():
    transfers = [Transfer("t", "A", "B", 1, 500, {"history": {"usual": 5}})]
    assert len(alerts(transfers, FAR_ABOVE)) == 1
    assert not alerts(transfers, FAR_ABOVE, history=USUAL)


def test_a_decimal_comma_changes_no_held_value(folder):
    history = {"last_fee": {"per": "source.id", "window": "1d", "last": "fee"}}
    config = settings(
        where="history.last_fee > 1.2", include=["history.last_fee"], history=history, input={"decimal": ","}
    )
    (alert,) = replay(
        "source;target;time;fee\nA;X;1;1,25\nB;X;2;1.000,5\nA;B;3;0\nB;A;4;0\n", config=config
    ).alerts
    assert [each["fields"]["history.last_fee"] for each in alert["cycles"][0]["transactions"]] == [
        "1.25",
        "1000.5",
    ]


@pytest.mark.parametrize("options", [[], ["--batch-size", "1"], ["--threads", "2"]])
def test_features_have_each_value_that_is_a_number_and_hops_the_values_of_the_match(folder, options):
    history = USUAL | {"seen": {"per": "source.id", "window": "1d", "last": "time"}}
    history |= {"sharing": {"per": "device", "window": "1d", "distinct": "source.id"}}
    rule = FAR_ABOVE | {"where": "amount > 10 * history.usual and days_between(history.seen, time) < 1"}
    result = replay(
        PAYMENTS, "--features", "f.csv", "--hops", "h.jsonl", *options, config=settings(rule, history=history)
    )
    rows = list(csv.DictReader((folder / "f.csv").read_text().splitlines()))
    assert list(rows[0])[5:] == ["matches_ring", "complete_ring", "history_usual", "history_sharing"]
    assert [[row[name] for name in ("matches_ring", "history_usual", "history_sharing")] for row in rows] == [
        ["0", "", "0"],
        ["0", "10", ""],
        ["1", "20", "1"],
        ["0", "", "1"],
    ]
    hop = json.loads((folder / "h.jsonl").read_text())
    assert (hop["centre"], hop["value_usual"], hop["value_seen"]) == ("A", 20, "1970-01-01T00:00:02Z")
    assert "by the end, 3s of 30d seen for usual; 3s of 1d seen for seen, sharing" in result.err


def test_a_back_test_flags_the_transaction(folder):
    labelled = "source,target,time,amount,fraud\nA,B,1,10,0\nA,B,2,500,1\nA,B,3,5000,0\nC,D,4,5,1\n"
    result = replay(labelled, "--label", "fraud", config=settings(FAR_ABOVE, history=USUAL))
    assert "ring: precision 50.0%, recall 50.0% (1 of 2 flagged)" in result.err


def test_the_library_checks_without_a_trace_and_a_sample_is_tried_with_its_history(folder):
    detector, large = (
        Detector(settings(FAR_ABOVE, history=USUAL)),
        {"source": "A", "target": "B", "time": 2, "amount": 500},
    )
    detector.feed([large | {"time": 1, "amount": 5}])
    assert (
        detector.check(large)
        == detector.check(large)
        == detector.feed([large])
        != detector.check(large | {"time": 3})
    )
    result = ringwatch(
        "check",
        "-c",
        write("r.yaml", settings(FAR_ABOVE, history=USUAL)),
        "--sample",
        write("in.csv", PAYMENTS),
    )
    assert ("ring: 1 of 4 transactions passed" in result.err, "warning" in result.err) == (True, False)


def test_a_path_query_takes_a_rule_that_reads_the_history(folder):
    history = {"paid": {"per": "source.id", "window": "1d", "count": 1}}
    write("r.yaml", settings(where="history.paid == 0", history=history))
    write(
        "in.csv",
        "source,target,time\n" + "".join(f"{t.source},{t.target},{t.time}\n" for t in stream("AB AC BC")),
    )
    counts = [
        ringwatch("paths", "in.csv", "A", "C", "-c", "r.yaml", "--count", *more).out
        for more in (["--rule", "ring"], ["--max-hops", "2"])
    ]
    assert counts == ["1\n", "2\n"]
