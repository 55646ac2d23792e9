"""Searches that cross a hub of a million edges, under `order: forward`, beside an earlier commit.

Run as a program, it measures the Ringwatch that Python finds. It uses only the public library for that.
"""

import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

if TYPE_CHECKING:
    from benchmarks.measure import Bench

EDGES, CROSSINGS = 1_000_000, 100


def run(bench: "Bench") -> None:
    from benchmarks.checkouts import OWN, run_python  # An earlier commit may lack this.

    def seconds(checkout: Path) -> float:
        with tempfile.TemporaryDirectory() as folder:
            run_python(checkout, ["-P", __file__], output := Path(folder, "seconds.txt"))
            return float(output.read_text())

    work = f"a search across a hub of {EDGES:,} edges"
    if bench.baseline:
        bench.speed_up(work, seconds(OWN), bench.baseline.commit, seconds(bench.baseline.folder), None)
    else:
        bench.row(work, f"{seconds(OWN) * 1000:.3g} ms")


def _crossing_seconds() -> float:
    """Half the edges pay the hub, and the other half are paid by it. Then a payee pays a payer."""
    from pipeline import Detector

    def transfers(sources: list[str], targets: list[str], first: int) -> pa.Table:
        return pa.table({"source": sources, "target": targets, "time": first + np.arange(len(sources))})

    rule = {"name": "ring", "max_hops": 6, "window": "30d", "order": "forward", "budget": "unlimited"}
    detector, hub = Detector({"rules": [rule]}, threads=1), ["hub"] * (EDGES // 2)
    payers, payees = ([f"{role}{number}" for number in range(len(hub))] for role in ("payer", "payee"))
    detector.feed(transfers(payers + hub, hub + payees, 0))
    detector.feed(transfers(payees[-1:], payers[-1:], EDGES))  # This loads what builds alerts.
    crossings = transfers(payees[:CROSSINGS], payers[:CROSSINGS], EDGES + 1)
    started = time.perf_counter()
    alerts = detector.feed(crossings).alerts
    seconds = time.perf_counter() - started
    if [alert["cycle_count"] for alert in alerts] != [1] * CROSSINGS:
        raise SystemExit("wrong answer: the cycles through the hub")
    return seconds / CROSSINGS


if __name__ == "__main__":
    print(_crossing_seconds())
