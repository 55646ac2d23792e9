"""Simple paths between two vertices of a `Graph`.

A path is a sequence of distinct vertices from `s` to `t`, of 1 to `max_hops` edges. `max_hops` is at most 16.
`strategy` changes the speed and the order within one length, and never the set of paths. Every function
raises KeyError for a vertex that the graph lacks and ValueError for any other bad argument, at the call.
All can be stopped with Ctrl-C, and can be used on one graph from several threads.
"""

import operator
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any, Literal, TypeAlias, TypeVar
from weakref import WeakKeyDictionary

from detectors.path_queries.search import PathQuery, unfiltered_search
from detectors.path_queries.short_counts import ShortCounts
from detectors.pathenum.strategy import NAMED
from detectors.rules.rule import MAX_HOPS
from graphstore.graph import Graph
from graphstore.runtime.jit import available_cores
from graphstore.runtime.memory import Array
from graphstore.store import Store

StrategyName: TypeAlias = Literal["auto", "dfs", "join"]

Search = TypeVar("Search")

_idle: WeakKeyDictionary[Graph, dict[Callable[[Store], Any], list[Any]]] = WeakKeyDictionary()


def count_paths(
    graph: Graph,
    s: Hashable,
    t: Hashable,
    max_hops: int = 6,
    *,
    strategy: StrategyName = "auto",
    threads: int | None = None,
) -> int:
    """Return how many paths there are. A heavy search uses `threads`, by default one for each core."""
    question = _question(graph, s, t, max_hops, strategy)
    threads = available_cores() if threads is None else _whole("threads", threads, 1)
    if strategy == "auto":
        with _borrowed(graph, ShortCounts) as short:
            if (count := short.count(question.start, question.goal, question.max_hops)) is not None:
                return count
    with _borrowed(graph, unfiltered_search) as search:
        return search.count(question, threads)


def path_blocks(
    graph: Graph,
    s: Hashable,
    t: Hashable,
    max_hops: int = 6,
    limit: int | None = None,
    *,
    strategy: StrategyName = "auto",
) -> Iterator[Array]:
    """The paths, lazily and shortest first, up to `limit` of them, in 2-D int32 arrays with one path a row.

    A block has paths of one length. Its numbers index `graph.ids`, and it is the caller's to keep.
    """
    question = _question(graph, s, t, max_hops, strategy)
    return _blocks(graph, question, None if limit is None else _whole("limit", limit, 0))


def paths(
    graph: Graph,
    s: Hashable,
    t: Hashable,
    max_hops: int = 6,
    limit: int | None = None,
    *,
    strategy: StrategyName = "auto",
) -> Iterator[tuple[Any, ...]]:
    """The paths, lazily and shortest first, up to `limit` of them, as tuples of the ids given."""
    blocks = path_blocks(graph, s, t, max_hops, limit, strategy=strategy)
    return chain.from_iterable(zip(*graph.id_objects[block.T].tolist(), strict=True) for block in blocks)


def _blocks(graph: Graph, question: PathQuery, limit: int | None) -> Iterator[Array]:
    with _borrowed(graph, unfiltered_search) as search:
        yield from search.blocks(question, limit)


def _question(graph: Graph, s: Hashable, t: Hashable, max_hops: int, strategy: str) -> PathQuery:
    if not isinstance(graph, Graph):
        raise ValueError(f"graph must be made by Graph.from_edges, not be a {type(graph).__name__}")
    if strategy not in NAMED:
        raise ValueError(f"strategy must be one of {', '.join(NAMED)}, not {strategy!r}")
    if _whole("max_hops", max_hops, 1) > MAX_HOPS:
        raise ValueError(f"max_hops is {max_hops}, and the limit is {MAX_HOPS}")
    start, goal = graph.account_of(s), graph.account_of(t)
    if start == goal:
        raise ValueError(f"s and t are both {s!r}; a path has two different ends")
    return PathQuery(start, goal, int(max_hops), strategy=NAMED[strategy])


def _whole(name: str, value: Any, lowest: int) -> int:
    if not hasattr(value, "__index__") or value < lowest:
        raise ValueError(f"{name} must be a whole number, {lowest} or more, not {value!r}")
    return operator.index(value)


@contextmanager
def _borrowed(graph: Graph, new_search: Callable[[Store], Search]) -> Iterator[Search]:
    """Lend a search's scratch memory, and keep it afterwards: fresh pages cost more than most searches."""
    idle = _idle.setdefault(graph, {}).setdefault(new_search, [])
    try:
        search = idle.pop()
    except IndexError:
        search = new_search(graph.store)
    try:
        yield search
    finally:
        idle.append(search)
