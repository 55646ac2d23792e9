"""Small streams for chains and groups, and hubs."""

from dataclasses import replace
from itertools import pairwise
from random import Random

import pytest

from pipeline.decoding.accounts import Accounts
from pipeline.engine import window
from pipeline.engine.local import LocalEngine
from tests.support.streams import Transfer, alerts, configure, decoded, feed, ids_of, stream

CHAIN = {"shape": "chain", "max_hops": 3}
FAN_IN = {"shape": "fan_in", "min_accounts": 3}
MULE = {"shape": "gather_scatter", "min_accounts": {"in": 2}}
SMURFS = {"shape": "scatter_gather", "min_accounts": 2}


def named(found):
    """For each alert, its transaction and the accounts that name each match."""
    return {
        alert["transaction"]: " ".join("".join(m.get("centre") or m["accounts"]) for m in alert["matches"])
        for alert in found
    }


@pytest.mark.parametrize(
    ("text", "rule", "expected"),
    [
        ("AB BC CD", CHAIN, {"t2": "ABC", "t3": "ABCD BCD"}),
        ("AB@1 CD@3 BC@2", CHAIN, {"t3": "ABCD BCD ABC"}),
        ("BC AB", CHAIN, {}),
        ("AB BA", CHAIN, {}),
        ("AB@1 BC@1", CHAIN | {"order": "strict"}, {}),
        ("AX BX BX XX", FAN_IN, {}),
        ("AX BX CX DX", FAN_IN | {"max_accounts": 3}, {"t3": "X"}),
        ("AX@0 BX@5 CX@10 DX@16", FAN_IN | {"window": "10s"}, {"t3": "X"}),
        ("AX@5 BX@9 CX@1", FAN_IN | {"window": "8s"}, {"t3": "X"}),
        ("XA XB XC", FAN_IN | {"shape": "fan_out"}, {"t3": "X"}),
        ("AM BM MX CM", MULE, {"t3": "M"}),
        ("AM MX BM", MULE, {}),
        ("AM MX BM", MULE | {"order": "any"}, {"t3": "M"}),
        ("SA SB AT BT", SMURFS, {"t4": "ST"}),
        ("SA AT BT SB", SMURFS, {}),
        ("SA SB AS BS", SMURFS, {}),
    ],
)
def test_what_each_transaction_completes(text, rule, expected):
    assert named(alerts(text, rule)) == expected


def test_a_group_lists_its_latest_members_and_counts_and_folds_them_all():
    transfers = [replace(each, amount=10 * each.time) for each in stream("AX BX CX CX")]
    rule = FAN_IN | {"max_transactions": 2, "accumulate": [{"name": "total", "sum": "amount"}]}
    first, second = (alert["matches"][0] for alert in alerts(transfers, rule))
    assert list(second) == ["id", "centre", "counts", "values", "transactions"]
    assert (ids_of(second), second["values"]) == (("t3", "t4"), {"total": 100})
    assert second["counts"] == {"transactions": 4, "payers": 3}
    assert first["id"] != second["id"] == alerts(transfers, FAN_IN)[1]["matches"][0]["id"]


def test_a_sum_is_the_same_to_its_last_digit_whatever_has_passed_through_the_window():
    random, rule = Random(1), FAN_IN | {"window": "200s", "accumulate": [{"name": "total", "sum": "amount"}]}
    amounts = [1e30 if number == 50 else random.lognormvariate(0, 4) for number in range(900)]
    transfers = [Transfer(f"t{n}", f"a{n % 70}", "hub", n, amount) for n, amount in enumerate(amounts)]
    whole = alerts(transfers, rule, input={"lateness": "0s"}, batch_size=16)
    assert whole[-300:] == alerts(transfers[400:], rule)[-300:]
    assert whole[-1]["matches"][0]["values"]["total"] == pytest.approx(sum(amounts[-201:]), rel=1e-14)


def test_a_window_that_a_reload_has_lengthened_brings_back_nothing_that_had_expired():
    engine = LocalEngine(configure(FAN_IN | {"window": "5s"}, input={"lateness": "0s"}), 1)
    feed(engine, stream("AX@1 BX@2 PQ@50 CX@3"), 1)
    engine.adopt(longer := configure(FAN_IN | {"window": "500s"}), Accounts(longer))
    later = [Transfer(name, name, "X", time) for name, time in zip("DEFGH", [4, 5, 60, 61, 62], strict=True)]
    assert [ids_of(alert["matches"][0]) for alert in feed(engine, later, 1)] == [("F", "G", "H")]


def steps_of_last(transfers, rule):
    engine = LocalEngine(configure(rule | {"window": "9d"}), 1)
    feed(engine, transfers[:-1], 4096)
    before = engine.steps["ring"]
    (alert,) = feed(engine, transfers[-1:])
    return alert, engine.steps["ring"] - before


@pytest.mark.parametrize("rule", [FAN_IN, MULE, SMURFS], ids=lambda rule: rule["shape"])
def test_the_payers_of_a_hub_cost_no_steps(rule):
    payers = [Transfer(f"p{n}", f"payer{n}", "T", n) for n in range(5000)]
    last = stream("SA@6001 SB@6002 AT@6003 BT@6004" + (" TX@6005" if rule is MULE else ""))
    alert, steps = steps_of_last(payers + last, rule | {"max_transactions": 0})
    assert alert["matches"][0]["counts"]["transactions"] == {"fan_in": 5002, "gather_scatter": 5003}.get(
        rule["shape"], 4
    )
    assert steps < 30


def test_parallel_transactions_of_a_chain_are_multiplied_out():
    hops = [pair for pair in pairwise("ABCDEF") for _ in range(50)] + [("F", "G")]
    transfers = [Transfer(f"t{n}", *pair, n) for n, pair in enumerate(hops)]
    alert, steps = steps_of_last(transfers, {"shape": "chain", "min_hops": 6, "distinct": "transactions"})
    assert (alert["match_count"], steps < 2000) == (50**5, True)


def test_matches_that_outgrow_the_first_room_are_all_listed():
    transfers = [Transfer(f"t{n}", f"a{n}", "X", n) for n in range(420)]
    found = alerts(transfers, FAN_IN | {"max_transactions": "unlimited"})
    assert [len(alert["matches"][0]["transactions"]) for alert in found] == list(range(3, 421))


def steps_of_all(transfers, rule):
    engine = LocalEngine(configure(rule | {"window": "9d"}, input={"lateness": "1d"}), 1)
    return feed(engine, transfers, 500), engine.steps["ring"]


@pytest.mark.parametrize("pairs", [("AB", "BA"), ("AB", "BC")], ids=" ".join)
@pytest.mark.parametrize("rule", [SMURFS, {"shape": "chain", "min_hops": 3}], ids=lambda rule: rule["shape"])
def test_the_same_two_payments_again_and_again_cost_no_more_steps_as_they_pile_up(pairs, rule):
    transfers = [Transfer(f"t{n}", *pairs[n % 2], n) for n in range(4000)]
    assert steps_of_all(transfers, rule) == steps_of_all(transfers[:200], rule)


@pytest.mark.parametrize("at_least", [2, 2500, 10**6], ids=["at once", "in a later window", "never"])
def test_a_late_payment_to_a_hub_costs_few_steps(at_least):
    payments = [Transfer(f"t{n}", f"payer{n % 1500}", "shop", n, 1) for n in range(4000)]
    fold = {"name": "total", "sum": "amount", "at_least": at_least}
    rule = FAN_IN | {"accumulate": [fold], "cooldown": "9d"}
    alerts, steps = steps_of_all(payments[2000:] + payments[:2000], rule)
    assert (len(alerts), steps < 40 * 2000) == (at_least < 10**6, True)


@pytest.mark.parametrize("rule", [FAN_IN, SMURFS], ids=lambda rule: rule["shape"])
@pytest.mark.parametrize("batch_size", [1, 1000])
def test_a_centre_in_its_cooldown_is_counted_but_never_listed(rule, batch_size, monkeypatch):
    listed, copy = [], window.copy_matches
    monkeypatch.setattr(window, "copy_matches", lambda *all: listed.append(len(all[3].listed)) or copy(*all))
    pairs = [pair for n in range(100) for pair in (("S", f"M{n}"), (f"M{n}", "T"))]
    config = configure(rule | {"cooldown": "1h"})
    engine, batch = (
        LocalEngine(config, 1),
        decoded([Transfer("t", *p, n) for n, p in enumerate(pairs)], config),
    )
    outcomes = [engine.process(batch[start : start + batch_size]) for start in range(0, 200, batch_size)]
    assert (sum(listed), sum(len(outcome.alerts) for outcome in outcomes)) == (1, 1)
    assert sum(outcome.suppressed.get("ring", 0) for outcome in outcomes) == 100 - rule["min_accounts"]
