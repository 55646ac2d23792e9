import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import islice, pairwise, permutations
from math import perm
from random import Random

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from benchmarks.graphs import read_edges, read_queries
from detectors import count_paths, path_blocks, paths
from detectors.path_queries.search import PathQuery, unfiltered_search
from detectors.path_queries.short_counts import ShortCounts
from detectors.pathenum.strategy import Method, Strategy
from graphstore import Graph
from tests.support.needs import DATA, ROOT, data_file

STRATEGIES = ["auto", "dfs", "join"]


def brute_force(edges, path, goal, max_hops):
    if path[-1] == goal:
        yield path
    elif len(path) <= max_hops:
        for head in {head for tail, head in edges if tail == path[-1]} - set(path):
            yield from brute_force(edges, (*path, head), goal, max_hops)


def clique(size):
    return Graph.from_edges(*zip(*permutations(range(size), 2), strict=True))


@pytest.mark.parametrize("seed", range(120))
def test_every_plan_agrees_with_brute_force(seed):
    random = Random(seed)
    size = random.randint(3, 22)
    ids = random.sample(range(1000), size)
    edges = [(random.choice(ids), random.choice(ids)) for _ in range(random.randint(size, 25 + size))]
    edges += pairwise(ids)
    (s, t), max_hops = random.sample(ids, 2), random.choice([1, 2, 3, 4, 5, 6, 8, 16])
    graph, expected = (
        Graph.from_edges(*zip(*edges, strict=True)),
        sorted(brute_force(edges, (s,), t, max_hops)),
    )

    plans = [Strategy(method, threshold=0) for method in Method]
    plans += [Strategy(Method.JOIN, cut, random.choice([1, 2, 70, 1024])) for cut in range(1, max_hops)]
    search = unfiltered_search(graph.store)
    for plan in plans:
        question = PathQuery(graph.account_of(s), graph.account_of(t), max_hops, strategy=plan)
        listed = [tuple(row) for block in search.blocks(question, None) for row in graph.ids[block].tolist()]
        assert sorted(listed) == expected, plan
        assert list(map(len, listed)) == sorted(map(len, listed))
        assert search.count(question) == len(expected), plan
    for strategy in STRATEGIES:
        limit = random.randint(0, len(expected) + 1)
        first = list(paths(graph, s, t, max_hops, limit, strategy=strategy))
        assert len(set(first) & set(expected)) == len(first) == min(limit, len(expected))


def test_short_counts_by_inclusion_and_exclusion_agree_with_brute_force(seeds):
    """The graphs are dense and mostly two-way, so that each pattern of repeated accounts is frequent."""
    for random in map(Random, seeds(150)):
        size, density, two_way = random.randint(2, 9), random.choice([0.2, 0.4, 0.8]), random.choice([0, 0.7])
        edges = {(a, b) for a in range(size) for b in range(size) if random.random() < density or b == a + 1}
        edges |= {(b, a) for a, b in sorted(edges) if random.random() < two_way}
        graph = Graph.from_edges(*zip(*edges, strict=True))
        counts = ShortCounts(graph.store)
        for s, t in (random.sample(range(size), 2) for _ in range(3)):
            lengths = [len(path) - 1 for path in brute_force(edges, (s,), t, 6)]
            found = [counts.count(graph.account_of(s), graph.account_of(t), hops) for hops in range(1, 8)]
            assert found == [*(sum(length <= hops for length in lengths) for hops in range(1, 7)), None]


def test_a_count_with_one_narrow_end_is_left_to_the_distance_searches():
    hub = np.arange(2, 1_100_000)
    graph = Graph.from_edges(np.append(0 * hub, 2), np.append(hub, 1))
    assert ShortCounts(graph.store).count(graph.account_of(0), graph.account_of(1), 6) is None
    assert count_paths(graph, 0, 1) == 1


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_clique_against_the_formula(strategy):
    graph, expected = clique(14), sum(perm(12, between) for between in range(7))
    blocks = list(path_blocks(graph, 0, 1, 7, strategy=strategy))
    assert len(blocks) > 10
    assert len({row.tobytes() for block in blocks for row in block}) == sum(map(len, blocks)) == expected
    assert all((np.diff(np.sort(block), axis=1) > 0).all() for block in blocks)
    assert count_paths(graph, 0, 1, 7, strategy=strategy) == expected


@pytest.mark.parametrize(("strategy", "size", "hops"), [("auto", 90, 6), ("join", 90, 6), ("dfs", 240, 5)])
def test_threads_share_one_heavy_count(strategy, size, hops):
    expected = sum(perm(size - 2, between) for between in range(hops))
    assert count_paths(clique(size), 0, 1, hops, strategy=strategy, threads=3) == expected


@pytest.mark.parametrize(
    "column",
    [list, tuple, iter, np.array, pd.Series, pd.Categorical, pa.array, lambda ids: pa.chunked_array([ids])],
)
@pytest.mark.parametrize("ids", [[5, -7, 2**62 + 1], ["007", "7", "Zo\u00eb"]], ids=["integers", "text"])
def test_columns_of_any_kind_give_back_the_ids_given(column, ids):
    a, b, c = ids
    found = list(paths(Graph.from_edges(column([a, b, a, a]), column([b, c, c, c])), a, c))
    assert found == [(a, c), (a, b, c)]
    assert type(found[0][0]) is type(a)


def test_ids_past_64_bits_and_of_mixed_kinds_stay_apart():
    graph = Graph.from_edges([2**64, 7, "7"], [7, "7", 2**64 + 1])
    assert list(paths(graph, 2**64, 2**64 + 1)) == [(2**64, 7, "7", 2**64 + 1)]


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: Graph.from_edges([1, 2], [2]), ValueError, "2 sources and 1 targets"),
        (lambda: Graph.from_edges([1, None], [2, 3]), ValueError, r"sources\[1\] is None"),
        (lambda: Graph.from_edges([1, 2], pa.array([2, None])), ValueError, r"targets\[1\] is nan"),
        (lambda: paths(clique(3), "0", 1), KeyError, "no vertex '0'; its ids are like 0"),
        (lambda: paths(Graph.from_edges([], []), 0, 1), KeyError, "no vertex 0"),
        (lambda: paths(clique(3), 1, 1), ValueError, "two different ends"),
        (lambda: paths(clique(3), 0, 1, 17), ValueError, "the limit is 16"),
        (lambda: paths(clique(3), 0, 1, 2.5), ValueError, "max_hops must be a whole number"),
        (lambda: path_blocks(clique(3), 0, 1, limit=-1), ValueError, "limit must be"),
        (lambda: count_paths(clique(3), 0, 1, strategy="bfs"), ValueError, "one of auto, dfs, join"),
    ],
)
def test_a_bad_argument_fails_at_the_call(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_queries_are_lazy_and_independent(strategy):
    graph = clique(60)
    one, other = (paths(graph, 0, t, 16, strategy=strategy) for t in (1, 2))
    ends = {(first[-1], second[-1]) for first, second in islice(zip(one, other, strict=True), 300_000)}
    assert ends == {(1, 2)}
    del one, other
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(partial(count_paths, graph, 0, max_hops=3), range(1, 60))) == {1 + 58 + 58 * 57}


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_count_and_leaves_the_graph_usable(threads):
    script = f"""
import itertools, signal
from detectors import count_paths
from graphstore import Graph
signal.signal(signal.SIGINT, signal.default_int_handler)
graph = Graph.from_edges(*zip(*itertools.permutations(range(60), 2)))
try:
    print(count_paths(graph, 0, 1, 2), flush=True)
    count_paths(graph, 0, 1, 16, threads={threads})
except KeyboardInterrupt:
    print(count_paths(graph, 0, 1, 3))
"""
    count_paths(clique(3), 0, 1)
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=ROOT, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert process.stdout.readline() == "59\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(1)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=30)[0] == "3365\n"
        finally:
            process.kill()


@cache
def public_graph(name):
    data_file(f"{name}.txt.gz")
    return Graph.from_edges(*read_edges(DATA, name).T)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    "answers", ["soc-Epinions1-published", "soc-Epinions1-queries", "bio-grid-yeast-queries"]
)
def test_known_answers(answers, strategy):
    """Of the 6-hop answers, only the smaller. The `paths` benchmark checks them all."""
    graph = public_graph(answers.rpartition("-")[0])
    for source, target, known in read_queries(data_file(f"{answers}.csv")):
        for hops, expected in known.items():
            if hops < 6 or expected < 100_000:
                assert count_paths(graph, source, target, hops, strategy=strategy) == expected
        assert sum(map(len, path_blocks(graph, source, target, 4, strategy=strategy))) == known[4]
