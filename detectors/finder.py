"""Runs the searches of a batch on several threads, and puts what they find back in order."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from detectors.findings import FINDING, new_findings
from detectors.query import rule_table
from detectors.rules import Rule
from detectors.scratch import new_scratch
from detectors.search import FINISHED, search_batch
from graphstore.layout import GraphArrays
from graphstore.memory import Array, untouched


class Found(NamedTuple):
    """The searches of a batch that found a cycle or ran out of budget, by transaction and then by rule."""

    findings: Array  # FINDING[]
    lengths: Array  # int64[], as in `Findings`
    edges: Array  # int64[], as in `Findings`


class _Searcher:
    """The memory of one thread."""

    def __init__(self, rules: Array) -> None:
        self._rules = rules
        self._scratch = new_scratch(1, 1)
        self.findings = new_findings(len(rules))

    def search(self, graph: GraphArrays, arrivals: Array, tickets: Array) -> Found:
        """Do searches until no ticket is left. The result is valid until the next call."""
        accounts, edges = len(graph.accounts), len(graph.edges)
        if len(self._scratch.balls.node_of) < accounts or len(self._scratch.balls.links) < edges:
            self._scratch = new_scratch(accounts, edges)
        if len(self.findings.found) < (searches := len(arrivals) * len(self._rules)):
            self.findings = self.findings._replace(found=untouched(2 * searches, FINDING))
        written = self.findings.written
        written.fill(0)
        ticket = FINISHED
        while True:
            ticket = search_batch(graph, arrivals, self._rules, tickets, ticket, self._scratch, self.findings)
            found, cycles, edges = written.item()
            old = self.findings
            if ticket == FINISHED:
                return Found(old.found[:found], old.lengths[:cycles], old.edges[:edges])
            room = max(4 * len(old.edges), 1 << 20)
            self.findings = old._replace(lengths=untouched(room, np.int64), edges=untouched(room, np.int64))
            self.findings.lengths[:cycles] = old.lengths[:cycles]
            self.findings.edges[:edges] = old.edges[:edges]


class CycleFinder:
    """Finds the cycles that new transactions close. The result does not depend on `threads`."""

    def __init__(self, rules: Sequence[Rule], lateness_us: int, threads: int) -> None:
        table = rule_table(rules, lateness_us)
        self._searchers = [_Searcher(table) for _ in range(threads)]
        self._pool = ThreadPoolExecutor(threads, "search")

    @property
    def steps(self) -> list[int]:
        """Search steps taken so far under each rule."""
        return np.sum([searcher.findings.steps for searcher in self._searchers], axis=0).tolist()  # type: ignore[no-any-return]

    def find(self, graph: GraphArrays, arrivals: Array) -> Found:
        """Search each transaction that was just stored, as of its own arrival. Blocks until all are done."""
        tickets = np.zeros(1, np.int64)
        own, *others = self._searchers[: max(1, len(arrivals))]
        helpers = [self._pool.submit(other.search, graph, arrivals, tickets) for other in others]
        parts = [own.search(graph, arrivals, tickets)]
        parts += [helper.result() for helper in helpers if not helper.cancel()]
        return parts[0] if len(parts) == 1 else _merge(parts)


def _merge(parts: Sequence[Found]) -> Found:
    offset = 0
    for part in parts:
        part.findings["start"] += offset
        part.findings["stop"] += offset
        offset += len(part.lengths)
    findings = np.concatenate([part.findings for part in parts], dtype=FINDING, casting="no")
    order = np.lexsort((findings["rule"], findings["transaction"]))
    lengths = np.concatenate([part.lengths for part in parts])
    return Found(findings[order], lengths, np.concatenate([part.edges for part in parts]))
