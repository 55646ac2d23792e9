"""The engine in this process."""

import pytest

from pipeline.decoding.accounts import Accounts
from pipeline.engine.local import LocalEngine
from tests.support.streams import Transfer, configure, decoded, feed


def test_a_reload_evaluates_the_held_transactions_again_only_if_that_can_change_them(monkeypatch):
    def cycles_after(number, accounts=None, **rule):
        engine.adopt(config := configure(**rule), accounts(config) if accounts else engine.accounts)
        return [
            alert["cycle_count"] for alert in feed(engine, [Transfer(f"t{number}", "C", "A", number, 50)])
        ]

    engine, evaluations, evaluate = (
        LocalEngine(configure(where="amount > 5"), 1),
        [],
        LocalEngine.values_of_held,
    )
    monkeypatch.setattr(LocalEngine, "values_of_held", lambda *both: evaluations.append(1) or evaluate(*both))
    feed(engine, [Transfer("t1", "A", "B", 1, 10), Transfer("t2", "B", "C", 2, 10)])
    assert (cycles_after(3, where="amount > 5", max_hops=3), len(evaluations)) == ([1], 0)
    assert (cycles_after(4, where="amount > 5", max_hops=2), len(evaluations)) == ([], 0)
    assert (cycles_after(5, where="amount > 20"), len(evaluations)) == ([], 1)
    assert (cycles_after(6, where="amount > 5"), len(evaluations)) == ([1], 2)
    assert (cycles_after(7, Accounts, where="amount > 5"), len(evaluations)) == ([1], 3)


@pytest.mark.parametrize("late", [False, True], ids=["in order", "expired payments arrived last"])
def test_a_reload_that_shortens_the_window_and_adds_a_fold_gives_right_totals_at_a_hub(late):
    """A hub's row still has expired payments, which the fold must not meet without values of their own."""

    def payments(times):
        return [Transfer(f"t{time}", f"a{time}", "hub", time, 1) for time in times]

    fan, keys = (
        {"shape": "fan_in", "min_accounts": 30_000, "max_transactions": 0},
        {"input": {"lateness": "0s"}},
    )
    engine = LocalEngine(configure(fan | {"window": "20000s"}, **keys), 1)
    if late:
        engine.insert(decoded(payments([*range(19_900, 20_000), *range(19_900)]), engine.config))
    else:  # The latest payments reuse the numbers of the first, so the expired ones have the highest.
        for first in range(0, 20_200, 100):
            engine.insert(decoded(payments(range(first, first + 100)), engine.config))
    now, total = engine.clock.stream_time_us // 10**6, {"name": "total", "sum": "amount"}
    fan |= {"window": "50s", "min_accounts": 2, "accumulate": [total]}
    engine.adopt(configure(fan, **keys), engine.accounts)
    assert engine.window.edges_of(["hub"]).max() < len(engine.window.edge_columns.filters().numbers)
    (alert,) = feed(engine, payments([now + 1]))
    assert alert["matches"][0]["values"] == {"total": 51}
