"""Fits the optimizer's threshold: the quick estimate above which counting walks and choosing a plan pays."""

import math
from functools import partial

from benchmarks.graphs import read_edges, read_queries
from benchmarks.measure import Bench, duration, fastest_in_turn
from detectors.path_queries.search import PathQuery, unfiltered_search
from detectors.pathenum.strategy import AUTO
from graphstore import Graph

CANDIDATES = [1e3, 3e3, 1e4, 3e4, 1e5, 3e5, 1e6, 3e6, 1e7]


def run(bench: Bench) -> None:
    """Times each length of each query with and without planning, then weighs each query alike."""
    samples = []
    for name, lengths in (("soc-Epinions1", (4, 5)), ("bio-grid-yeast", (3, 4))):
        graph = Graph.from_edges(*read_edges(bench.data, name).T)
        search = unfiltered_search(graph.store)
        for query in read_queries(bench.data / f"{name}-queries.csv"):
            ends = graph.account_of(query.source), graph.account_of(query.target)
            for hops in lengths:
                questions = [
                    PathQuery(*ends, hops, hops, AUTO._replace(threshold=each)) for each in (math.inf, 0)
                ]
                plain_s, planned_s = fastest_in_turn([partial(search.count, each) for each in questions], 3)
                if search.reports and not math.isnan(estimate := search.reports[0].quick_estimate):
                    samples.append((estimate, plain_s, planned_s))
    for threshold in CANDIDATES:
        times = [
            (planned if estimate > threshold else plain, min(plain, planned))
            for estimate, plain, planned in samples
        ]
        loss = sum(taken / best for taken, best in times) / len(times)
        in_use = " (in use)" if threshold == AUTO.threshold else ""
        total = duration(sum(taken for taken, _best in times))
        bench.row(
            f"threshold {threshold:,.0f}{in_use}",
            f"a query takes {loss:.3f} of its best time; {total} in all",
        )
