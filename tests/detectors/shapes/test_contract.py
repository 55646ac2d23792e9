"""What the kernel of every shape has to do, whatever it searches for."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from detectors.rules.edge_columns import Values
from detectors.rules.rule import Rule
from detectors.rules.tables import Tables
from detectors.shapes import SHAPES
from pipeline.decoding.batches import from_store
from pipeline.engine.window import Window
from tests.support.streams import Transfer, configure, decoded

_random = Random(1)
TRANSFERS = [Transfer(f"t{n}", *_random.sample("ABCDEFGHI", 2), n - _random.randrange(4)) for n in range(150)]


def found(rules, threads=1, batch_size=1000, transfers=TRANSFERS):
    """For each finding: its transaction, its rule, its count, whether it is complete, and what it lists."""
    window, batch, results = Window(threads), decoded(transfers, configure()), []
    window.adopt(Tables(rules, 10**9), 10**12)
    for start in range(0, len(batch), batch_size):
        arrivals = window.insert(batch[start : start + batch_size], Values([], [], []))
        for matches in window.search(arrivals, start + np.arange(len(arrivals))):
            starts, members, transactions, _numbers = matches.listing
            ids = from_store(transactions)["id"].take(members).to_pylist()
            for *finding, first, stop in matches.findings.tolist():
                results.append((*finding, [ids[starts[i] : starts[i + 1]] for i in range(first, stop)]))
    return results


@pytest.fixture(params=SHAPES)
def rule(request):
    return Rule(name="rule", shape=request.param, min_hops=2, max_hops=4, window_us=30 * 10**6)


def test_results_are_in_order_and_depend_on_neither_threads_nor_batches(rule):
    rules = [rule, replace(rule, max_hops=3)]
    results = found(rules)
    assert [result[:2] for result in results] == sorted({result[:2] for result in results}) != []
    assert results == found(rules, threads=3) == found(rules, batch_size=1) == found(rules, 2, 7)


def test_a_match_has_the_new_transaction_and_no_later_one_and_a_redelivery_has_none(rule):
    for position, _rule, count, complete, listed in found([rule], transfers=TRANSFERS * 2):
        assert (complete, len(listed)) == (True, count)
        assert {max(int(name[1:]) for name in match) for match in listed} == {position}


def test_a_limit_on_listing_changes_no_count_and_a_budget_cuts_nothing_off_in_silence(rule):
    whole = found([rule])
    assert found([replace(rule, max_cycles=1)]) == [(*result[:4], result[4][:1]) for result in whole]
    cut = {result[0]: result for result in found([replace(rule, budget=20)])}
    assert all(cut[result[0]] == result or not cut[result[0]][3] for result in whole)
    assert not all(result[3] for result in cut.values())


def test_rules_of_several_shapes_are_searched_together(rule, monkeypatch):
    monkeypatch.setitem(SHAPES, "another", SHAPES[rule.shape])
    rules = [rule, replace(rule, max_hops=3), replace(rule, max_hops=2)]
    assert found([rules[0], replace(rules[1], shape="another"), rules[2]], threads=2) == found(rules)
