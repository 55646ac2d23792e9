"""From a file to alert lines, beside the cycle counts of IBM Snap ML."""

import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.measure import Bench, alert_lines, duration, fastest_in_turn, replay_into, require
from benchmarks.replay import without
from graphstore.runtime.memory import Array
from pipeline.commands.replay.command import ReplayOptions
from pipeline.decoding.file_reader import FileReader
from pipeline.decoding.ordering import in_time_order
from pipeline.engine.placement import Placement
from pipeline.settings.config import Config

SNAP_BATCH = 128


def run(bench: Bench) -> None:
    for name in ("otc-any", "amlsim-any"):
        case = bench.case(name)
        path, config = bench.data / case["file"], bench.config(case["config"])
        one, two = (
            partial(alert_lines, path, config, ReplayOptions(placement=Placement(threads)))
            for threads in (1, 2)
        )
        lines = one()
        counts = [json.loads(line)["cycle_count"] for line in lines.splitlines()]
        require((len(counts), sum(counts)) == (case["alerts"], case["cycles"]), name)

        hops = config.rules[0].max_hops
        lengths = {"lc-cycle_len": hops, "lc-cycle_bins": list(range(2, hops + 1))}
        peer = partial(snap_ml, edge_array(path, config), config, "lc-cycle", lengths)
        *ours, theirs_s = fastest_in_turn([one, one, one, peer], 4)
        ours_s = min(ours)
        bench.speed_up(f"{name}, one thread", ours_s, "Snap ML", theirs_s, 15)

        require(two() == lines, f"{name} on two threads")
        one_s, two_s = fastest_in_turn([one, two], 12)
        bench.speed_up(f"{name}, two threads", two_s, "one thread", one_s, 1.5)
    _listing(bench)


def _listing(bench: Bench) -> None:
    case, options = bench.case("otc-any"), ReplayOptions(placement=Placement(1))
    configs = map(bench.config, (case["config"], without(case["config"], "max_cycles")))
    with Path(os.devnull).open("wb") as nowhere:
        runs = [partial(replay_into, nowhere, bench.data / case["file"], each, options) for each in configs]
        counting_s, listing_s = fastest_in_turn(runs, 12)
    ratio = listing_s / counting_s
    figures = f"{duration(listing_s)}; counts alone {duration(counting_s)}: {ratio:.2f}, target 1.5 at most"
    bench.row("otc-any with the default listing", figures, ratio <= 1.5)


def read_in_time_order(path: Path, config: Config) -> pa.RecordBatch:
    return pa.concat_batches(list(in_time_order(FileReader(config, print, print).batches([path]))))


def edge_array(path: Path, config: Config) -> Array:
    """The file as Snap ML takes it. Making this is not counted in its time."""
    batch = read_in_time_order(path, config)
    accounts = pa.concat_arrays([batch["source"], batch["target"]]).dictionary_encode().indices.to_numpy()
    seconds = batch["time_us"].to_numpy() // 10**6
    return np.column_stack([np.arange(len(batch)), *accounts.reshape(2, -1), seconds]).astype(np.float64)


def snap_ml(edges: Array, config: Config, feature: str, parameters: Mapping[str, object]) -> None:
    """Have the peer compute one of its features alone, within the window of the first rule."""
    from snapml import GraphFeaturePreprocessor

    window_s = config.settings.rules[0].window_us // 10**6
    off = dict.fromkeys(["vertex_stats", "fan", "degree", "scatter-gather", "temp-cycle", "lc-cycle"], False)
    own = {feature: True, f"{feature}_tw": window_s, **parameters}
    peer = GraphFeaturePreprocessor()
    peer.set_params({"num_threads": 1, "time_window": window_s, **off, **own})
    batches = (edges[start : start + SNAP_BATCH] for start in range(0, len(edges), SNAP_BATCH))
    found = sum(peer.transform(batch)[:, edges.shape[1] :].sum() for batch in batches)
    require(found > 0, f"Snap ML found no {feature}")
