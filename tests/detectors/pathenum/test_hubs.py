"""The methods that keep a search out of hubs: limits, the lookup of the last two hops, and the bypass."""

from collections import Counter
from random import Random

import pytest

from detectors.pathenum.strategy import Strategy
from pipeline.engine.local import LocalEngine
from tests.support.brute_force import check, expected_alerts
from tests.support.needs import only_in_the_long_test
from tests.support.random_filters import KINDS, Filters, with_fields
from tests.support.random_streams import random_rule, random_stream
from tests.support.streams import Transfer, accounts_of, configure, decoded, feed, load, settings

PLAIN = Strategy(limits=False, lookup_ratio=0, hub_edges=10**9)
FORCED = {
    "limits": PLAIN._replace(limits=True),
    "lookup": PLAIN._replace(limits=True, lookup_ratio=10**6),
    "bypass": PLAIN._replace(hub_edges=1, detour_ratio=10**6),
    "bypass with limits": PLAIN._replace(limits=True, hub_edges=1, detour_ratio=10**6),
    "bypass that gives up": PLAIN._replace(limits=True, hub_edges=1, detour_ratio=1),
}
CARRIES = [
    {"at_least": 0.8, "at_most": 1},
    {"at_least": 0.9},
    {"at_most": 1},
    {"at_least": 1, "at_most": 1.5},
    {"at_least": 0, "at_most": 0.9},
]


def random_case(seed):
    random = Random(seed)
    transfers, attributes = with_fields(random, random_stream(random, 80, hubs=random.randint(1, 2)))
    filters = Filters(random, attributes)
    rule = random_rule(random) | {"window": "25s", "max_hops": 6 - seed % 3, "min_hops": 2}
    rule |= filters.make(random.sample(KINDS, random.choice([0, 0, 1])))
    rule |= {"carry": random.choice(CARRIES)} if seed % 2 else {}
    return transfers, attributes, filters, settings(rule, input={"lateness": "30s"})


@pytest.mark.parametrize("first_seed", [0, 50, *only_in_the_long_test(*range(100, 300, 50))])
def test_each_method_agrees_with_brute_force_on_streams_with_hubs(first_seed):
    steps = Counter()
    for seed in range(first_seed, first_seed + 50):
        transfers, attributes, filters, data = random_case(seed)
        config, expected = load(data), list(expected_alerts(transfers, data, filters.passes))
        accounts = accounts_of(config, attributes)
        for name, strategy in {"plain": PLAIN, **FORCED}.items():
            whole, in_parts = (LocalEngine(config, threads, accounts, strategy) for threads in (1, 2))
            found = feed(whole, transfers)
            check(found, expected)
            assert (feed(in_parts, transfers, 27), in_parts.steps) == (found, whole.steps), (seed, name)
            steps[name] += whole.steps["ring"]
    assert len(set(steps.values())) == len(steps), "some method was never used"


def steps_and_cycles(earlier, last, **rule):
    engine = LocalEngine(configure(**rule), 1)
    engine.insert(decoded(earlier, engine.config))
    cycles = sum(alert["cycle_count"] for alert in feed(engine, [last]))
    return engine.steps["ring"], cycles


def crowd(size, time, amount=5):
    """Payments into and out of H."""
    into = [Transfer(f"in{n}", f"P{n}", "H", time, amount) for n in range(size)]
    return into + [Transfer(f"out{n}", "H", f"Q{n}", time + 1, amount) for n in range(size)]


@pytest.mark.parametrize("order", ["any", "forward", "strict"])
def test_a_cycle_through_a_hub_scans_neither_of_its_rows(order):
    steps, cycles = steps_and_cycles(crowd(5000, 1), Transfer("last", "Q7", "P9", 3), order=order)
    assert cycles == 1
    assert steps < 50


def test_time_order_skips_the_part_of_a_row_that_is_too_early_or_too_late():
    too_early = [Transfer(f"early{n}", "G", f"Q{n}", 1) for n in range(500)]
    too_late = [Transfer(f"late{n}", f"P{n}", "H", 5) for n in range(500)]
    ring = [Transfer("a", "A", "G", 2), Transfer("b", "G", "H", 3), Transfer("c", "H", "B", 4)]
    steps, cycles = steps_and_cycles(
        [*too_early, *ring, *too_late], Transfer("last", "B", "A", 6), order="forward"
    )
    assert cycles == 1
    assert steps < 50


@pytest.mark.parametrize("order", ["any", "forward", "strict"])
@pytest.mark.parametrize("amount", [91, 1])
def test_a_search_that_carry_rules_out_crosses_no_hub(order, amount):
    earlier = [*crowd(300, 1), Transfer("a", "A", "H", 1, 100), Transfer("b", "H", "B", 3, 90)]
    carry = {"at_least": 0.8, "at_most": 1}
    steps, cycles = steps_and_cycles(earlier, Transfer("last", "B", "A", 4, amount), order=order, carry=carry)
    assert cycles == 0
    assert steps < 10
    assert steps_and_cycles(earlier, Transfer("fits", "B", "A", 4, 85), order=order, carry=carry)[1] == 1


@pytest.mark.parametrize("budget", [310, 610, 700, 950])
def test_pruning_by_time_leaves_the_budget_to_the_shortest_cycles(budget):
    earlier = [Transfer(f"out{n}", "A", f"M{n}", 1) for n in range(300)]
    earlier += [*(Transfer(f"in{n}", f"M{n}", "B", 2) for n in range(300)), Transfer("direct", "A", "B", 3)]
    _steps, cycles = steps_and_cycles(earlier, Transfer("back", "B", "A", 4), order="strict", budget=budget)
    assert cycles >= 1
