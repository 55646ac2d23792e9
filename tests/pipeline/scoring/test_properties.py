"""A transaction has the same features and score wherever and however it is worked out."""

import json
from random import Random

import numpy as np
import pyarrow.parquet as parquet
import pytest

from pipeline.api.answering import Answerer
from pipeline.engine.local import LocalEngine
from pipeline.library import Detector
from pipeline.settings.api import ApiSettings
from pipeline.settings.config import load_config
from tests.support.commands import ringwatch, write
from tests.support.memory_service import MemoryService
from tests.support.models import fitted, matrix
from tests.support.random_history import awkward_transfers
from tests.support.streams import decoded

SETTINGS = {
    "input": {"lateness": "100s", "retract_when": "op == 'd'"},
    "packs": ["features"],
    "history": {"fees": {"per": "coin", "window": "20s", "sum": "fee"}},
    "features": {"dear": "fee > history.fees", "twice": "2 * fee"},
    "rules": [
        {"name": "every", "shape": "transaction"},
        {"name": "a ring", "max_hops": 3, "window": "30s", "cooldown": "20s"},
        {
            "name": "fan",
            "shape": "fan_in",
            "min_accounts": 3,
            "window": "9s",
            "cooldown": "9s",
            "min_score": 0.5,
        },
    ],
}


def replayed(transfers, config, *options):
    """Return the table of `--features` as rows, and the alerts."""
    write("in.jsonl", b"\n".join(transfer.json() for transfer in transfers))
    result = ringwatch("replay", "in.jsonl", "-c", config, "--as-is", "--features", "out.parquet", *options)
    return result.alerts, parquet.read_table("out.parquet").to_pylist()


def scored_settings(transfers, random, folder):
    """Fit a model to random labels, so that it reads features of every kind. Return it and a file with it."""
    rules = [{key: value for key, value in rule.items() if key != "min_score"} for rule in SETTINGS["rules"]]
    _alerts, rows = replayed(transfers, write("plain.yaml", SETTINGS | {"rules": rules}))
    columns = {name: [row[name] for row in rows] for name in list(rows[0])[4:]}
    labels = [random.random() < 0.2 + 0.6 * bool(row["cycles_a ring_2"]) for row in rows]
    booster = fitted(columns, labels, 30, feature_fraction=0.2)
    booster.save_model("model.txt")
    return booster, SETTINGS | {"model": {"file": str(folder / "model.txt")}}


@pytest.mark.parametrize("seed", range(4))
def test_a_replay_the_library_checks_and_the_service_agree(seed, folder, memory_broker):
    random = Random(seed)
    transfers = awkward_transfers(random, 120)
    booster, settings = scored_settings(transfers, random, folder)
    alerts, rows = replayed(transfers, config := write("scored.yaml", settings))
    new = [row for row in rows if row["score"] is not None]
    own = matrix({name: [row[name] for row in new] for name in list(rows[0])[4:-1]})
    assert [row["score"] for row in new] == pytest.approx(booster.predict(own), rel=1e-14)
    assert {alert["rule"] for alert in alerts} == {"every", "a ring", "fan"}
    for size in (1, 7):
        assert replayed(transfers, config, "--batch-size", size) == (alerts, rows)

    detector, fed = Detector(config, threads=1, features=True), []
    engine = LocalEngine(load_config(config), 1)
    answerer = Answerer(engine, lambda: 0, ApiSettings(token="t" * 32))
    for transfer, row in zip(transfers, rows, strict=True):
        checked, results = detector.check(transfer.record()), detector.feed([transfer.record()])
        assert checked.features.to_pylist() == results.features.to_pylist() == [row]
        assert (checked.alerts, checked.score, results.scores) == (
            results.alerts,
            row["score"],
            [row["score"]],
        )
        together = answerer.check_each([transfers[0].json(), transfer.json()])
        for answer in map(
            json.loads, [answerer.check(transfer.json(), quick=True), *list(together.values())[1:]]
        ):
            assert (answer["score"], answer["alerts"]) == (row["score"], results.alerts)
        engine.process(decoded([transfer], engine.config))
        fed += results.alerts
    assert fed == alerts

    memory_broker.create("in")
    with MemoryService(
        memory_broker, folder, settings | ({"state_dir": "state"} if seed % 2 else {})
    ) as service:
        for start in range(0, len(transfers), 40):
            memory_broker.send(transfers[start : start + 40])
            service.wait(memory_broker.all_is_committed)
            service.stop()
            service.start()
        assert service.alerts() == alerts


def test_no_feature_changes_when_later_rows_are_removed(folder, seeds):
    for seed in seeds(3):
        random = Random(seed)
        transfers = awkward_transfers(random, 200)
        config = write("scored.yaml", scored_settings(transfers, random, folder)[1])
        _alerts, rows = replayed(transfers, config)
        for count in random.sample(range(20, 200), 4):
            assert replayed(transfers[:count], config)[1] == rows[:count]


def test_counts_are_those_of_the_alerts_without_a_cooldown(folder):
    transfers, rule = awkward_transfers(Random(0), 200), {"name": "r", "max_hops": 4, "window": "30s"}
    every = {"name": "every", "shape": "transaction", "shadow": True}
    alerts, _rows = replayed(transfers, write("a.yaml", {"rules": [rule, every]}))
    _alerts, rows = replayed(transfers, write("b.yaml", {"rules": [rule | {"cooldown": "1h"}, every]}))
    counts = np.sum([[row[f"cycles_r_{hops}"] for hops in (2, 3, 4)] for row in rows], 1)
    assert counts[counts > 0].tolist() == [alert["cycle_count"] for alert in alerts]
