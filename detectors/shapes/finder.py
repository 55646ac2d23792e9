"""Runs the searches of a batch on several threads, and puts what they find back in order."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from detectors.pathenum.findings import FINDING, LISTED, WRITTEN, new_findings
from detectors.pathenum.scratch import LEVELS, is_large_enough, new_scratch
from detectors.pathenum.strategy import AUTO, Strategy
from detectors.rules.edge_columns import EdgeColumns
from detectors.shapes import SHAPES
from detectors.shapes.interface import FINISHED, ShapeKernel, Work
from graphstore.layout import GraphArrays
from graphstore.runtime.jit import unchecked
from graphstore.runtime.memory import Array, lazy_zeros

_LONGEST_RUN, _RUNS_PER_BATCH, _FEW_CYCLES = 32, 128, 1000
_NOTHING_WRITTEN = np.zeros(1, WRITTEN).item()
_compiled: dict[ShapeKernel, ShapeKernel] = {}
"""Each kernel without its check of types. Those are the same under all rules."""

WORTH_SHARING_S = 0.004
"""A batch that is expected to take less stays on one thread, since waiting for another can take as long."""


class Found(NamedTuple):
    """Searches that found a cycle or ran out of budget, by transaction and then by rule."""

    findings: Array  # FINDING[]
    by_hops: Array  # int64[findings, LEVELS]
    cycles: Array  # LISTED[]
    edges: Array  # int64[], as in `Findings`


class _Searcher:
    """The memory of one thread."""

    def __init__(self, rules: Array, strategy: Strategy) -> None:
        self._strategy = strategy
        self._scratch = new_scratch(1, 1, rules, strategy)
        self.findings = new_findings(len(rules))

    def prepare(self, graph: GraphArrays, work: Work) -> None:
        if not is_large_enough(self._scratch, graph):
            self._scratch = new_scratch(len(graph.accounts), len(graph.edges), work.rules, self._strategy)
        if len(self.findings.found) < (searches := len(work.arrivals) * len(work.rules)):
            found, by_hops = lazy_zeros(2 * searches, FINDING), lazy_zeros((2 * searches, LEVELS), np.int64)
            self.findings = self.findings._replace(found=found, by_hops=by_hops)
        if found := self.findings.written["found"].item():
            self.findings.by_hops[:found] = 0
        self.findings.written[0] = _NOTHING_WRITTEN

    def search(
        self, kernel: ShapeKernel, graph: GraphArrays, work: Work, begun: threading.Semaphore | None
    ) -> Found:
        """Search until no transaction or no room is left. The result is valid until the next `prepare`."""
        position = FINISHED
        if kernel not in _compiled:
            _compiled[kernel] = unchecked(kernel, graph, work, position, self._scratch, self.findings)
        if begun:
            begun.release()
        while True:
            position = _compiled[kernel](graph, work, position, self._scratch, self.findings)
            old = self.findings
            found, cycles, edges, *_ = old.written.item()
            if position == FINISHED:
                return Found(old.found[:found], old.by_hops[:found], old.cycles[:cycles], old.edges[:edges])
            room = 16 * len(old.edges)
            self.findings = old._replace(cycles=lazy_zeros(room, LISTED), edges=lazy_zeros(room, np.int64))
            self.findings.cycles[:cycles] = old.cycles[:cycles]
            self.findings.edges[:edges] = old.edges[:edges]


class Finder:
    """Finds what new transactions complete, under every rule. The result does not depend on `threads`."""

    def __init__(self, edge_columns: EdgeColumns, threads: int, strategy: Strategy = AUTO) -> None:
        self._edge_columns = edge_columns
        self._searchers = [_Searcher(edge_columns.tables.rules, strategy) for _ in range(threads)]
        self._pool = ThreadPoolExecutor(threads, "search")
        self._recent_s = math.inf
        """The time that one transaction has lately taken to search, on all threads together."""

    @property
    def steps(self) -> list[int]:
        """Search steps taken so far under each rule."""
        return [int(steps) for steps in np.sum([searcher.findings.steps for searcher in self._searchers], 0)]

    def find(
        self, graph: GraphArrays, arrivals: Array, meanwhile: Callable[[], None] | None = None
    ) -> Iterator[Found]:
        """Search each transaction that was just stored, as of its own arrival.

        The findings come in parts of bounded size, nearly always one, each valid until the next is asked
        for. This thread calls `meanwhile` once the others have begun, and then joins in.
        """
        if len(shapes := self._edge_columns.tables.families) == 1:
            yield from self._find_shape(next(iter(shapes)), graph, arrivals, meanwhile)
        else:
            callbacks = zip_longest(shapes, [meanwhile])
            each = (self._find_shape(shape, graph, arrivals, callback) for shape, callback in callbacks)
            yield _merge([Found(*map(np.copy, part)) for parts in each for part in parts])

    def _find_shape(
        self, shape: str, graph: GraphArrays, arrivals: Array, meanwhile: Callable[[], None] | None
    ) -> Iterator[Found]:
        kernel, tables, filters = SHAPES[shape], self._edge_columns.tables, self._edge_columns.filters()
        run = _run_length(tables.rules, len(arrivals))
        work = Work(arrivals, np.zeros(1, np.int64), run, tables.families[shape], tables.rules, filters)
        worth_sharing = meanwhile or self._recent_s * len(arrivals) >= WORTH_SHARING_S
        searchers = self._searchers[: max(1, len(arrivals)) if worth_sharing else 1]
        while True:
            began = time.perf_counter()
            parts = self._search_on_threads(searchers, kernel, graph, work, meanwhile)
            self._recent_s = (time.perf_counter() - began) * len(parts) / max(1, len(arrivals))
            yield parts[0] if len(parts) == len(tables.rules) == 1 else _merge(parts)
            if work.counter[0] * run >= len(arrivals):
                return
            meanwhile = None

    def _search_on_threads(
        self,
        searchers: Sequence[_Searcher],
        kernel: ShapeKernel,
        graph: GraphArrays,
        work: Work,
        meanwhile: Callable[[], None] | None,
    ) -> list[Found]:
        """The first searcher is this thread's own."""
        own, *others = searchers
        for searcher in searchers:
            searcher.prepare(graph, work)
        begun = threading.Semaphore(0) if meanwhile else None
        helpers = [self._pool.submit(other.search, kernel, graph, work, begun) for other in others]
        if meanwhile and begun:
            for _helper in helpers:  # Each needs the GIL to get into its kernel.
                begun.acquire()
            meanwhile()
        found = own.search(kernel, graph, work, None)
        return [found, *(helper.result() for helper in helpers if not helper.cancel())]


def _run_length(rules: Array, transactions: int) -> int:
    """Return how many transactions a thread takes at a time.

    Taking one costs threads as much as a short search does. But a thread cannot stop within a run, so rules
    that can list without bound get runs of one.
    """
    if transactions < _RUNS_PER_BATCH:
        return 1
    bounded = rules["max_cycles"].max() <= _FEW_CYCLES and not rules["every_ring"].any()
    return min(_LONGEST_RUN, 1 + transactions // _RUNS_PER_BATCH) if bounded else 1


def _merge(parts: Sequence[Found]) -> Found:
    if not (nonempty := [part for part in parts if len(part.findings)]):
        return parts[0]
    parts, offset = nonempty, 0
    for part in parts:
        part.findings["start"] += offset
        part.findings["stop"] += offset
        offset += len(part.cycles)
    findings = np.concatenate([part.findings for part in parts], dtype=FINDING, casting="no")
    order = np.lexsort((findings["rule"], findings["transaction"]))
    cycles = np.concatenate([part.cycles for part in parts], dtype=LISTED, casting="no")
    by_hops = np.concatenate([part.by_hops for part in parts])
    return Found(findings[order], by_hops[order], cycles, np.concatenate([part.edges for part in parts]))
