"""A service that is restarted at random gives the window and the alerts of one that is left alone."""

import os
from dataclasses import replace
from random import Random

import pytest

from pipeline.decoding.accounts import Accounts
from pipeline.engine.local import LocalEngine
from tests.support.broker import needs_kafka
from tests.support.commands import write
from tests.support.needs import only_in_the_long_test
from tests.support.service import Service
from tests.support.streams import Transfer, feed, load, settings

SEEDS = int(os.environ.get("RINGWATCH_RESTART_SEEDS", "1"))
INPUT = {"lateness": "20s", "retract_when": "op == 'd'"}
COOLDOWN_S = 150
STRETCHES = 5
SHAPES = {
    "chain": {"min_hops": 3, "max_hops": 3, "gap": {"at_most": "3s"}},
    "fan_in": {"min_accounts": 6, "accumulate": [{"name": "mean", "mean": "amount / 7"}]},
    "fan_out": {"min_accounts": 6},
    "gather_scatter": {"min_accounts": 4},
    "scatter_gather": {"min_accounts": 2},
}


def random_records(random, count):
    """A few are late, a few too late, a few come twice, and a few are retracted, with any date."""
    records = []
    for number in range(count):
        kind, earlier = random.random(), random.choice(records[-40:] or [None])
        if earlier and kind < 0.12:
            time = random.choice([earlier.time, number, number + 500])
            records.append(replace(earlier, time=time, fields={"op": "d"}))
        elif earlier and kind < 0.17:
            records.append(earlier)
        else:
            time = number - random.choice([0, 0, 0, 5, 19, 45, 200])
            accounts = random.sample("ABCDEFGHIJKL", 2)
            records.append(Transfer(f"t{number}", *accounts, time, random.randrange(10), {"op": "c"}))
    return records


def random_settings(random, window_s):
    """The rule `quiet` is the rule `plain` with a cooldown. Each other shape has a rule of its name."""
    rule = {"max_hops": 3, "window": f"{window_s}s", "max_cycles": "unlimited"}
    rule["where"] = f"amount >= {random.randrange(4)} and amount < 99.{random.randrange(10**6)}"
    common = {"window": rule["window"], "where": rule["where"], "max_matches": 1}
    others = [{"name": shape, "shape": shape} | common | keys for shape, keys in SHAPES.items()]
    cooldown = {"cooldown": f"{COOLDOWN_S}s"}
    quiet_fan = others[1] | {"name": "quiet fan"} | cooldown
    return settings(
        rule | {"name": "plain"}, rule | {"name": "quiet"} | cooldown, *others, quiet_fan, input=INPUT
    )


def of_rule(name, alerts):
    return [alert for alert in alerts if alert["rule"] == name]


@needs_kafka
@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize(
    "snapshots", [True, *only_in_the_long_test(False)], ids=["with snapshots", "without"]
)
def test_restarts_change_nothing(broker, tmp_path, seed, snapshots):
    random, state = Random(f"{seed} {snapshots}"), tmp_path / "state"
    records, window_s = random_records(random, 120 * STRETCHES), 60
    config = random_settings(random, window_s)
    undisturbed, expected, stream_times_us = LocalEngine(load(config), 1), [], []
    broker.create("in")
    extra = {"state_dir": "state", "snapshot_interval": "1h"} if snapshots else {}
    with Service(broker, tmp_path, config | extra, delivery="exactly-once") as service:
        for first in range(0, len(records), 120):
            cut = first + random.randrange(1, 119)
            for part in (records[first:cut], records[cut : first + 120]):
                done = service.active().metric("transactions_total")
                broker.send(part)
                for record in part:
                    expected += (raised := feed(undisturbed, [record]))
                    stream_times_us += [undisturbed.clock.stream_time_us] * len(of_rule("plain", raised))
                service.processed(done + len(part))
                if part[0] is records[first] and len(part) == cut - first and random.random() < 0.5:
                    # A longer window is left out: a restart rightly reads more of the topic for it.
                    config = random_settings(random, window_s := window_s - random.choice([0, 10]))
                    written = (state / "snapshot.json").read_bytes() if snapshots else None
                    write(service.file, service.config | config)
                    service.wait(lambda: service.metric("reloads_total", result="done"))
                    service.wait(lambda: not snapshots or (state / "snapshot.json").read_bytes() != written)  # noqa: B023
                    undisturbed.adopt(new := load(config), Accounts(new))
            service.wait(lambda first=first: broker.committed() == first + 120)
            random.choice([service.kill, service.kill, service.stop])()
            service.start().active()
            assert service.metric("stream_time_seconds") * 1e6 == undisturbed.clock.stream_time_us
            assert service.metric("graph_transactions") >= sum(map(len, undisturbed.held()))

    published = service.alerts()
    for name in ["plain", *SHAPES, *["quiet fan"] * snapshots]:
        assert of_rule(name, published) == of_rule(name, expected) != []
    assert len(of_rule("plain", expected)) > len(of_rule("quiet", expected)) > 10
    if snapshots:
        assert of_rule("quiet", published) == of_rule("quiet", expected)
    else:  # The topic does not say which rings were quiet. A ring may alert early, but never late.
        alerted_us, due, times_us = {}, [], iter(stream_times_us)
        for alert in (alert for alert in published if "cycles" in alert):
            now_us = next(times_us) if alert["rule"] == "plain" else due[-1][1]
            for ring in (cycle["ring"] for cycle in alert["cycles"]):
                if alert["rule"] == "plain":
                    due.append((ring, now_us))
                else:
                    alerted_us.setdefault(ring, []).append(now_us)
        for ring, now_us in due:
            assert any(0 <= now_us - then_us < COOLDOWN_S * 1e6 for then_us in alerted_us[ring])
