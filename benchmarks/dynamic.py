"""The paper's dynamic experiment: a tenth of Epinions' edges arrive one by one, and are searched."""

import time

import numpy as np
import pyarrow as pa

from benchmarks.graphs import read_edges
from benchmarks.measure import Bench, duration, require
from detectors.path_queries.search import PathQuery, unfiltered_search
from graphstore.runtime.memory import Array
from graphstore.store import Store
from pipeline.decoding.batches import to_store
from pipeline.formats.rows import TEXT

FIRST = 1000


def run(bench: Bench) -> None:
    edges = np.random.default_rng(1).permutation(read_edges(bench.data, "soc-Epinions1"))
    for hops in range(3, 8):
        median, tail = np.quantile(_latencies(edges, hops), [0.5, 0.999], method="inverted_cdf")
        figures = f"p50 {duration(median)}, p99.9 {duration(tail)}"
        bench.row(f"Epinions, {len(edges) // 10:,} new edges, first {FIRST:,} cycles, {hops} hops", figures)


def _latencies(edges: Array, hops: int) -> list[float]:
    """Each includes storing the edge."""
    sources, targets = (pa.array(column).cast(TEXT) for column in edges.T)
    zeros = np.zeros(len(edges), np.int64)
    batch = pa.record_batch(
        {"id": sources, "source": sources, "target": targets, "time_us": zeros, "amount": zeros * 0.0}
    )
    held, store = len(edges) - len(edges) // 10, Store(0)
    store.insert(to_store(batch[:held]))
    search, latencies, cycles = unfiltered_search(store), [], 0
    for position in range(held, len(edges)):
        new, started = to_store(batch[position : position + 1]), time.perf_counter()
        number = store.insert(new)["edge"][0]
        start, goal = (int(store.graph.edges[end][number]) for end in ("target", "source"))
        cycles += sum(map(len, search.blocks(PathQuery(start, goal, hops - 1), FIRST)))
        latencies.append(time.perf_counter() - started)
    require(cycles > 0, "no cycle was found")
    return latencies
