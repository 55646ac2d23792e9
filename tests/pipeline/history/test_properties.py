"""Every fold equals a brute-force reading on awkward streams, however they are cut into batches."""

from random import Random

import pyarrow as pa
import pytest

from detectors.shapes.finder import TooLongError
from pipeline.engine.base import Patience
from pipeline.engine.local import LocalEngine
from pipeline.engine.questions import Questions, Steps
from tests.support.random_history import (
    ATTRIBUTES,
    INPUT,
    awkward_transfers,
    expected_values,
    random_entries,
    showing_all,
    values_in,
)
from tests.support.streams import accounts_of, decoded, feed, load


def engine_for(entries, *rules):
    data = {"input": INPUT, "accounts": {"topic": "accounts"}, "history": entries}
    config = load(data | {"rules": [showing_all(entries), *rules]})
    return LocalEngine(config, 1, accounts_of(config, ATTRIBUTES))


def ring(window_s):
    return {"name": "ring", "max_hops": 3, "window": f"{window_s}s", "max_cycles": 0}


def assert_as_expected(alerts, transfers, entries, window_s):
    own, expected = (
        [each for each in alerts if each["rule"] == "all"],
        list(expected_values(transfers, entries, window_s)),
    )
    assert [each["transaction"] for each in own] == [transfer.id for transfer, _values in expected]
    for alert, (transfer, values) in zip(own, expected, strict=True):
        close = {name: pytest.approx(v, rel=1e-12, abs=0) for name, v in values.items() if type(v) is float}
        assert values_in(alert, entries) == values | close, transfer


@pytest.mark.parametrize("series", range(3))
def test_each_fold_equals_brute_force_at_any_batch_size(series, seeds):
    for seed in seeds(4):
        random = Random(f"{series} {seed}")
        entries, transfers = random_entries(random, 16), awkward_transfers(random, 200)
        window_s = random.choice([0, 5, 40])
        runs = [
            feed(engine_for(entries, ring(window_s)), transfers, size)
            for size in (None, random.choice([1, 7]))
        ]
        assert_as_expected(runs[0], transfers, entries, window_s)
        assert runs[0] == runs[1]


@pytest.mark.parametrize("seed", range(3))
def test_keys_with_hundreds_of_members_do_too(seed):
    random = Random(seed)
    entries, transfers = random_entries(random, 8, ["200s", "500s"]), awkward_transfers(random, 900, "AB")
    for name, read_by in (("sent", "source.id"), ("sent_by_payee", "target.id")):  # They share their tallies.
        entries[name] = {"per": "source.id", "for": read_by, "window": "200s", "distinct": "fee * 2"}
    assert_as_expected(feed(engine_for(entries, ring(20)), transfers, 50), transfers, entries, 20)


def test_a_batch_that_is_cut_short_leaves_no_trace_of_its_rest(seeds, monkeypatch):
    for seed in seeds(4):
        random = Random(seed)
        entries, transfers = random_entries(random, 8), awkward_transfers(random, 200)
        engine, lines, cuts = engine_for(entries, ring(40)), [], 0
        batch = decoded(transfers, engine.config)
        monkeypatch.setattr(engine.window, "search", too_long_at_random(engine.window.search, random))
        while len(batch):
            outcome = engine.process(batch, patience=Patience(60, lambda count: count))
            lines, cuts = lines + outcome.alerts.lines.to_pylist(), cuts + (outcome.transactions < len(batch))
            batch = batch[outcome.transactions :]
        whole = engine_for(entries, ring(40))
        assert cuts > 5
        assert lines == whole.process(decoded(transfers, whole.config)).alerts.lines.to_pylist()


def too_long_at_random(search, random):
    def searching(arrivals, positions, max_steps, cooldowns, deadline_s):
        if deadline_s < float("inf") and random.random() < 0.5:
            raise TooLongError(random.randrange(len(arrivals)))
        return search(arrivals, positions, max_steps, cooldowns, deadline_s)

    return searching


def test_a_check_gives_what_sending_would_and_leaves_no_trace(seeds):
    for seed in seeds(2):
        random = Random(seed)
        entries, transfers = random_entries(random, 16), awkward_transfers(random, 100, "ABC")
        asked, left_alone = engine_for(entries, ring(10)), engine_for(entries, ring(10))
        others = decoded(
            [each for each in awkward_transfers(random, 200, "ABC") if each.fields["op"] == "c"], asked.config
        )
        for transfer in transfers:
            batch, start = decoded([transfer], asked.config), random.randrange(len(others) - 3)
            Questions(asked).check(others[start : start + 3])
            together = (
                Questions(asked)
                .check_each(pa.concat_batches([others[start : start + 1], batch]), Steps())[0]
                .alerts
            )
            checked, sent = Questions(asked).check(batch), asked.process(batch).alerts
            assert checked.lines == sent.lines == left_alone.process(batch).alerts.lines
            assert together.lines.filter(together.rows["position"] == 1) == sent.lines


def test_a_held_value_stays_as_it_was_on_arrival_through_a_reload(seeds):
    for seed in seeds(4):
        random = Random(seed)
        entries, transfers = random_entries(random, 8), awkward_transfers(random, 200)
        rule = ring(40) | {"max_cycles": 3, "include": [f"history.{name}" for name in entries]}
        rule |= {"where": "history.h0 != 1 or history.h1 > 2"}
        reloaded, left_alone = engine_for(entries, rule), engine_for(entries, rule)
        assert feed(reloaded, transfers[:100]) == feed(left_alone, transfers[:100])
        other = engine_for(entries | {"more": {"per": "target.id", "window": "1s", "count": 1}}, rule)
        for config in (other.config, left_alone.config):
            reloaded.adopt(config, accounts_of(config, ATTRIBUTES))
        later = feed(reloaded, transfers[100:])
        assert later == feed(left_alone, transfers[100:])
        assert any(alert["rule"] == "ring" for alert in later)
