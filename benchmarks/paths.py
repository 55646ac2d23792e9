"""Path queries on Epinions, beside the PathEnum authors' program and under each strategy."""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from benchmarks.authors_program import time_queries
from benchmarks.graphs import Query, read_edges, read_queries
from benchmarks.measure import Bench, duration, fastest, fastest_in_turn, peak_bytes, require, timed
from detectors import count_paths, path_blocks
from detectors.path_queries.library import StrategyName
from detectors.path_queries.search import PathQuery, unfiltered_search
from detectors.pathenum.strategy import NAMED
from graphstore import Graph

_STRATEGIES: tuple[StrategyName, ...] = ("auto", "dfs", "join")


def run(bench: Bench) -> None:
    edges = read_edges(bench.data, "soc-Epinions1")
    graph, queries = Graph.from_edges(*edges.T), read_queries(bench.data / "soc-Epinions1-queries.csv")
    count_paths(graph, queries[0].source, queries[0].target, 2)

    def counted(hops: int, query: Query) -> int:
        return count_paths(graph, query.source, query.target, hops, threads=1)

    def written(limit: int | None, query: Query) -> int:
        return sum(map(len, path_blocks(graph, query.source, query.target, 6, limit)))

    theirs: dict[tuple[str, int], float] = {}
    works: list[tuple[str, Callable[[Query], int], str, int, int | None, float]] = [
        ("6 hops, first 1,000 paths", partial(written, 1000), "IDX_DFS", 6, 1000, 20),
        ("4 hops, count", partial(counted, 4), "PATH_ENUM", 4, None, 2),
        ("6 hops, count", partial(counted, 6), "PATH_ENUM", 6, None, 8),
        ("6 hops, every path in blocks", partial(written, None), "PATH_ENUM", 6, None, 2),
    ]
    for name, answer, method, hops, limit, target in works:
        known = [min(query.paths[hops], limit or query.paths[hops]) for query in queries]
        runs = 5 if limit or hops == 4 else 1
        total_s, answers = fastest(partial(_each, answer, queries), runs)
        require(answers == known, name)
        if not bench.pathenum:
            bench.row(
                f"Epinions, {name}", f"{duration(total_s / len(queries))}; no --pathenum to compare with"
            )
            continue
        if (method, hops) not in theirs:
            tries = (time_queries(bench.pathenum, edges, queries, method, hops, limit) for _ in range(runs))
            theirs[method, hops], counts = min((seconds.mean(), counts) for seconds, counts in tries)
            require(
                [min(count, limit or count) for count in counts] == known, f"the authors' program: {name}"
            )
        bench.speed_up(f"Epinions, {name}", total_s / len(queries), method, theirs[method, hops], target)

    for hops in (4, 5, 6):
        _compare_strategies(bench, graph, queries, hops)
    heaviest = max(queries, key=lambda query: query.paths[6])
    one_s, two_s = fastest_in_turn([partial(count_paths, graph, *heaviest[:2], threads=n) for n in (1, 2)], 5)
    bench.row(
        "Epinions, the heaviest count, two threads",
        f"{duration(two_s)}; one {duration(one_s)}: {one_s / two_s:.2f}x",
    )
    for hops in (7, 8):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            seconds, peak = fresh.submit(_first_billion, bench.data, heaviest, hops).result()
        figures = f"{duration(seconds)}; the whole process peaks at {peak / 1e6:.0f} MB, target 1 GB"
        bench.row(f"Epinions, {hops} hops, join, first 10^9 paths", figures, peak < 1e9)


def _each(answer: Callable[[Query], int], queries: Sequence[Query]) -> list[int]:
    return list(map(answer, queries))


def _compare_strategies(bench: Bench, graph: Graph, queries: Sequence[Query], hops: int) -> None:
    def answer(query: Query, strategy: StrategyName) -> None:
        paths = count_paths(graph, query.source, query.target, hops, strategy=strategy, threads=1)
        require(paths == query.paths[hops], f"{query} under {strategy}")

    auto_s = best_s = 0.0
    for query in queries:
        auto, *fixed = fastest_in_turn(
            [partial(answer, query, each) for each in _STRATEGIES], 1 if hops == 6 else 3
        )
        auto_s, best_s = auto_s + auto, best_s + min(fixed)
    ratio = auto_s / best_s
    figures = f"{duration(auto_s)}; the better of dfs and join {duration(best_s)}: {ratio:.2f}, target 1.2"
    bench.row(f"Epinions, {hops} hops, auto, all queries", figures, auto_s <= 1.2 * best_s)


def _first_billion(data: Path, query: Query, hops: int) -> tuple[float, int]:
    """Shorter paths would make up the billion, so this asks for those of exactly `hops`."""
    graph = Graph.from_edges(*read_edges(data, "soc-Epinions1").T)
    search = unfiltered_search(graph.store)
    question = PathQuery(
        graph.account_of(query.source), graph.account_of(query.target), hops, hops, NAMED["join"]
    )
    seconds, paths = timed(lambda: sum(map(len, search.blocks(question, 10**9))))
    require(paths == 10**9, f"a billion paths of {hops} hops")
    return seconds, peak_bytes()
