"""Small inputs that have broken tools like this one."""

from dataclasses import replace
from itertools import pairwise, permutations, product
from math import perm

import pytest

from detectors.pathenum.strategy import Method, Strategy
from pipeline.engine.local import LocalEngine
from tests.support.streams import (
    Transfer,
    accounts_of,
    alerts,
    configure,
    counts,
    decoded,
    feed,
    ids_of,
    stream,
)


def transfers(pairs):
    return [Transfer(f"t{n}", source, target, n) for n, (source, target) in enumerate(pairs, 1)]


def clique(size):
    return transfers(permutations([f"a{number}" for number in range(size)], 2))


def layers():
    """Five fully linked layers of 20 accounts from S to T."""
    names = [["S"], *([f"{layer}.{n}" for n in range(20)] for layer in range(5)), ["T"]]
    return transfers(pair for before, after in pairwise(names) for pair in product(before, after))


def test_max_hops_counts_the_new_transaction():
    assert counts("AB BC CD DA", max_hops=4) == [1]
    assert counts("AB BC CD DA", max_hops=3) == []


def test_the_longest_cycle_has_sixteen_hops():
    ring = transfers((f"a{n}", f"a{(n + 1) % 16}") for n in range(16))
    assert counts(ring, max_hops=16) == [1]


def test_parallel_transactions():
    assert counts("AB AB BC BC CA") == [1]
    (alert,) = alerts("AB AB BC BC CA", distinct="transactions")
    assert alert["cycle_count"] == 4
    assert set(map(ids_of, alert["cycles"])) == set(product(["t1", "t2"], ["t3", "t4"], ["t5"]))
    assert len({cycle["id"] for cycle in alert["cycles"]}) == 4
    assert len({cycle["ring"] for cycle in alert["cycles"]}) == 1


@pytest.mark.parametrize("method", Method)
def test_no_account_is_visited_twice(method):
    last = alerts("AB BC CB BD DA", strategy=Strategy(method))[-1]
    assert [cycle["accounts"] for cycle in last["cycles"]] == [["A", "B", "D"]]


def test_a_transfer_to_oneself_is_in_no_cycle():
    assert counts("AA AB BA", min_hops=3) == []
    assert counts("AA AA") == []


@pytest.mark.parametrize(
    ("text", "order", "expected"),
    [
        ("BC@1 AB@2 CA@3", "any", [1]),
        ("BC@1 AB@2 CA@3", "forward", []),
        ("AB@1 BC@1 CA@1", "any", [1]),
        ("AB@1 BC@1 CA@1", "forward", [1]),
        ("AB@1 BC@1 CA@1", "strict", []),
    ],
)
def test_order(text, order, expected):
    assert counts(text, order=order) == expected


def test_a_late_transaction_raises_the_cycle_in_reading_order():
    (alert,) = alerts("AB@1 CA@3 BC@2", order="strict")
    assert alert["transaction"] == "t3"
    assert [cycle["accounts"] for cycle in alert["cycles"]] == [["A", "B", "C"]]


def test_the_window_is_inclusive():
    assert counts("AB@0 BC@5 CA@10", window="10s") == [1]
    assert counts("AB@0 BC@5 CA@10", window="9s") == []


def test_lateness_says_how_late_a_transaction_loses_nothing():
    #  0        10      15
    #  AB       BA      XY, which arrives before BA
    assert counts("AB@0 XY@15 BA@10", window="10s", input={"lateness": "5s"}) == [1]
    assert counts("AB@0 XY@15 BA@10", window="10s", input={"lateness": "4s"}) == []


@pytest.mark.parametrize(("one", "other"), [("9007199254740992", "9007199254740993"), ("007", "7")])
def test_ids_are_text(one, other):
    assert counts(transfers([(one, "B"), ("B", other)])) == []
    assert counts(transfers([(one, "B"), ("B", one)])) == [1]


def test_a_clique_is_counted_and_its_shortest_cycles_are_listed():
    alert = alerts(clique(12))[-1]
    assert alert["cycle_count"] == sum(perm(10, between) for between in range(5)) == 5861
    assert [len(cycle["accounts"]) for cycle in alert["cycles"]] == [2] + [3] * 10 + [4] * 9


def test_paths_that_are_too_long_cost_almost_nothing():
    engine = LocalEngine(configure(), 1)
    feed(engine, layers())
    before = engine.steps["ring"]
    assert feed(engine, [Transfer("last", "T", "S", 2000)]) == []
    assert engine.steps["ring"] - before < 2000  # Of 3,200,000 paths from S to T.


@pytest.mark.parametrize(
    "risk_of", [lambda layer: 1, lambda layer: 9 * (layer == 4), lambda layer: 3 - layer]
)
def test_a_sum_that_nothing_can_reach_is_pruned_by_its_bound(risk_of):
    config = configure(max_hops=7, accumulate=[{"name": "risk", "sum": "target.risk", "at_least": 10}])
    risks = {f"{layer}.{n}": {"risk": risk_of(layer)} for layer in range(5) for n in range(20)}
    engine = LocalEngine(config, 1, accounts_of(config, risks))
    feed(engine, layers())
    before = engine.steps["ring"]
    assert feed(engine, [Transfer("last", "T", "S", 2000)]) == []
    assert engine.steps["ring"] - before < 10_000


def test_parallel_edges_are_multiplied_not_visited():
    text = " ".join(" ".join([pair] * 50) for pair in ("AB", "BC", "CD", "DE", "EF")) + " FA"
    for order in ("any", "strict"):
        (alert,) = alerts(text, distinct="transactions", order=order, budget=2000)
        assert (alert["cycle_count"], alert["complete"]) == (50**5, True)


def test_a_search_out_of_budget_says_so_and_keeps_the_shortest():
    alert = alerts(clique(12), budget=600)[-1]
    assert not alert["complete"]
    assert 11 <= alert["cycle_count"] < 5861
    assert [len(cycle["accounts"]) for cycle in alert["cycles"]][:11] == [2] + [3] * 10


def test_a_listing_larger_than_the_first_buffer_is_whole():
    engine = LocalEngine(configure(max_hops=7, max_cycles="unlimited"), 1)
    *earlier, last = clique(12)
    engine.insert(decoded(earlier, engine.config))
    (alert,) = feed(engine, [last])
    assert len(set(map(ids_of, alert["cycles"]))) == sum(perm(10, between) for between in range(6))


def test_alerts_come_by_arrival_and_then_by_rule():
    found = alerts("AB BA BC CA", {"name": "z"}, {"name": "a"})
    assert [(a["transaction"], a["rule"]) for a in found] == [
        ("t2", "z"),
        ("t2", "a"),
        ("t4", "z"),
        ("t4", "a"),
    ]
    assert len({alert["id"] for alert in found}) == 4


def test_a_ring_keeps_its_hash_wherever_it_is_closed():
    rings = [alerts(text)[0]["cycles"][0]["ring"] for text in ("AB BC CA", "BC CA AB", "AC CB BA")]
    assert rings[0] == rings[1] != rings[2]


def test_a_redelivery_raises_nothing():
    assert counts(stream("AB BC CA") * 2) == [1]


def with_fields(transfer, **fields):
    return replace(transfer, fields=fields)


@pytest.mark.parametrize("batch_size", [1, 9])
def test_a_payment_that_comes_again_as_settled_is_no_redelivery(batch_size):
    sent = [
        with_fields(each, status=status) for each in stream("AB BC CA") for status in ("pending", "settled")
    ]
    assert counts(sent + sent, where='status == "settled"', batch_size=batch_size) == [1]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({"same": ["token"]}, 2),
        ({"where": "token > 0", "include": ["memo"]}, 2),
        ({"accumulate": [{"name": "tokens", "sum": "token"}]}, 2),
        ({"sequence": {"labels": {"first": "token == 1"}, "pattern": ".*"}}, 2),
        ({"where": 'memo != "x"', "include": ["token"]}, 1),
        ({"include": ["token", "amount"]}, 1),
    ],
)
def test_only_the_fields_that_a_filter_reads_tell_transactions_apart(rule, expected):
    sent = [with_fields(each, token=token, memo="m") for each in stream("AB BA") for token in (1, 12, 1)]
    assert len(counts(sent, **rule)) == expected


def test_a_reversal_takes_back_every_stage_of_its_payment_and_no_other_payment_of_its_id():
    first, other = Transfer("x", "A", "B", 1, 5), Transfer("x", "A", "B", 1, 6)
    stages = [with_fields(first, status=status) for status in ("pending", "settled", "reversed")]
    rule = {"where": 'status != "failed"', "distinct": "transactions"}
    sent = [other, *stages, Transfer("y", "B", "A", 2)]
    assert counts(sent, **rule, input={"retract_when": 'status == "reversed"'}) == [1]
