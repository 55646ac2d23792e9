"""Small inputs that have broken rule engines, and what keeps an alert queue usable."""

import json
from itertools import permutations

import pytest

from pipeline.engine.local import LocalEngine
from tests.support.commands import as_csv, replay, write
from tests.support.streams import Transfer, alerts, configure, counts, feed, load, ring, settings, stream

HEAD = "rules:\n- name: ring\n  max_hops: 6\n  window: 1h\n"


def matches(text, transfers):
    return bool(feed(LocalEngine(load(text), 1), transfers))


def test_norway_and_yamls_other_words_stay_text():
    text = HEAD + "  sequence: {labels: {on: country in nordic, no: country == 'FI'}, pattern: on no}\n"
    assert matches("lists: {nordic: [SE, NO, DK]}\n" + text, ring({"country": "NO"}, {"country": "FI"}))


@pytest.mark.parametrize("where", ["code in codes", "code in [012345]"])
@pytest.mark.parametrize(("code", "expected"), [("012345", True), ("12345", False), (5349, False)])
def test_a_leading_zero_stays(where, code, expected):
    text = f"lists: {{codes: [012345]}}\n{HEAD}  where: {where}\n"
    assert matches(text, ring({"code": code}, {"code": code})) == expected


@pytest.mark.parametrize(("amount", "expected"), [(500_000, True), (499_999, False)])
def test_1e6_is_a_million(amount, expected):
    text = HEAD + "  accumulate: [{name: total, sum: amount, at_least: 1e6}]\n"
    assert matches(text, ring({"amount": amount}, {"amount": amount})) == expected


@pytest.mark.parametrize(
    ("risks", "bound"), [((0.1, 0.2, 0.7), {"at_least": 1.0}), ((0.1, 0.2, -0.3), {"at_most": 0})]
)
def test_rounding_never_decides(risks, bound):
    for order in permutations(risks):
        transfers = ring(*({"risk": risk} for risk in order))
        assert counts(transfers, accumulate=[{"name": "risk", "sum": "risk"} | bound]) == [1]


def test_carry_at_exactly_its_bound():
    assert counts(ring(*({"amount": a} for a in (1000, 900, 810, 729))), carry={"at_least": 0.9}) == [1]
    assert counts(ring(*({"amount": a} for a in (1000, 900, 810, 728))), carry={"at_least": 0.9}) == []


def test_an_account_that_the_file_lacks_is_not_an_exchange(folder):
    write("accounts.csv", "id,kind\nB,person\nX,exchange\n")
    config = settings(where='target.kind != "exchange"') | {"accounts": {"file": "accounts.csv", "key": "id"}}
    assert [a["transaction"] for a in replay(as_csv(stream("AB BA AX XA")), config=config).alerts] == ["t2"]


def test_a_field_that_the_header_lacks_is_refused_with_its_line(folder):
    result = replay("source,target,time,currency\nA,B,1,EUR\n", config=HEAD + "  where: curency == 'EUR'\n")
    assert result.status == 2
    assert 'rules.yaml:5: where: in.csv:1 has no column "curency"; did you mean "currency"?' in result.err


def test_a_field_that_no_message_has_had_is_warned_of(folder):
    content = '{"source": "A", "target": "B", "time": 1, "card": {"country": "NO"}}\n'
    result = replay(content, config=HEAD + "  same: [card.contry]\n")
    assert result.status == 0
    assert 'rules.yaml:5: same: no record of the input has had the field "card.contry"' in result.err
    assert 'did you mean "card.country"?' in result.err


def test_what_is_no_number_is_missing_counted_and_warned_of(folder):
    result = replay(
        "source,target,time,fee\nA,B,1,low\nB,A,2,3\n", accumulate=[{"name": "fees", "sum": "fee"}]
    )
    assert result.alerts[0]["cycles"][0]["values"] == {"fees": 3}
    assert 'in.csv:2: fee "low" is not a number, so the rules take it as missing' in result.err
    assert "no number   1 in fee" in result.err


@pytest.mark.parametrize(
    ("where", "fields", "expected"),
    [
        ("x == 1", {"x": "1.0"}, True),
        ('x == "1"', {"x": "1.0"}, False),
        ("x == y", {"x": "1.0", "y": "1"}, False),
        ("x + 0 == y", {"x": "1.0", "y": "1"}, True),
        ("x == 9007199254740993", {"x": "9007199254740992"}, False),
        ("x == y", {}, False),
        ("x != y", {}, True),
        ("x < 1 or x >= 1", {"x": ""}, False),
        ("x in [1, 'a']", {"x": None}, False),
        ("x not in [1, 'a']", {"x": None}, True),
        ("x in [SE, NO, -1]", {"x": "NO"}, True),
        ("1 / x != 5 and not 1 / x > 0 and not 1 % x >= 0", {"x": 0}, True),
        ("2 + 3 * x - 4 / 2 == 6 and -x % 3 == 1", {"x": 2}, True),
        ("1 < x <= 2", {"x": 2}, True),
        ("x == 1 or x == 2 and x == 3", {"x": 1}, True),
        ("x == true AND y == false", {"x": True, "y": "FALSE"}, True),
        ("x is missing and y is not missing", {"y": 0}, True),
        ("a.b.c == 'd' and `e f` > 1", {"a": {"b": {"c": "d"}}, "e f": 2}, True),
        ("`source.name` == 'db'", {"source.name": "db"}, True),
        ("source.id != target.id and source.id in ['a0', 'a1']", {}, True),
    ],
)
def test_expressions(where, fields, expected):
    config = load({"rules": [{"name": "ring", "max_hops": 2, "window": "1h", "where": where}]})
    assert bool(feed(LocalEngine(config, 1), ring(fields, fields))) == expected


def test_folds_of_nothing():
    def found(fold):
        return alerts(ring({}, {}), accumulate=[{"name": "v", fold: "x"}])

    assert [found(fold)[0]["cycles"][0]["values"]["v"] for fold in ("sum", "product")] == [0, 1]
    assert [found(fold) for fold in ("min", "max", "mean")] == [[], [], []]


def test_a_hand_written_automaton():
    automaton = {
        "start": "clean",
        "accepting": ["twice"],
        "transitions": {"clean": {"bad": "once", ".": "clean"}, "once": {"bad": "twice", "other": "once"}},
    }
    sequence = {"labels": {"bad": "x < 0"}, "automaton": automaton}
    for signs, expected in {(-1, 1, -1): [1], (1, 1, -1): [], (-1, -1, 1): []}.items():
        assert counts(ring(*({"x": sign} for sign in signs)), sequence=sequence) == expected


@pytest.mark.parametrize(
    "filters",
    [
        {"carry": {"at_least": 1}},
        {"accumulate": [{"name": "v", "sum": "amount", "at_least": 5000}]},
        {"sequence": {"labels": {"even": "amount % 2 == 0"}, "pattern": ".* even"}},
    ],
    ids=lambda filters: next(iter(filters)),
)
def test_parallel_payments_that_lead_nowhere_are_not_tried_one_by_one(filters):
    pairs = ["AB", "BC", "CD", "DE", "EF"]
    transfers = [Transfer(f"{pair}{n}", *pair, 1, 100 + n) for pair in pairs for n in range(50)]
    assert alerts([*transfers, Transfer("last", "F", "A", 2, 1)], budget=20_000, **filters) == []


def test_an_alert_carries_what_an_analyst_needs():
    rule = {
        "severity": "high",
        "description": "Goes round",
        "tags": ["aml"],
        "include": ["amount", "c", "target.k"],
    }
    transfers = ring({"amount": "1000.10", "c": "EUR"}, {"amount": 10**30})
    (alert,) = alerts(transfers, rule, attributes={"a1": {"k": "shop"}})
    assert (alert["severity"], alert["description"], alert["tags"]) == ("high", "Goes round", ["aml"])
    assert [transaction["fields"] for transaction in alert["cycles"][0]["transactions"]] == [
        {"amount": "1000.10", "c": "EUR", "target.k": "shop"},
        {"amount": "1" + "0" * 30, "c": None, "target.k": None},
    ]


def test_the_rules_hash_follows_its_text_but_not_its_layout():
    texts = [HEAD, "rules: [{name: ring, max_hops: 6, window: 1h}]  # same", HEAD.replace("1h", "2h")]
    first, same, other = (feed(LocalEngine(load(text), 1), stream("AB BA"))[0] for text in texts)
    assert first["rule_hash"] == same["rule_hash"] != other["rule_hash"]
    assert first["id"] == other["id"]


def test_a_ring_stays_quiet_for_its_cooldown(folder):
    #  1   2   3   4   5   12
    #  AB  BA  AB  BC  CA  BA
    #      |-- quiet -----|
    result = replay(as_csv(stream("AB BA AB BC CA BA@12")), cooldown="10s")
    assert [alert["transaction"] for alert in result.alerts] == ["t2", "t5", "t6"]
    assert "1 more suppressed by its cooldown" in result.err


def test_rings_that_an_alert_did_not_list_cool_down_too():
    transfers = [Transfer(f"{a}{b}", a, b, 1) for a, b in permutations("ABCDE", 2)]
    engine = LocalEngine(configure(max_cycles=0, cooldown="1h"), 1)
    assert feed(engine, transfers)[-1]["cycle_count"] == 16
    assert feed(engine, [Transfer("again", "E", "D", 2)]) == []


def test_a_shadow_rule_is_counted_and_kept_apart(folder):
    config = settings({"name": "real"}, {"name": "trial", "shadow": True})
    result = replay(as_csv(stream("AB BA")), "--shadow", "shadow.jsonl", config=config)
    assert [alert["rule"] for alert in result.alerts] == ["real"]
    assert json.loads((folder / "shadow.jsonl").read_text())["shadow"]
    assert "trial: 1 shadow alert" in result.err


def test_two_hundred_rules():
    rules = [{"name": f"over-{n}", "where": f"amount >= {n}"} for n in range(200)]
    assert len(alerts(ring({"amount": 150}, {"amount": 120}), *rules)) == 121
