"""Listing paths as Python objects, beside igraph, rustworkx and networkx."""

from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing import get_context
from multiprocessing.connection import Connection
from typing import TypeAlias

from benchmarks.graphs import Query, read_edges, read_queries
from benchmarks.measure import Bench, duration, fastest, require, timed
from detectors import path_blocks, paths
from graphstore import Graph
from graphstore.runtime.memory import Array

HOPS, QUERIES, LIMIT_S = 4, 4, 15

Lister: TypeAlias = Callable[[int, int], Sequence[object]]


def run(bench: Bench) -> None:
    """A peer that reaches the time limit is counted as if it had finished there, which flatters it."""
    for label, name in (("Epinions", "soc-Epinions1"), ("yeast", "bio-grid-yeast")):
        edges, queries = (
            read_edges(bench.data, name),
            read_queries(bench.data / f"{name}-queries.csv")[:QUERIES],
        )
        ours = _ringwatch(edges)
        ours_s = sum(fastest(partial(_checked, ours, query), 3)[0] for query in queries)
        totals: dict[str, float] = {}
        for make in (_igraph, _rustworkx, _networkx):
            lister = make(edges)
            times = [_under_limit(lister, query) for query in queries]
            totals[make.__name__[1:]] = sum(times)
            stopped = f", stopped on {times.count(LIMIT_S)} of {QUERIES}" if LIMIT_S in times else ""
            bench.row(
                f"{label}, {HOPS} hops, list, {make.__name__[1:]}", duration(sum(times) / QUERIES) + stopped
            )
        best = min(totals, key=totals.__getitem__)
        bench.speed_up(
            f"{label}, {HOPS} hops, list of tuples", ours_s / QUERIES, best, totals[best] / QUERIES, 100
        )
        in_arrays = _ringwatch_arrays(edges)
        arrays_s = sum(fastest(partial(in_arrays, query), 3)[0] for query in queries)
        bench.speed_up(
            f"{label}, {HOPS} hops, list in arrays of ids",
            arrays_s / QUERIES,
            best,
            totals[best] / QUERIES,
            100,
        )


def _checked(lister: Lister, query: Query) -> Sequence[object]:
    listed = lister(query.source, query.target)
    require(len(listed) == query.paths[HOPS], str(query))
    return listed


def _under_limit(lister: Lister, query: Query) -> float:
    def answer(pipe: Connection) -> None:
        pipe.send(timed(partial(_checked, lister, query))[0])

    context = get_context("fork")
    ours, theirs = context.Pipe()
    (child := context.Process(target=answer, args=(theirs,))).start()
    theirs.close()
    seconds = ours.recv() if ours.poll(LIMIT_S) else LIMIT_S
    child.kill()
    child.join()
    return seconds


def _ringwatch(edges: Array) -> Lister:
    graph = Graph.from_edges(*edges.T)
    return lambda source, target: list(paths(graph, source, target, HOPS))


def _ringwatch_arrays(edges: Array) -> Callable[[Query], None]:
    graph = Graph.from_edges(*edges.T)

    def answer(query: Query) -> None:
        blocks = [graph.ids.take(block) for block in path_blocks(graph, query.source, query.target, HOPS)]
        require(sum(map(len, blocks)) == query.paths[HOPS], str(query))

    return answer


def _igraph(edges: Array) -> Lister:
    import igraph

    graph = igraph.Graph(edges=edges.tolist(), directed=True)
    return lambda source, target: graph.get_all_simple_paths(source, target, maxlen=HOPS)


def _rustworkx(edges: Array) -> Lister:
    import rustworkx

    graph = rustworkx.PyDiGraph()
    graph.extend_from_edge_list(list(map(tuple, edges.tolist())))
    return lambda source, target: rustworkx.all_simple_paths(graph, source, target, cutoff=HOPS + 1)


def _networkx(edges: Array) -> Lister:
    import networkx

    graph = networkx.DiGraph(edges.tolist())
    return lambda source, target: list(networkx.all_simple_paths(graph, source, target, HOPS))
