"""Back-tests as a queue: after cooldowns and min_score, from a time on, and against older rules."""

import json
from pathlib import Path
from random import Random

import pytest

from tests.support.commands import replay, ringwatch, write
from tests.support.models import large_amounts
from tests.support.streams import settings

DAY = 86_400


def table(*rows):
    """Each row is the two accounts, the time, the amount and, if it is fraud, the attempt."""
    lines = ["id,source,target,time,amount,label,attempt"]
    for number, (pair, time, amount, *attempt) in enumerate(rows, 1):
        lines.append(f"t{number},{pair[0]},{pair[1]},{time},{amount},{len(attempt)},{''.join(attempt)}")
    return "\n".join(lines)


def backtest(rows, config, *options):
    result = replay(rows, "--label", "label", "--backtest", "figures.json", *options, config=config)
    assert result.status == 0, result.err
    return json.loads(Path("figures.json").read_text()), result


def test_fraud_that_a_cooldown_hides_is_missed_in_the_queue(folder):
    rows = table(("AS", 0, 900, "first"), ("BS", 60, 900, "second"), ("CX", 2 * DAY, 900), ("DX", 2 * DAY, 1))
    rule = {"shape": "transaction", "where": "amount > 500", "subject": "target.id", "cooldown": "1d"}
    figures, result = backtest(rows, settings(rule), "--attempt", "attempt")
    assert figures["rules"] == [
        {
            "rule": "ring",
            "shadow": False,
            "alerts": 2,
            "alerts_a_day": 1,
            "cases": 2,
            "cases_a_day": 1,
            "labelled_alerts": 1,
            "precision": 0.5,
            "caught": 1,
            "caught_by_no_other": 1,
            "missed": ["second"],
            "flagged": {"count": 3, "labelled": 2},
        }
    ]
    assert "ring: precision 66.7%, recall 100.0% (2 of 3 flagged)" in result.err
    assert "catches 1 of 2 attempts; misses second" in result.err


@pytest.mark.parametrize("least", [0.85, 0.7])
def test_a_looser_rule_flags_no_less_though_another_payment_stands_for_the_ring(folder, least):
    rows = table(("AB", 1, 1300), ("AB", 2, 1000, "x"), ("BC", 3, 950, "x"), ("CA", 4, 900, "x"))
    figures, _result = backtest(rows, settings(order="forward", carry={"at_least": least, "at_most": 1}))
    assert (figures["together"]["flagged"]["labelled"], figures["together"]["missed"]) == (3, [])


def test_the_figures_equal_those_that_the_alerts_of_every_choice_show(folder, seeds):
    for seed in seeds(5):
        random = Random(seed)
        rows = table(
            *(
                (random.sample("ABCDEFG", 2), t, random.randint(5, 9), *"x"[: random.random() < 0.1])
                for t in range(150)
            )
        )
        labelled = {line.split(",")[0] for line in rows.split("\n") if line.endswith("x")}
        rule = {
            "max_hops": 3,
            "window": "12s",
            "carry": {"at_least": 0.7},
            "cooldown": "15s",
            "max_cycles": "unlimited",
        }
        figures, result = backtest(rows, settings(rule), "--batch-size", 16)
        raised = {
            (alert["transaction"], tuple(cycle["accounts"]))
            for alert in result.alerts
            for cycle in alert["cycles"]
        }
        flagged, caught, right = set(), set(), set()
        every = {key: value for key, value in rule.items() if key != "cooldown"} | {
            "distinct": "transactions"
        }
        for alert in replay(rows, config=settings(every)).alerts:
            for cycle in alert["cycles"]:
                flagged |= (ids := {hop["id"] for hop in cycle["transactions"]})
                if (alert["transaction"], tuple(cycle["accounts"])) in raised and ids & labelled:
                    caught, right = caught | ids, right | {alert["transaction"]}
        queue = figures["together"]
        assert queue["flagged"] == {"count": len(flagged), "labelled": len(flagged & labelled)}
        assert (queue["alerts"], queue["labelled_alerts"]) == (len(result.alerts), len(right))
        assert set(queue["missed"]) == labelled - caught


def test_each_rule_says_what_only_it_catches_and_shadow_rules_are_not_in_the_queue(folder):
    large_amounts(folder / "model.txt")
    rows = table(("AB", 1, 150, "one"), ("CD", 2, 50, "two"), ("EF", 3, 5, "three"), ("AB", 4, 150))
    alone = {"shape": "transaction"}
    config = settings(alone | {"min_score": 0.5}, alone | {"where": "amount > 9"}, alone | {"shadow": True})
    figures, _result = backtest(rows, config | {"model": {"file": "model.txt"}}, "--attempt", "attempt")
    keys = "alerts", "cases", "caught", "caught_by_no_other"
    assert [[queue[key] for key in keys] for queue in [*figures["rules"], figures["together"]]] == [
        [2, 1, 1, 0],
        [3, 2, 2, 1],
        [4, 3, 3, 1],
        [5, 2, 2, None],
    ]


@pytest.mark.parametrize("options", [[], ["--as-is", "--batch-size", 2]])
def test_rows_before_since_only_fill_the_window(folder, options):
    rows = table(
        ("XY", 1, 5, "old"),
        ("YX", 2, 5),
        ("AB", 3, 5, "new"),
        ("BA", 10, 5),
        ("YX", 11, 5),
        ("BA", 99, 5, "late"),
    )
    config = settings(cooldown="1h")
    figures, result = backtest(rows, config, "--since", 10, "--until", 50, "--features", "f.csv", *options)
    assert [alert["transaction"] for alert in result.alerts] == ["t4", "t5"]
    assert (
        figures["labelled"],
        figures["together"]["labelled_alerts"],
        figures["together"]["flagged"]["count"],
    ) == (0, 2, 2)
    assert len(Path("f.csv").read_text().splitlines()) == 3
    assert "3 before them only filled the window, and 1 came after" in result.err
    assert "nothing was searched" in replay(rows, "--since", 500).err
    assert "--since: is later than --until" in replay(rows, "--since", 5, "--until", 4).err


def test_against_shows_what_a_change_gains_and_loses(folder):
    rows = table(("AB", 1, 5, "small"), ("CD", 2, 50, "both"), ("EF", 3, 500, "large"), ("GH", 4, 600))
    write("old.yaml", settings(shape="transaction", where="amount < 100"))
    config = settings(shape="transaction", where="amount > 10")
    figures, result = backtest(rows, config, "--attempt", "attempt", "--against", "old.yaml")
    change = figures["comparison"]
    assert (change["gained"], change["lost"], change["before"]["alerts"], len(result.alerts)) == (
        ["large"],
        ["small"],
        2,
        3,
    )
    assert "gains 1 attempt: large" in result.err
    unlabelled = replay(rows, "--against", "old.yaml", config=config).err
    assert ("transactions with an alert: 2 new, 1 gone" in unlabelled, "gains 0" in unlabelled) == (
        True,
        False,
    )
    piped = ringwatch("replay", "-", "-c", "rules.yaml", "--against", "old.yaml", stdin=rows)
    assert (piped.status, "reads the input twice" in piped.err) == (2, True)
