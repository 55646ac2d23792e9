"""How long a command takes to start: with nothing compiled, and with the kernels cached."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import Bench, duration, fastest, timed
from pipeline.settings.config import EXAMPLES


def run(bench: Bench) -> None:
    with tempfile.TemporaryDirectory() as folder:
        stream = Path(folder, "ring.csv")
        stream.write_text("source,target,time,amount\nA,B,1,5\nB,C,2,5\nC,A,3,5\n")
        command = [sys.executable, "-m", "pipeline", "replay", str(stream), "-c", str(EXAMPLES / "demo.yaml")]

        def start() -> None:
            subprocess.run(
                command, check=True, capture_output=True, env=os.environ | {"NUMBA_CACHE_DIR": folder}
            )

        cold_s, warm_s = timed(start)[0], fastest(start, 3)[0]
    bench.row("first start, which compiles", f"{duration(cold_s)}, target 60 s", cold_s < 60)
    bench.row("warm start, to the exit", f"{duration(warm_s)}, target 2 s", warm_s < 2)
