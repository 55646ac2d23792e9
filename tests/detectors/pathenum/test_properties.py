from random import Random

import pytest

from pipeline.engine.local import LocalEngine
from tests.support.brute_force import check, expected_alerts
from tests.support.needs import seeds_with_more_in_the_long_test
from tests.support.random_streams import random_rule, random_strategy, random_stream
from tests.support.streams import feed, load, settings


def random_case(random, **overrides):
    rules = [random_rule(random) | overrides for _ in range(random.randint(1, 3))]
    return random_stream(random), settings(*rules, input={"lateness": f"{random.choice([0, 3, 30])}s"})


@pytest.mark.parametrize("seed", seeds_with_more_in_the_long_test(200, 400))
def test_the_engine_agrees_with_brute_force_however_it_is_run(seed):
    random = Random(seed)
    transfers, data = random_case(random)
    config, strategy = load(data), random_strategy(random)
    alerts = feed(LocalEngine(config, 1, strategy=strategy), transfers, 1)
    check(alerts, expected_alerts(transfers, data))
    for batch_size in (random.randint(2, 15), len(transfers)):
        assert (
            feed(LocalEngine(config, random.randint(1, 4), strategy=strategy), transfers, batch_size)
            == alerts
        )


@pytest.mark.parametrize("seed", range(150))
def test_a_small_budget_is_repeatable_and_never_silent(seed):
    random = Random(seed)
    transfers, data = random_case(random, budget=random.choice([1, 5, 15, 40]))
    config, strategy = load(data), random_strategy(random)
    alerts = feed(LocalEngine(config, 1, strategy=strategy), transfers, 1)
    assert feed(LocalEngine(config, 3, strategy=strategy), transfers, random.randint(2, 45)) == alerts

    cut = {(alert["rule"], alert["transaction"]) for alert in alerts if not alert["complete"]}
    check(
        [alert for alert in alerts if (alert["rule"], alert["transaction"]) not in cut],
        [found for found in expected_alerts(transfers, data) if (found[0]["name"], found[1].id) not in cut],
    )
