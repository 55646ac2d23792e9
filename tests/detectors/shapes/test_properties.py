"""Chains and groups on random streams, against brute force."""

from dataclasses import replace
from random import Random

import pytest

from pipeline.engine.local import LocalEngine
from tests.support.brute_force_shapes import check, expected_alerts
from tests.support.random_filters import FILTERS_OF, Filters, with_fields
from tests.support.random_streams import random_shape_rule, random_strategy, random_stream
from tests.support.streams import Transfer, accounts_of, feed, load, settings

ALONE = [(shape, kind) for shape, kinds in FILTERS_OF.items() for kind in [None, *kinds]]


def random_case(random, rules, **overrides):
    """`rules` has a shape and some kinds of filter for each rule."""
    transfers, attributes = with_fields(random, random_stream(random, 60))
    filters = Filters(random, attributes)
    rules = [random_shape_rule(random, shape) | filters.make(kinds) | overrides for shape, kinds in rules]
    return (
        transfers,
        attributes,
        filters,
        settings(*rules, input={"lateness": f"{random.choice([0, 4, 30])}s"}),
    )


def mixed(random):
    shapes = random.choices(list(FILTERS_OF), k=5)
    return [(shape, random.sample(FILTERS_OF[shape], random.randint(0, 3))) for shape in shapes]


def agree(random, rules):
    """Return how many alerts there were."""
    transfers, attributes, filters, data = random_case(random, rules)
    config = load(data)
    accounts = accounts_of(config, attributes)
    strategy = random_strategy(random)
    alerts = feed(LocalEngine(config, 1, accounts, strategy), transfers, random.randint(1, 9))
    check(alerts, list(expected_alerts(transfers, data, filters)), filters)
    assert feed(LocalEngine(config, 3, accounts), transfers) == alerts
    return len(alerts)


@pytest.mark.parametrize(("shape", "kind"), ALONE)
def test_each_shape_with_each_filter_agrees_with_brute_force(shape, kind, seeds):
    rules = [(shape, [kind] if kind else [])] * 4
    assert sum(agree(Random(f"{shape} {kind} {seed}"), rules) for seed in seeds(4)) > 0


@pytest.mark.parametrize("kinds", [[], ["same"]])
def test_scatter_gather_round_a_hub_agrees_with_brute_force(kinds):
    """Payments that are in no branch make two rows so long that the search goes round them."""
    random = Random(1)
    transfers, attributes, filters, data = random_case(random, [("scatter_gather", kinds)] * 2, window="25s")
    fields, place = {"w": 0, "coin": "x"}, 20
    ends = [pair for n in range(170) for pair in ((f"payer{n}", "a0"), ("a1", f"payee{n}"))]
    transfers[place:place] = [
        Transfer(f"h{n}", *pair, transfers[place].time, 1, fields) for n, pair in enumerate(ends)
    ]
    data["rules"] = [
        rule | {"min_accounts": 2, "max_accounts": 9, "order": "strict"} for rule in data["rules"]
    ]
    alerts = feed(LocalEngine(load(data), 1, accounts_of(load(data), attributes)), transfers, 50)
    check(alerts, list(expected_alerts(transfers, data, filters)), filters)
    assert any({"a0", "a1"} & {*match["centre"]} for alert in alerts for match in alert["matches"])


def crowded_stream(random):
    """Two hubs have long rows of a few counterparties, and half of the stream arrives before the other."""
    others = [f"a{number}" for number in range(2, random.choice([4, 7]))]
    ends = [("a0", random.choice(others))[:: random.choice([1, -1])] for _ in range(60)]
    ends += [(random.choice(others), "a1") for _ in range(45)] + [("a1", "a0"), ("a1", others[0])]
    random.shuffle(ends)
    transfers = [Transfer(f"t{n}", *pair, 100 + n // 3) for n, pair in enumerate(ends)]
    cut = random.choice([0, 0, 50])
    return transfers[cut:] + transfers[:cut]


@pytest.mark.parametrize("shape", FILTERS_OF)
def test_long_rows_of_parallel_and_late_payments_agree_with_brute_force(shape, seeds):
    """This reaches the merging of late entries, the ranges of windows, and the pair index's short cuts."""
    alerted = 0
    for random in map(Random, seeds(6)):
        transfers, attributes = with_fields(random, crowded_stream(random))
        filters = Filters(random, attributes)
        keys = {"window": "25s", "max_matches": 1} | (
            {"min_hops": 3, "max_hops": 3} if shape == "chain" else {}
        )
        kinds = (
            random.sample(FILTERS_OF[shape], random.randint(0, 2)) for _ in range(1 + (shape != "chain"))
        )
        rules = [random_shape_rule(random, shape) | filters.make(each) | keys for each in kinds]
        config = load(data := settings(*rules, input={"lateness": "30s"}))
        alerts = feed(
            LocalEngine(config, 1, accounts_of(config, attributes)), transfers, random.choice([1, 7, 200])
        )
        check(alerts, list(expected_alerts(transfers, data, filters)), filters)
        alerted += len(alerts)
    assert alerted


def test_mixed_shapes_and_filters_agree_with_brute_force(seeds):
    assert sum(agree(random, mixed(random)) for random in map(Random, seeds(40))) > 0


def test_a_small_budget_is_repeatable_and_never_silent(seeds):
    cut_short = 0
    for random in map(Random, seeds(25)):
        transfers, attributes, filters, data = random_case(
            random, mixed(random), budget=random.randint(1, 40)
        )
        config = load(data)
        accounts = accounts_of(config, attributes)
        alerts = feed(LocalEngine(config, 1, accounts), transfers, 3)
        assert feed(LocalEngine(config, 2, accounts), transfers) == alerts
        cut = {(alert["rule"], alert["transaction"]) for alert in alerts if not alert["complete"]}
        expected = expected_alerts(transfers, data, filters)
        check(
            [alert for alert in alerts if (alert["rule"], alert["transaction"]) not in cut],
            [found for found in expected if (found[0]["name"], found[1].id) not in cut],
            filters,
        )
        cut_short += len(cut)
    assert cut_short


def test_new_rules_and_attributes_apply_to_what_is_held(seeds):
    for random in map(Random, seeds(20)):
        transfers, attributes, _filters, data = random_case(random, mixed(random), window="25s")
        config = load(data)
        expected = LocalEngine(config, 1, accounts_of(config, attributes))
        feed(expected, transfers[:30])

        before = {"shape": "fan_in", "min_accounts": 2, "window": "25s", "include": ["coin", "w"]}
        engine = LocalEngine(load(settings(before, input=data["input"])), 1)
        feed(engine, transfers[:30])
        accounts = accounts_of(config, {name: {"risk": 7} for name in attributes})
        engine.adopt(config, accounts)
        accounts_of(config, attributes, accounts)
        engine.note_changed([*attributes, "absent"])
        assert feed(engine, transfers[30:45]) == feed(expected, transfers[30:45])
        engine.adopt(config, accounts)
        assert feed(engine, transfers[45:]) == feed(expected, transfers[45:])


def test_a_retracted_transaction_is_in_no_later_match(seeds):
    for random in map(Random, seeds(20)):
        transfers, attributes, filters, data = random_case(random, mixed(random))
        transfers = list(dict.fromkeys(transfers))
        first, rest = transfers[:30], transfers[30:]
        undone = random.sample(sorted(first, key=lambda t: t.time)[:-1], 10)
        config = load(data | {"input": data["input"] | {"retract_when": "undo == 1"}})
        engine = LocalEngine(config, 1, accounts_of(config, attributes))
        feed(engine, first)
        alerts = feed(engine, [*(replace(t, fields=t.fields | {"undo": 1}) for t in undone), *rest], 7)
        expected = expected_alerts([t for t in transfers if t not in undone], data, filters)
        check(alerts, [found for found in expected if found[1] in rest], filters)


def test_a_cooldown_keeps_a_centre_or_the_accounts_of_a_chain_quiet(seeds):
    def accounts_of_match(match):
        return tuple(getattr(match, "centre", None) or [(t.source, t.target) for t in match])

    for random in map(Random, seeds(25)):
        rules, cooldown = [(shape, []) for shape in FILTERS_OF], random.choice([1, 4, 50])
        transfers, _attributes, filters, data = random_case(random, rules, cooldown=f"{cooldown}s")
        alerted, expected = {}, []
        for rule, new, found in expected_alerts(transfers := list(dict.fromkeys(transfers)), data, filters):
            now = max(t.time for t in transfers[: transfers.index(new) + 1])
            keys = [(rule["name"], accounts_of_match(match)) for match in found]
            fresh = {key for key in keys if now >= alerted.get(key, -100) + cooldown}
            alerted |= dict.fromkeys(fresh, now)
            if fresh:
                expected.append((rule, new, [m for m, key in zip(found, keys, strict=True) if key in fresh]))
        check(feed(LocalEngine(load(data), 2), transfers, random.randint(1, 60)), expected, filters)
