"""Runs the searches of a batch on several threads, and puts what they find back in order."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from detectors.cooldowns.table import NO_COOLDOWNS, RingTable
from detectors.fan_index.index import FanIndex
from detectors.pair_index.index import PairIndex
from detectors.pathenum.findings import FINDING, GROUP, LISTED, WRITTEN, new_findings
from detectors.pathenum.scratch import LEVELS
from detectors.pathenum.strategy import AUTO, Strategy
from detectors.rules.edge_columns import EdgeColumns
from detectors.rules.shapes import SHAPES
from detectors.shapes.interface import FINISHED, ShapeKernel, Work
from detectors.shapes.searches import SEARCHES, Pass
from graphstore.layout import GraphArrays
from graphstore.runtime.jit import unchecked
from graphstore.runtime.memory import Array, lazy_zeros

_LONGEST_RUN, _RUNS_PER_BATCH, _FEW_MATCHES = 32, 128, 1000
_NOTHING_WRITTEN = np.zeros(1, WRITTEN).item()
_compiled: dict[ShapeKernel, ShapeKernel] = {}
"""Each kernel without its check of types. Those are the same under all rules."""

WORTH_SHARING_S = 0.004
"""A batch that is expected to take less stays on one thread, since waiting for another can take as long."""


class Found(NamedTuple):
    """The searches of one kernel that found a match or ran out of budget, by transaction and then by rule."""

    search: str
    findings: Array  # FINDING[]
    by_hops: Array  # int64[findings, LEVELS]
    listed: Array  # LISTED[]
    groups: Array  # GROUP[], beside `listed`. It is empty unless the matches are groups
    edges: Array  # int64[], as in `Findings`


class _Searcher:
    """The memory of one thread for one kernel."""

    def __init__(
        self, name: str, rules: int, strategy: Strategy, index: FanIndex | PairIndex | None, own: Pass
    ) -> None:
        self._name, self._pass, self._strategy, self._index = name, own, strategy, index
        self._lists_groups = _lists_groups(name)
        self._scratch, self._graph_size = None, (0, 0)
        self.findings = new_findings(rules, of_groups=self._lists_groups)

    def prepare(self, graph: GraphArrays, work: Work) -> None:
        if self._graph_size != (len(graph.accounts), len(graph.edges)):
            self._graph_size = len(graph.accounts), len(graph.edges)
            self._scratch = self._pass.new_scratch(graph, work.rules, self._strategy)
        if len(self.findings.found) < (searches := len(work.arrivals) * len(work.rules)):
            found, by_hops = lazy_zeros(2 * searches, FINDING), lazy_zeros((2 * searches, LEVELS), np.int64)
            self.findings = self.findings._replace(found=found, by_hops=by_hops)
        if found := self.findings.written["found"].item():
            self.findings.by_hops[:found] = 0
        self.findings.written[0] = _NOTHING_WRITTEN

    def search(self, graph: GraphArrays, work: Work, begun: threading.Semaphore | None) -> Found:
        """Search until no transaction or no room is left. The result is valid until the next `prepare`."""
        kernel, position = self._pass.kernel, FINISHED
        memory = (self._index.arrays, self._scratch) if self._index else self._scratch
        if kernel not in _compiled:
            _compiled[kernel] = unchecked(kernel, graph, work, position, memory, self.findings)
        if begun:
            begun.release()
        while True:
            position = _compiled[kernel](graph, work, position, memory, self.findings)
            old = self.findings
            found, listed, edges, *_ = old.written.item()
            parts = old.listed[:listed], old.groups[:listed], old.edges[:edges]
            if position == FINISHED:
                return Found(self._name, old.found[:found], old.by_hops[:found], *parts)
            new = new_findings(0, 16 * len(old.edges), self._lists_groups)
            self.findings = old._replace(listed=new.listed, groups=new.groups, edges=new.edges)
            for larger, part in zip((new.listed, new.groups, new.edges), parts, strict=True):
                larger[: len(part)] = part


class Finder:
    """Finds what new transactions complete, under every rule. The result does not depend on `threads`.

    Rules of fans need a `fan_index`, in which the transactions that are searched must be pending. Chains
    and scatter-gather need a `pair_index` that has them.
    """

    def __init__(
        self,
        edge_columns: EdgeColumns,
        fan_index: FanIndex | None,
        pair_index: PairIndex | None,
        threads: int,
        strategy: Strategy = AUTO,
    ) -> None:
        self._edge_columns, tables = edge_columns, edge_columns.tables
        self._passes: dict[str, list[list[_Searcher]]] = {}
        """For each search and each of its passes, the searchers of the threads that take part."""
        indexes = {"fan index": fan_index, "pair index": pair_index, None: None}
        for name in tables.searches:
            first, uses, second = SEARCHES[name]
            new_searcher = partial(_Searcher, name, len(tables.rules), strategy, indexes[uses])
            self._passes[name] = [[new_searcher(first) for _ in range(threads)]]
            self._passes[name] += [[new_searcher(second)]] if second else []
        self._in_rule_order = {
            name for name, own in tables.searches.items() if np.all(np.diff(own.rules["number"]) > 0)
        }
        """The kernels that take their rules in the order of the configuration, and not by families."""
        self._pool = ThreadPoolExecutor(threads, "search")
        self._recent_s = dict.fromkeys(tables.searches, math.inf)
        """The time that one transaction has lately taken each kernel, on all threads together."""

    @property
    def steps(self) -> list[int]:
        """Search steps taken so far under each rule."""
        each = [searcher.findings.steps for own in self._passes.values() for searcher in chain(*own)]
        return [int(steps) for steps in np.sum(each, 0)]

    def find(
        self,
        graph: GraphArrays,
        arrivals: Array,
        meanwhile: Callable[[], None] | None = None,
        max_steps: int | None = None,
        cooldowns: RingTable = NO_COOLDOWNS,
    ) -> Iterator[Found]:
        """Search each transaction that was just stored, as of its own arrival. `max_steps` caps each budget.

        The findings come in parts of bounded size, nearly always one for each kernel, and each is valid until
        the next is asked for. This thread calls `meanwhile` once the others have begun, and then joins in.

        Matches that are sure to be in their `cooldowns` are counted but not listed. For that, the caller has
        to admit every part that is found to that table, before it asks for the next.
        """
        searches = self._edge_columns.tables.searches_within(max_steps)
        for name in sorted(searches, key=lambda name: -self._recent_s[name]) if meanwhile else searches:
            (first, *second), (rules, families) = self._passes[name], searches[name]
            verdicts = np.zeros((len(arrivals) if second else 0, len(rules), 2), np.uint8)
            run, filters = _run_length(rules, len(arrivals), name), self._edge_columns.filters()
            counters = np.zeros((2, 1), np.int64)
            worth_sharing = meanwhile or self._recent_s[name] * len(arrivals) >= WORTH_SHARING_S
            searchers = first[: max(1, len(arrivals)) if worth_sharing else 1]
            while True:
                began = time.perf_counter()
                work = Work(arrivals, counters[0], run, rules, families, filters, cooldowns.arrays, verdicts)
                parts = self._search_on_threads(searchers, graph, work, meanwhile)
                self._recent_s[name] = (time.perf_counter() - began) * len(parts) / max(1, len(arrivals))
                if second and (verdicts.any() or not len(arrivals)):  # An empty batch loads the kernels.
                    work = work._replace(counter=counters[1])
                    parts += self._search_on_threads(second[0], graph, work, None)
                meanwhile, is_done = None, work.counter[0] * run >= len(arrivals)
                del work  # While its arrays are in use, the table of cooldowns can only grow by copying.
                yield parts[0] if len(parts) == 1 and name in self._in_rule_order else _merge(parts)
                if is_done:
                    break

    def _search_on_threads(
        self,
        searchers: Sequence[_Searcher],
        graph: GraphArrays,
        work: Work,
        meanwhile: Callable[[], None] | None,
    ) -> list[Found]:
        """The first searcher is this thread's own."""
        for searcher in searchers:
            searcher.prepare(graph, work)
        own, *others = searchers
        begun = threading.Semaphore(0) if meanwhile else None
        helpers = [self._pool.submit(other.search, graph, work, begun) for other in others]
        if meanwhile and begun:
            for _helper in helpers:  # Each needs the GIL to get into its kernel.
                begun.acquire()
            meanwhile()
        found = own.search(graph, work, None)
        return [found, *(helper.result() for helper in helpers if not helper.cancel())]


def _lists_groups(search: str) -> bool:
    return any(shape.is_group for shape in SHAPES.values() if shape.search == search)


def _run_length(rules: Array, transactions: int, search: str) -> int:
    """Return how many transactions a thread takes at a time.

    Taking one costs threads as much as a short search does. But a thread cannot stop within a run, so rules
    that can list without bound get runs of one.
    """
    if transactions < _RUNS_PER_BATCH:
        return 1
    bounded = rules["max_listed"].max() <= _FEW_MATCHES
    bounded &= _lists_groups(search) or not rules["every_ring"].any()
    bounded &= rules["max_transactions"].max() <= _FEW_MATCHES and not rules["every_member"].any()
    return min(_LONGEST_RUN, 1 + transactions // _RUNS_PER_BATCH) if bounded else 1


def _merge(parts: Sequence[Found]) -> Found:
    if not (nonempty := [part for part in parts if len(part.findings)]):
        return parts[0]
    parts, offset = nonempty, 0
    for part in parts:
        part.findings["start"] += offset
        part.findings["stop"] += offset
        offset += len(part.listed)
    findings = np.concatenate([part.findings for part in parts], dtype=FINDING, casting="no")
    order = np.lexsort((findings["rule"], findings["transaction"]))
    listed = np.concatenate([part.listed for part in parts], dtype=LISTED, casting="no")
    by_hops = np.concatenate([part.by_hops for part in parts])
    groups = np.concatenate([part.groups for part in parts], dtype=GROUP, casting="no")
    edges = np.concatenate([part.edges for part in parts])
    return Found(parts[0].search, findings[order], by_hops[order], listed, groups, edges)
