"""Runs the searches of a batch on several threads, and puts what they find back in order."""

import math
import time
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from detectors.cooldowns.table import NO_COOLDOWNS, RingTable
from detectors.fan_index.index import FanIndex
from detectors.pair_index.index import PairIndex
from detectors.pathenum.strategy import AUTO, Strategy
from detectors.rules.edge_columns import EdgeColumns
from detectors.rules.tables import SearchedRules
from detectors.shapes.crew import Crew, Job
from detectors.shapes.interface import Work
from detectors.shapes.searcher import Found, Searcher, merge
from detectors.shapes.searches import SEARCHES
from graphstore.layout import GraphArrays
from graphstore.runtime.memory import Array

_LONGEST_RUN, _RUNS_PER_BATCH, _FEW_MATCHES = 32, 128, 1000

WORTH_SHARING_S = 0.004
"""A batch that is expected to take less stays on one thread, since waiting for another can take as long."""


class TooLongError(Exception):
    """A batch was not done by its deadline, or lists too much at once. Nothing of it has been reported."""

    def __init__(self, searched: int) -> None:
        self.searched = searched
        """About so many of its first transactions would have been done."""


class _Progress(NamedTuple):
    """How far one search has got in a batch."""

    rules: SearchedRules
    run: int  # these three are as in `Work`, with a counter for each pass
    counters: Array
    verdicts: Array

    @property
    def searched(self) -> int:
        """The number of transactions that every pass has done. It may be more than there are."""
        return int(self.counters[-1 if self.verdicts.any() else 0, 0]) * self.run


class Finder:
    """Finds what new transactions complete, under every rule. The result does not depend on `threads`.

    Rules of fans need a `fan_index`, and chains and scatter-gather a `pair_index`. The transactions that are
    searched must be pending in those.
    """

    def __init__(
        self,
        edge_columns: EdgeColumns,
        fan_index: FanIndex | None,
        pair_index: PairIndex | None,
        threads: int,
        strategy: Strategy = AUTO,
    ) -> None:
        self._edge_columns, self._pair_index, tables = edge_columns, pair_index, edge_columns.tables
        self._passes: dict[str, list[list[Searcher]]] = {}
        """For each search and each of its passes, the searchers of the threads that take part."""
        indexes = {"fan index": fan_index, "pair index": pair_index, None: None}
        for name in tables.searches:
            search = SEARCHES[name]
            new_searcher = partial(Searcher, name, tables.rule_count, strategy, indexes[search.uses])
            self._passes[name] = [[new_searcher(search.first) for _ in range(threads)]]
            self._passes[name] += [[new_searcher(search.second)]] if search.second else []
        self._in_rule_order = {
            name for name, own in tables.searches.items() if np.all(np.diff(own.rules["number"]) > 0)
        }
        """The searches that take their rules in the order of the configuration, and not by families."""
        self._crew, self._threads, self._recent_s = Crew(threads), threads, math.inf
        """The last is the time that one transaction has lately taken, on all threads together."""

    @property
    def steps(self) -> list[int]:
        """Search steps taken so far under each rule."""
        none = np.zeros(self._edge_columns.tables.rule_count, np.int64)
        return [int(steps) for steps in sum((each.findings.steps for each in self._searchers()), none)]

    def find(
        self,
        graph: GraphArrays,
        arrivals: Array,
        max_steps: int | None = None,
        cooldowns: RingTable = NO_COOLDOWNS,
        deadline_s: float = math.inf,
    ) -> Iterator[Found]:
        """Search each transaction that was just stored, as of its own arrival. `max_steps` caps each budget.

        The findings come in parts of bounded size, nearly always one for each kind of search, and each is
        valid until the next is asked for. With a deadline, by `time.perf_counter`, it may raise TooLongError.

        Matches that are sure to be in their `cooldowns` are counted but not listed. For that, the caller has
        to admit every part that is found to that table, before it asks for the next.
        """
        size, unfinished = len(arrivals), {}
        for name, own in self._edge_columns.tables.searches_within(max_steps).items():
            passes = len(self._passes[name])
            verdicts = np.zeros((size * (passes - 1), len(own.rules), 2), np.uint8)
            run = _run_length(own.rules, size, SEARCHES[name].lists_groups)
            unfinished[name] = _Progress(own, run, np.zeros((passes, 1), np.int64), verdicts)
        while unfinished:
            parts = self._search_round(graph, arrivals, unfinished, cooldowns, deadline_s)
            unfinished = {name: progress for name, progress in unfinished.items() if progress.searched < size}
            if unfinished and deadline_s < math.inf:
                for searcher in self._searchers():
                    searcher.forget_what_was_listed()
                raise TooLongError(min(progress.searched for progress in unfinished.values()))
            for name, found in parts.items():
                yield found[0] if len(found) == 1 and name in self._in_rule_order else merge(found)

    def _search_round(
        self,
        graph: GraphArrays,
        arrivals: Array,
        unfinished: dict[str, _Progress],
        cooldowns: RingTable,
        deadline_s: float,
    ) -> dict[str, list[Found]]:
        """Call each searcher once. Jobs for one thread come early, so that the others have work meanwhile."""
        parts, filters = {name: list[Found]() for name in unfinished}, self._edge_columns.filters()
        threads = self._threads if self._recent_s * len(arrivals) >= WORTH_SHARING_S else 1

        def search(name: str, number: int, searcher: Searcher) -> None:
            rules, run, counters, verdicts = unfinished[name]
            if number == 0 or verdicts.any() or not len(arrivals):  # An empty batch loads every kernel.
                work = Work(arrivals, counters[number], run, *rules, filters, cooldowns.arrays, verdicts)
                parts[name].append(searcher.search(graph, work, deadline_s))

        jobs = [Job(partial(self._pair_index.catch_up, graph))] if self._pair_index else []
        for name in sorted(unfinished, key=lambda name: SEARCHES[name].uses == "pair index"):
            after: range = range(SEARCHES[name].uses == "pair index")
            for number, searchers in enumerate(self._passes[name]):
                own = [Job(partial(search, name, number, each), after) for each in searchers[:threads]]
                jobs, after = jobs + own, range(len(jobs), len(jobs) + len(own))
        began = time.perf_counter()
        self._crew.do(jobs, together=threads > 1)
        self._recent_s = (time.perf_counter() - began) * threads / max(1, len(arrivals))
        return parts

    def _searchers(self) -> Iterator[Searcher]:
        return chain.from_iterable(chain.from_iterable(self._passes.values()))


def _run_length(rules: Array, transactions: int, lists_groups: bool) -> int:
    """Return how many transactions a thread takes at a time.

    Taking one costs threads as much as a short search does. But a thread cannot stop within a run, so rules
    that can list without bound get runs of one.
    """
    if transactions < _RUNS_PER_BATCH:
        return 1
    bounded = rules["max_listed"].max() <= _FEW_MATCHES and (lists_groups or not rules["every_ring"].any())
    bounded &= rules["max_transactions"].max() <= _FEW_MATCHES and not rules["every_member"].any()
    return min(_LONGEST_RUN, 1 + transactions // _RUNS_PER_BATCH) if bounded else 1
