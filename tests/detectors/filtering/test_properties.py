from itertools import pairwise, product
from random import Random

import pytest

from pipeline.engine.local import LocalEngine
from tests.support.brute_force import check, expected_alerts
from tests.support.needs import seeds_with_more_in_the_long_test
from tests.support.random_filters import KINDS, Filters, with_fields
from tests.support.random_streams import random_rule, random_strategy, random_stream
from tests.support.streams import Transfer, accounts_of, feed, ids_of, load, settings


def random_case(random, kinds, **overrides):
    """Rules often differ only in their filters, and so share their distance searches."""
    transfers, attributes = with_fields(random, random_stream(random))
    filters, base = (
        Filters(random, attributes),
        random_rule(random) | {"window": f"{random.choice([6, 25])}s"},
    )
    rules = [
        (base if random.random() < 0.7 else random_rule(random))
        | {"order": random.choice(["any", "forward", "strict"])}
        | filters.make(kinds or random.sample(KINDS, random.randint(2, 4)))
        | overrides
        for _ in range(random.randint(2, 5))
    ]
    return transfers, attributes, filters, settings(*rules, input={"lateness": f"{random.choice([0, 30])}s"})


@pytest.mark.parametrize("seed", seeds_with_more_in_the_long_test(280, 560))
def test_filters_agree_with_brute_force_alone_and_mixed(seed):
    random, kinds = Random(seed), KINDS[seed % 7 :][:1]
    transfers, attributes, filters, data = random_case(random, kinds)
    config, expected = load(data), list(expected_alerts(transfers, data, filters.passes))
    accounts, strategy = accounts_of(config, attributes), random_strategy(random)
    alerts = feed(LocalEngine(config, 1, accounts, strategy), transfers, random.randint(1, 6))
    check(alerts, expected)
    assert feed(LocalEngine(config, 3, accounts, strategy), transfers) == alerts
    check(feed(LocalEngine(config, 1, accounts), transfers), expected)

    by_id = {transfer.id: transfer for transfer in transfers}
    for alert, (rule, _new, _cycles) in zip(alerts, expected, strict=True):
        for cycle in alert["cycles"]:
            assert cycle["values"] == pytest.approx(filters.values(rule, [by_id[id] for id in ids_of(cycle)]))


@pytest.mark.parametrize("seed", range(100))
def test_a_small_budget_is_repeatable_and_never_silent(seed):
    random = Random(seed)
    transfers, attributes, filters, data = random_case(
        random, random.sample(KINDS, 1), budget=random.randint(3, 90)
    )
    config, strategy = load(data), random_strategy(random)
    accounts = accounts_of(config, attributes)
    alerts = feed(LocalEngine(config, 1, accounts, strategy), transfers, 3)
    assert feed(LocalEngine(config, 2, accounts, strategy), transfers) == alerts
    cut = {(alert["rule"], alert["transaction"]) for alert in alerts if not alert["complete"]}
    expected = expected_alerts(transfers, data, filters.passes)
    check(
        [alert for alert in alerts if (alert["rule"], alert["transaction"]) not in cut],
        [found for found in expected if (found[0]["name"], found[1].id) not in cut],
    )


@pytest.mark.parametrize("seed", range(60))
def test_new_rules_and_attributes_apply_to_what_is_held(seed):
    random = Random(seed)
    transfers, attributes, _filters, data = random_case(random, None, window="25s")
    config, half = load(data), len(transfers) // 2
    expected = LocalEngine(config, 1, accounts_of(config, attributes))
    feed(expected, transfers[:half])

    keeping = load(settings(window="25s", include=["coin", "w"], input=data["input"]))
    engine = LocalEngine(keeping, 1)
    feed(engine, transfers[:half])
    accounts = accounts_of(config, {name: {"risk": 7} for name in attributes})
    engine.adopt(config, accounts)
    accounts_of(config, attributes, accounts)
    engine.note_changed([*attributes, "absent"])
    assert feed(engine, transfers[half:]) == feed(expected, transfers[half:])


@pytest.mark.parametrize("seed", range(60))
def test_a_cooldown_agrees_with_brute_force(seed):
    random = Random(seed)
    transfers, cooldown = random_stream(random), random.choice([1, 4, 50])
    data = settings(random_rule(random) | {"window": "12s", "cooldown": f"{cooldown}s"})
    alerted, expected = {}, []
    for rule, new, cycles in expected_alerts(transfers, data):
        now = max(t.time for t in transfers[: next(i for i, t in enumerate(transfers) if t is new) + 1])
        rings = [frozenset((t.source, t.target) for t in cycle) for cycle in cycles]
        fresh = {ring for ring in rings if now >= alerted.get(ring, -100) + cooldown}
        alerted |= dict.fromkeys(fresh, now)
        if fresh:
            expected.append(
                (rule, new, [cycle for cycle, ring in zip(cycles, rings, strict=True) if ring in fresh])
            )
    check(feed(LocalEngine(load(data), 2), transfers, random.randint(1, 45)), expected)


@pytest.mark.parametrize("seed", seeds_with_more_in_the_long_test(100, 200))
def test_gap_agrees_with_brute_force_alone_and_beside_each_filter(seed):
    random = Random(seed)
    transfers, attributes = with_fields(random, random_stream(random, hubs=seed % 2))
    filters, base = (
        Filters(random, attributes),
        random_rule(random) | {"window": f"{random.choice([6, 25])}s"},
    )
    rules = [
        base | {"order": random.choice(["forward", "strict"])} | filters.make(["gap", *KINDS[seed % 9 :][:1]])
        for _ in range(random.randint(1, 3))
    ]
    data = settings(*rules, input={"lateness": f"{random.choice([0, 30])}s"})
    config, expected = load(data), list(expected_alerts(transfers, data, filters.passes))
    accounts = accounts_of(config, attributes)
    check(
        feed(LocalEngine(config, 1, accounts, random_strategy(random)), transfers, random.randint(1, 6)),
        expected,
    )
    check(feed(LocalEngine(config, 2, accounts), transfers), expected)


def test_gap_prunes_the_search():
    """Five fully linked layers, where the third pays long after the second has."""
    layers = [["S"], *([f"{layer}-{number}" for number in range(12)] for layer in range(4)), ["T"], ["S"]]
    hops = [
        (a, b, 10 * hop + 25 * (hop > 1))
        for hop, pair in enumerate(pairwise(layers))
        for a, b in product(*pair)
    ]
    transfers, steps = [Transfer(f"t{number}", *hop) for number, hop in enumerate(hops)], []
    for at_most, cycles in (("35s", [12**4]), ("34s", [])):
        engine = LocalEngine(load(settings(order="forward", gap={"at_most": at_most})), 1)
        feed(engine, transfers[:-1])
        before = engine.steps["ring"]
        assert [alert["cycle_count"] for alert in feed(engine, transfers[-1:])] == cycles
        steps.append(engine.steps["ring"] - before)
    assert steps[1] < 1000 < 12**4 < steps[0]
