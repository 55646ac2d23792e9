"""What the kernel of every shape has to do, whatever it searches for."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from detectors.rules.edge_columns import Values
from detectors.rules.rule import Order, Rule
from detectors.rules.shapes import SHAPES
from detectors.rules.tables import Tables
from detectors.shapes.searches import SEARCHES
from pipeline.decoding.batches import from_store
from pipeline.engine.window import Window
from tests.support.streams import Transfer, configure, decoded

_random = Random(1)
SEARCHED = [name for name, shape in SHAPES.items() if shape.is_searched]
TRANSFERS = [
    Transfer(f"t{n}", *_random.sample("ABCDEFGHI", 2), n - _random.randrange(12)) for n in range(150)
]


def found(rules, threads=1, batch_size=1000, transfers=TRANSFERS, shares=1):
    """For each finding: its transaction, its rule, its count, whether it is complete, and what it lists."""
    window, batch, results = Window(threads), decoded(transfers, configure()), []
    window.adopt(Tables(rules, 10**9), 10**12)
    for start in range(0, len(batch), batch_size):
        arrivals = window.insert(batch[start : start + batch_size], Values([], [], []))
        parts = (np.arange(share, len(arrivals), shares) for share in range(shares))
        for matches in (each for own in parts for each in window.search(arrivals[own], start + own)):
            listing = matches.listing
            ids = from_store(listing.transactions)["id"].take(listing.rows).to_pylist()
            starts, stops, *_ = listing.members(np.arange(len(listing.starts) - 1))
            for *finding, first, stop in matches.findings.tolist():
                results.append((*finding, [ids[starts[i] : stops[i]] for i in range(first, stop)]))
    return results


@pytest.mark.parametrize("shape", [SHAPES[name] for name in SEARCHED], ids=SEARCHED)
def test_the_table_of_shapes_agrees_with_the_kernels(shape):
    """It has to say these things without importing the kernels, so it cannot ask them."""
    search = SEARCHES[shape.search]
    assert shape.uses_pair_index == (search.uses == "pair index")
    assert bool(shape.fan_sides) == (search.uses == "fan index")
    assert shape.is_group == search.lists_groups


@pytest.fixture(params=SEARCHED)
def rule(request):
    order = Order.FORWARD if request.param == "chain" else Order.ANY
    return Rule(name="rule", shape=request.param, min_hops=2, max_hops=4, window_us=30 * 10**6, order=order)


def test_results_are_in_order_and_depend_on_neither_threads_nor_batches(rule):
    rules = [rule, replace(rule, window_us=20 * 10**6)]
    results = found(rules)
    assert [result[:2] for result in results] == sorted({result[:2] for result in results}) != []
    assert results == found(rules, threads=3) == found(rules, batch_size=1) == found(rules, 2, 7)


def test_a_match_has_the_new_transaction_and_no_later_one_and_a_redelivery_has_none(rule):
    for position, _rule, count, complete, listed in found([rule], transfers=TRANSFERS * 2):
        assert (complete, len(listed)) == (True, count)
        assert {max(int(name[1:]) for name in match) for match in listed} == {position}


def test_a_limit_on_listing_changes_no_count_and_a_budget_cuts_nothing_off_in_silence(rule):
    rule = replace(rule, min_accounts=(3, 3))  # A late fan then has to try several windows.
    whole = found([rule])
    assert found([replace(rule, max_listed=1)]) == [(*result[:4], result[4][:1]) for result in whole]
    cut = {
        result[0]: result
        for result in found([replace(rule, budget=1 if SHAPES[rule.shape].search == "fans" else 20)])
    }
    for *counts, listed in whole:  # The budget steers the plan, and so the order within one length.
        *own_counts, own = cut[counts[0]]
        assert (own_counts, sorted(own)) == (counts, sorted(listed)) or not own_counts[3]
    assert not all(result[3] for result in cut.values())


def test_rules_of_several_shapes_find_together_what_each_finds_alone():
    rules = [Rule(name=shape, shape=shape, window_us=30 * 10**6, order=Order.FORWARD) for shape in SEARCHED]
    alone = [(at, number, *rest) for number, rule in enumerate(rules) for at, _, *rest in found([rule])]
    assert sorted(found(rules, threads=2)) == sorted(alone)


def test_the_shares_of_a_batch_can_be_searched_in_any_order(rule):
    """Workers do so, each with a part of the batch that they all hold."""
    assert sorted(found([rule], batch_size=50, shares=3)) == found([rule])
