"""One thread's part in one pass of a search: its working memory, and the calls of the kernel."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors.fan_index.index import FanIndex
from detectors.pair_index.index import PairIndex
from detectors.pathenum.findings import FINDING, GROUP, LISTED, WRITTEN, new_findings
from detectors.pathenum.scratch import LEVELS
from detectors.pathenum.strategy import Strategy
from detectors.shapes.batches import ENOUGH_EDGES
from detectors.shapes.interface import FINISHED, ShapeKernel, Work
from detectors.shapes.searches import SEARCHES, Pass
from graphstore.layout import GraphArrays
from graphstore.runtime.jit import unchecked
from graphstore.runtime.memory import Array, lazy_zeros

_NOTHING_WRITTEN = np.zeros(1, WRITTEN).item()
_compiled: dict[ShapeKernel, ShapeKernel] = {}
"""Each kernel without its check of types. Those are the same under all rules."""


class Found(NamedTuple):
    """The searches of one kind that found a match or ran out of budget, by transaction and then by rule."""

    search: str
    findings: Array  # FINDING[]
    by_hops: Array  # int64[findings, LEVELS]
    listed: Array  # LISTED[]
    groups: Array  # GROUP[], beside `listed`. It is empty unless the matches are groups
    edges: Array  # these two are as in `Findings`
    suppressed: Array


class Searcher:
    def __init__(
        self, name: str, rules: int, strategy: Strategy, index: FanIndex | PairIndex | None, own: Pass
    ) -> None:
        self._name, self._pass, self._strategy, self._index = name, own, strategy, index
        self._scratch, self._graph_size = None, (0, 0)
        self.findings = new_findings(rules, of_groups=SEARCHES[name].lists_groups)

    def search(self, graph: GraphArrays, work: Work, deadline_s: float) -> Found:
        """Search until no transaction or no room is left, or a little past the deadline.

        That is a time of `time.perf_counter`. The result is valid until the next call.
        """
        self._prepare(graph, work)
        kernel, position = self._pass.kernel, FINISHED
        memory = (self._index.arrays, self._scratch) if self._index else self._scratch
        if kernel not in _compiled:
            _compiled[kernel] = unchecked(kernel, graph, work, position, memory, self.findings)
        while True:
            position, old = _compiled[kernel](graph, work, position, memory, self.findings), self.findings
            found, listed, edges, *_ = old.written.item()
            parts = old.listed[:listed], old.groups[:listed], old.edges[:edges]
            if position != FINISHED:
                self._grow(parts)
            elif is_all_taken(work) or listed + edges >= ENOUGH_EDGES or time.perf_counter() > deadline_s:
                return Found(self._name, old.found[:found], old.by_hops[:found], *parts, old.suppressed)

    def forget_what_was_listed(self) -> None:
        """Call this if a result is thrown away, since its matches then begin no cooldown."""
        self.findings.quiet[:] = 0

    def _prepare(self, graph: GraphArrays, work: Work) -> None:
        if self._graph_size != (len(graph.accounts), len(graph.edges)):
            self._graph_size = len(graph.accounts), len(graph.edges)
            self._scratch = self._pass.new_scratch(graph, work.rules, self._strategy)
        if len(self.findings.found) < (searches := len(work.arrivals) * len(work.rules)):
            found, by_hops = lazy_zeros(2 * searches, FINDING), lazy_zeros((2 * searches, LEVELS), np.int64)
            self.findings = self.findings._replace(found=found, by_hops=by_hops)
        if found := self.findings.written["found"].item():
            self.findings.by_hops[:found] = 0
        self.findings.written[0] = _NOTHING_WRITTEN
        self.findings.suppressed.fill(0)

    def _grow(self, parts: Sequence[Array]) -> None:
        new = new_findings(0, 16 * len(self.findings.edges), SEARCHES[self._name].lists_groups)
        self.findings = self.findings._replace(listed=new.listed, groups=new.groups, edges=new.edges)
        for larger, part in zip((new.listed, new.groups, new.edges), parts, strict=True):
            larger[: len(part)] = part


def is_all_taken(work: Work) -> bool:
    return bool(work.counter.item() * work.run >= len(work.arrivals))


def merge(parts: Sequence[Found]) -> Found:
    """Put what several searchers have found into one result, in order. This overwrites the parts."""
    suppressed, offset = sum((part.suppressed for part in parts[1:]), parts[0].suppressed), 0
    if not (nonempty := [part for part in parts if len(part.findings)]):
        return parts[0]._replace(suppressed=suppressed)
    for part in nonempty:
        part.findings["start"] += offset
        part.findings["stop"] += offset
        offset += len(part.listed)
    findings = np.concatenate([part.findings for part in nonempty], dtype=FINDING, casting="no")
    order = np.lexsort((findings["rule"], findings["transaction"]))
    return Found(
        parts[0].search,
        findings.take(order),
        np.concatenate([part.by_hops for part in nonempty]).take(order, 0),
        np.concatenate([part.listed for part in nonempty], dtype=LISTED, casting="no"),
        np.concatenate([part.groups for part in nonempty], dtype=GROUP, casting="no"),
        np.concatenate([part.edges for part in nonempty]),
        suppressed,
    )
