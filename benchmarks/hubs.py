"""A stream with hubs under a rule with time order and `carry`, beside another checkout."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

from benchmarks.measure import Bench, duration, require

PAYMENTS, ACCOUNTS = 300_000, 200_000
_RULE = {"name": "ring", "min_hops": 3, "max_hops": 6, "window": "3d", "order": "forward"}
_CARRY = {"carry": {"at_least": 0.8, "at_most": 1.0}}


def run(bench: Bench) -> None:
    """RINGWATCH_BASELINE names the other checkout. Without it, this one is only timed."""
    own, baseline = Path(__file__).parents[1], os.environ.get("RINGWATCH_BASELINE")
    with tempfile.TemporaryDirectory() as name:
        _write_stream(Path(name, "hubs.csv"), int(os.environ.get("RINGWATCH_SEED", "1")))
        Path(name, "rules.yaml").write_text(
            yaml.safe_dump({"rules": [_RULE | _CARRY | {"budget": "unlimited"}]})
        )
        seconds, alerts = _replay(own, Path(name))
        figures, met = f"{duration(seconds)}, {len(alerts.splitlines())} alerts", None
        if baseline:
            other_seconds, other_alerts = _replay(Path(baseline).resolve(), Path(name))
            require(alerts == other_alerts, "the two checkouts raise different alerts")
            figures += (
                f"; the baseline {duration(other_seconds)}: {other_seconds / seconds:.1f} times, target 20"
            )
            met = other_seconds >= 20 * seconds
    bench.row("the hub stream with `carry`, whole process", figures, met)


def _write_stream(path: Path, seed: int) -> None:
    """One payment a second. The account of rank r sends with weight r^-0.6, and receives with r^-0.9."""
    random, ranks = np.random.default_rng(seed), np.arange(1.0, ACCOUNTS + 1)
    ends = [random.choice(ACCOUNTS, PAYMENTS, p=ranks**skew / np.sum(ranks**skew)) for skew in (-0.6, -0.9)]
    rows = np.column_stack([*ends, 1_700_000_000 + np.arange(PAYMENTS), random.lognormal(4, 1.5, PAYMENTS)])
    np.savetxt(path, rows, "a%d,a%d,%d,%.2f", header="source,target,time,amount", comments="")


def _replay(checkout: Path, folder: Path) -> tuple[float, bytes]:
    def ringwatch(arguments: str) -> bytes:
        command = [sys.executable, "-m", "pipeline", *arguments.split()]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        return subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True).stdout

    ringwatch("demo")  # This compiles the kernels.
    began = time.perf_counter()
    alerts = ringwatch("replay hubs.csv -c rules.yaml --threads 1")
    return time.perf_counter() - began, alerts
