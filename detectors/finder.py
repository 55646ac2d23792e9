"""Runs the searches of a batch on several threads, and puts what they find back in order."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from detectors.facts import Facts
from detectors.findings import FINDING, LISTED, new_findings
from detectors.scratch import LEVELS, is_large_enough, new_scratch
from detectors.search import FINISHED, Work, search_batch
from detectors.strategy import AUTO, Strategy
from graphstore.layout import GraphArrays
from graphstore.memory import Array, untouched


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
            self.findings = self.findings._replace(
                found=untouched(2 * searches, FINDING), by_hops=untouched((2 * searches, LEVELS), np.int64)
            )
        self.findings.by_hops[: self.findings.written["found"][0]] = 0
        self.findings.written.fill(0)

    def search(self, graph: GraphArrays, work: Work, begun: threading.Semaphore | None = None) -> Found:
        """Do searches while there are tickets and room. The result is valid until the next `prepare`."""
        ticket = FINISHED
        if begun:
            begun.release()
        while True:
            ticket = search_batch(graph, work, ticket, self._scratch, self.findings)
            old = self.findings
            found, cycles, edges, *_ = old.written.item()
            if ticket == FINISHED:
                return Found(old.found[:found], old.by_hops[:found], old.cycles[:cycles], old.edges[:edges])
            room = 16 * len(old.edges)
            self.findings = old._replace(cycles=untouched(room, LISTED), edges=untouched(room, np.int64))
            self.findings.cycles[:cycles] = old.cycles[:cycles]
            self.findings.edges[:edges] = old.edges[:edges]


class CycleFinder:
    """Finds the cycles that new transactions close. The result does not depend on `threads`."""

    def __init__(self, facts: Facts, threads: int, strategy: Strategy = AUTO) -> None:
        self._facts = facts
        self._searchers = [_Searcher(facts.tables.rules, strategy) for _ in range(threads)]
        self._pool = ThreadPoolExecutor(threads, "search")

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
        tables = self._facts.tables
        work = Work(arrivals, np.zeros(1, np.int64), tables.families, tables.rules, self._facts.filters())
        own, *others = self._searchers[: max(1, len(arrivals))]
        while True:
            for searcher in (own, *others):
                searcher.prepare(graph, work)
            begun = threading.Semaphore(0)
            helpers = [self._pool.submit(other.search, graph, work, begun) for other in others]
            if meanwhile:
                for _helper in helpers:  # Each needs the GIL to get into its kernel.
                    begun.acquire()
                meanwhile()
                meanwhile = None
            parts = [own.search(graph, work)]
            parts += [helper.result() for helper in helpers if not helper.cancel()]
            yield parts[0] if len(parts) == len(tables.rules) == 1 else _merge(parts)
            if work.tickets[0] >= len(arrivals):
                return


def _merge(parts: Sequence[Found]) -> Found:
    offset = 0
    for part in parts:
        part.findings["start"] += offset
        part.findings["stop"] += offset
        offset += len(part.cycles)
    findings = np.concatenate([part.findings for part in parts], dtype=FINDING, casting="no")
    order = np.lexsort((findings["rule"], findings["transaction"]))
    cycles = np.concatenate([part.cycles for part in parts], dtype=LISTED, casting="no")
    by_hops = np.concatenate([part.by_hops for part in parts])
    return Found(findings[order], by_hops[order], cycles, np.concatenate([part.edges for part in parts]))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
