"""The engine in this process."""

from pipeline.decoding.accounts import Accounts
from pipeline.engine.local import LocalEngine
from tests.support.streams import Transfer, configure, feed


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
