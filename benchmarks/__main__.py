"""Runs the benchmarks, checks every answer, and prints a Markdown table."""

import argparse
import importlib
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.checkouts import exported
from benchmarks.measure import Baseline, Bench
from benchmarks.synthetic import HubStream
from pipeline.cli import tune_process

SUITES = [
    *("replay", "hubs", "stream", "startup", "files", "formats", "memory", "rules", "workers", "scale"),
    *("shapes", "packs", "hard_traffic", "history", "laundering", "innocent_traffic", "scores"),
    *("investigating", "report"),
    *("service", "questions", "backlog", "takeover", "pager"),
    *("paths", "path_counts", "libraries", "dynamic", "vectors", "threshold"),
]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; default: all"
    )
    default = os.environ.get("RINGWATCH_DATA", Path(__file__).parents[2] / "shared" / "data")
    parser.add_argument("--data", type=Path, default=default, help="the folder of the public data")
    parser.add_argument(
        "--pathenum", type=Path, metavar="BINARY", help="the PathEnum authors' program, ready built"
    )
    parser.add_argument(
        "--pathenum-queries", type=Path, metavar="FILE", help="their queries on Epinions, hot2hot_pairs.bin"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="also draw the speed-ups, for instance as SVG"
    )
    parser.add_argument("--latency-plot", type=Path, metavar="FILE", help="also draw the service's latencies")
    parser.add_argument("--baseline", metavar="COMMIT", help="an earlier commit to compare with")
    stream = HubStream()
    parser.add_argument("--seed", type=int, default=stream.seed, help="of the hub stream")
    parser.add_argument(
        "--skews",
        type=float,
        nargs=2,
        default=(stream.sending_skew, stream.receiving_skew),
        metavar=("SENDING", "RECEIVING"),
        help="of the hub stream",
    )
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"no such suite: {', '.join(unknown)}")
    if not (options.data / "expected.yaml").exists():
        parser.error(f"{options.data} has no expected.yaml; docs/benchmarks.md says what --data must hold")

    tune_process()
    stream = HubStream(options.seed, *options.skews)
    bench = Bench(options.data, options.pathenum, options.pathenum_queries, hub_stream=stream)
    with tempfile.TemporaryDirectory() as folder:
        if options.baseline:
            bench.baseline = Baseline(options.baseline, exported(options.baseline, Path(folder)))
        print("| work | measured | target |\n| --- | --- | --- |")
        for suite in options.suites or SUITES:
            importlib.import_module(f"benchmarks.{suite}").run(bench)
    if options.plot:
        importlib.import_module("benchmarks.plot").draw(bench.speed_ups, options.plot)
    if options.latency_plot:
        importlib.import_module("benchmarks.plot").draw_latencies(bench.latencies, options.latency_plot)
    sys.exit(1 if bench.missed else 0)


if __name__ == "__main__":
    main()
