"""Counting paths of 6 hops on Epinions, for five different hundreds of the PathEnum authors' queries."""

from functools import partial

import numpy as np

from benchmarks.authors_program import read_their_queries, time_queries
from benchmarks.graphs import read_edges
from benchmarks.measure import Bench, duration, require, timed
from detectors import count_paths
from graphstore import Graph

_HOPS, _HUNDREDS = 6, (0, 2, 4, 6, 8)


def run(bench: Bench) -> None:
    if not (bench.pathenum and bench.pathenum_queries):
        bench.row("Epinions, 6 hops, five hundreds of counts", "needs --pathenum and --pathenum-queries")
        return
    edges, queries = read_edges(bench.data, "soc-Epinions1"), read_their_queries(bench.pathenum_queries)
    count = partial(count_paths, Graph.from_edges(*edges.T), max_hops=_HOPS, threads=1)
    count(*queries[0][:2])  # This loads the kernels.
    ratios = []
    for first in (100 * hundred for hundred in _HUNDREDS):
        own, work = queries[first : first + 100], f"Epinions, 6 hops, counts {first + 1} to {first + 100}"
        ours_s, counts = zip(*(timed(partial(count, *query[:2])) for query in own), strict=True)
        theirs_s, their_counts = time_queries(bench.pathenum, edges, own, "PATH_ENUM", _HOPS)
        require(list(counts) == their_counts, work)
        bench.speed_up(work, float(np.mean(ours_s)), "PATH_ENUM", float(theirs_s.mean()), 8)
        ratios += list(theirs_s / ours_s)
        bench.row(f"{work}, the median", f"{duration(np.median(ours_s))}; {duration(np.median(theirs_s))}")
    figures = f"{np.exp(np.log(ratios).mean()):.1f}x; the lowest {min(ratios):.1f}x"
    bench.row("Epinions, 6 hops, the geometric mean of all those queries' ratios", figures)
