"""Large files: how the time grows, and sorting under a memory limit."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.csv as arrow_csv
import yaml

from benchmarks.measure import Bench, alert_lines, duration, fastest_in_turn, require, timed
from benchmarks.synthetic import transfers
from pipeline.commands.replay.command import ReplayOptions
from pipeline.engine.placement import Placement

_SETTINGS = {
    "input": {"fields": {"time": "time_us"}, "lateness": "0s"},
    "rules": [{"name": "ring", "max_hops": 4, "window": "20000s", "max_cycles": 1}],
}


def run(bench: Bench) -> None:
    config = bench.config(_SETTINGS)
    with tempfile.TemporaryDirectory() as folder:
        small, large, shuffled = (Path(folder, name) for name in ("small.csv", "large.csv", "shuffled.csv"))
        arrow_csv.write_csv(transfers(0, np.arange(200_000), 20_000), small)
        arrow_csv.write_csv(transfers(0, np.arange(2_000_000), 20_000), large)
        works = [
            partial(alert_lines, path, config, ReplayOptions(placement=Placement(1)))
            for path in (small, small, large)
        ]
        *small_times, large_s = fastest_in_turn(works, 3)
        ratio = large_s / min(small_times)
        bench.row(
            "a CSV of ten times the rows", f"{duration(large_s)}: {ratio:.1f} times, target 12", ratio <= 12
        )

        arrow_csv.write_csv(transfers(0, np.random.default_rng(0).permutation(8_000_000), 20_000), shuffled)
        capped = Path(folder, "capped.yaml")
        capped.write_text(yaml.safe_dump(_SETTINGS | {"memory_limit": "400MB"}, sort_keys=False))
        command = [sys.executable, "-m", "pipeline", "replay", str(shuffled), "-c", str(capped)]
        seconds, lines = timed(lambda: subprocess.check_output(command, stderr=subprocess.DEVNULL))
        require(lines == alert_lines(shuffled, config, ReplayOptions()) != b"", "sorting on disk")
        size = f"{shuffled.stat().st_size / 1e6:.0f} MB"
        bench.row(
            f"an unsorted CSV of {size} under a limit of 400 MB",
            f"{duration(seconds)}; the same alerts",
            True,
        )
