"""Path queries: counted, or listed lazily, shortest first."""

import math
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from detectors.path_queries.kernel import QUESTION, Stage, do_stage
from detectors.pathenum.findings import new_findings
from detectors.pathenum.scratch import CHOSEN, ROW_LANES, START, is_large_enough, new_scratch
from detectors.pathenum.strategy import AUTO, Method, Strategy
from detectors.rules.edge_columns import EdgeColumns
from detectors.rules.layout import NONE, UNLIMITED
from detectors.rules.rule import MAX_HOPS, Rule
from detectors.rules.tables import Tables
from graphstore.layout import BEGINNING, IN, OUT
from graphstore.runtime.jit import unchecked
from graphstore.runtime.memory import Array
from graphstore.store import Store

_SLICE_STEPS = 1 << 21
"""Some milliseconds of work. Python sees Ctrl-C between slices."""
_LISTING_STEPS = 1 << 14
_LISTING_EDGES = 1 << 26
_BLOCK_NUMBERS = 1 << 18
_SHARED_FROM_WALKS = 2e7
_SHARED_FROM_EDGES = 50_000
_SHARES_PER_THREAD = 8


class PathQuery(NamedTuple):
    start: int  # account numbers
    goal: int
    max_hops: int
    min_hops: int = 1
    strategy: Strategy = AUTO
    out_of_order_view: bool = False
    """Whether the store's edges can be more than the rule's window apart."""
    earliest_us: int = BEGINNING
    max_steps: int | None = None
    """Past so many steps, OutOfStepsError is raised. It is for one thread only."""


@dataclass
class LengthReport:
    """How the paths of one length were found."""

    hops: int
    index_nodes: int
    index_edges: int
    index_s: float  # 0 where an earlier length's index served
    plan: str
    quick_estimate: float  # NaN where the optimizer did without
    walks: float
    plan_s: float
    search_s: float = 0
    paths: int = 0


class TooManyError(Exception):
    """One path of accounts has more combinations of transactions than can be counted or listed."""


class OutOfStepsError(Exception):
    """A query has used up its `max_steps`. The paths that it has given are right, and there may be more."""


class _Worker:
    """What one thread needs to carry out a plan."""

    def __init__(self, store: Store, edge_columns: EdgeColumns, rule: Array) -> None:
        self._store, self._edge_columns = store, edge_columns
        self.steps_left: int | None = None
        self.question = np.zeros(1, QUESTION)
        self.scratch = new_scratch(len(store.graph.accounts), len(store.graph.edges), rule, AUTO)
        self.findings = new_findings(1, _LISTING_EDGES)
        arguments = self.question, store.graph, edge_columns.filters(), self.scratch, self.findings
        self._kernel = unchecked(do_stage, 0, *arguments)

    def fits_the_store(self) -> bool:
        return is_large_enough(self.scratch, self._store.graph)

    def do(self, stage: Stage) -> bool:
        self.question["budget"] = UNLIMITED if self.steps_left is None else self.steps_left
        graph, filters = self._store.graph, self._edge_columns.filters()
        result = self._kernel(int(stage), self.question, graph, filters, self.scratch, self.findings)
        if self.steps_left is not None:
            self.steps_left = self.findings.tally["steps_left"].item()
        return result

    def check_steps(self, is_done: bool) -> None:
        """Raise OutOfStepsError if the last stage was cut short by a limit on the steps."""
        if self.steps_left is not None and not (
            self.findings.tally["complete"].item() and (is_done or self.steps_left > 0)
        ):
            raise OutOfStepsError

    def slices(self, steps: int) -> Iterator[int]:
        """Carry out the plan in slices of this many steps, and yield the number of paths after each."""
        self.question["steps"], stage, done = steps, Stage.BEGIN, False
        while not done:
            done, stage = self.do(stage), Stage.RESUME
            _steps_left, _reserve, paths, _listed, _before, complete, _now_us = self.findings.tally.item()
            if not complete and self.steps_left is None:
                raise TooManyError(f"there are more than {UNLIMITED:,} combinations of transactions")
            yield paths
            self.check_steps(done)


class PathSearch:
    """Answers one path query at a time, under the filters of one rule, which is named by its number.

    The rule's hops and limits are ignored. The store may change between queries.
    """

    def __init__(self, store: Store, edge_columns: EdgeColumns, max_hops: int, rule: int = 0) -> None:
        self._rule = edge_columns.tables.rules[edge_columns.tables.rules["number"] == rule]
        self._rule["max_hops"], self._rule["every_ring"], self._rule["max_listed"] = max_hops, False, 0
        # A path has no new transaction to compare each edge with, so `same` is checked on the whole path.
        self._rule["has_path_filters"] |= self._rule["same"] != NONE
        self._new_worker = partial(_Worker, store, edge_columns, self._rule)
        self._own, self._helpers = self._new_worker(), list[_Worker]()
        self.reports: list[LengthReport] = []
        """Of the latest question."""

    def count(self, question: PathQuery, threads: int = 1) -> int:
        self._ask(question, listed=0)
        index_s = self._index(question.max_hops)
        shortest = max(question.min_hops, int(self._own.scratch.index.nodes["to_end"][START, OUT]))
        for hops in range(shortest, question.max_hops + 1) if index_s else ():
            report = self._plan(hops, question.strategy, index_s if index_s and hops == shortest else 0)
            unknown = math.isnan(report.walks) and math.isnan(report.quick_estimate)
            large = unknown and hops > 4 and report.index_edges > _SHARED_FROM_EDGES
            heavy = large or report.walks > _SHARED_FROM_WALKS
            started, shared = time.perf_counter(), threads > 1 and heavy
            report.paths = self._count_shared(threads) if shared else sum(self._own.slices(_SLICE_STEPS))
            report.search_s = time.perf_counter() - started
        return sum(report.paths for report in self.reports)

    def blocks(self, question: PathQuery, limit: int | None) -> Iterator[Array]:
        """Yield arrays of paths of one length, as account numbers less 1. The rule must have no filters."""
        self._ask(question, listed=0)
        own = self._own
        for report, left in self._deepen(question, limit):
            width, slices = report.hops + 1, own.slices(_SLICE_STEPS)
            spill = max(question.strategy.chunk, report.index_nodes) * width + ROW_LANES
            while report.paths < left:
                own.findings.written["enough"] = enough = min(_BLOCK_NUMBERS, (left - report.paths) * width)
                own.findings = own.findings._replace(block=(block := np.empty(enough + spill, np.int32)))
                if (rows := next(slices, None)) is None:
                    break
                if rows := min(rows, left - report.paths):
                    report.paths += rows
                    filled = block[: rows * width].reshape(rows, width)
                    yield filled if 2 * filled.size > enough else filled.copy()

    def listings(self, question: PathQuery, limit: int | None) -> Iterator[tuple[Array, Array]]:
        """Yield paths as LISTED records with their edges. Each pair is valid until the next is asked for."""
        self._ask(question, listed=UNLIMITED)
        findings, rule = self._own.findings, self._own.scratch.walker.rule
        for report, left in self._deepen(question, limit):
            started, rule["max_listed"] = time.perf_counter(), left
            for _paths in self._own.slices(_LISTING_STEPS):
                _found, listed, edges, *_ = findings.written.item()
                if edges > len(findings.edges):
                    raise TooManyError(
                        "one path of accounts has too many combinations of transactions to list"
                    )
                report.paths += listed
                report.search_s += time.perf_counter() - started
                if listed:
                    yield findings.listed[:listed], findings.edges[:edges]
                if report.paths == left:
                    break
                started, rule["max_listed"] = time.perf_counter(), left - report.paths

    def _ask(self, question: PathQuery, listed: int) -> None:
        if not self._own.fits_the_store():
            self._own, self._helpers = self._new_worker(), []
        own, self.reports = self._own, []
        own.question[0] = (
            question.start,
            question.goal,
            question.out_of_order_view,
            question.earliest_us,
            0,
            0,
            0,
        )
        own.steps_left = question.max_steps
        own.scratch.walker.plan["strategy"] = tuple(question.strategy)
        own.scratch.walker.rule[:] = self._rule
        own.scratch.walker.rule["max_listed"] = listed
        own.findings = own.findings._replace(block=np.empty(0, np.int32))

    def _index(self, hops: int) -> float | None:
        """Build the index, and return how long that took, or None if no path has this few hops."""
        started, self._own.question["length"] = time.perf_counter(), hops
        has_path = self._own.do(Stage.INDEX)
        self._own.check_steps(is_done=True)
        return time.perf_counter() - started if has_path else None

    def _plan(self, hops: int, strategy: Strategy, index_s: float) -> LengthReport:
        scratch = self._own.scratch
        started, self._own.question["length"] = time.perf_counter(), hops
        scratch.walker.plan["strategy"] = tuple(strategy)
        self._own.do(Stage.PLAN)
        plan, state = scratch.walker.plan[0], scratch.index.state[0]
        words = f"depth first from the {'target' if plan['side'] == IN else 'source'}"
        if cut := plan["cut"]:
            words = f"join of {cut} and {hops - cut} hops"
        size = int(state["nodes"][OUT]), int(state["edges"])
        estimates = float(plan["quick_estimate"]), float(plan["walks"])
        plan_s = time.perf_counter() - started
        self.reports.append(LengthReport(hops, *size, index_s, words, *estimates, plan_s))
        return self.reports[-1]

    def _deepen(self, question: PathQuery, limit: int | None) -> Iterator[tuple[LengthReport, int]]:
        """Plan each length on an index of its own, so that the first paths never pay for the longest.

        Gives the length's report, and how many paths are still wanted.
        """
        strategy, left = question.strategy, UNLIMITED if limit is None else limit
        for hops in range(question.min_hops, question.max_hops + 1):
            if strategy.method == Method.AUTO and left <= strategy.threshold:
                strategy = strategy._replace(method=Method.FORWARD)
            if left and (index_s := self._index(hops)):
                yield (report := self._plan(hops, strategy, index_s)), left
                left -= report.paths

    def _count_shared(self, threads: int) -> int:
        """Each thread takes shares of the plan, with a walker of its own on the one index."""
        self._helpers += [self._new_worker() for _ in range(threads - len(self._helpers))]
        shares, stopped = iter(range(threads * _SHARES_PER_THREAD)), threading.Event()
        own = self._own.scratch

        def count(worker: _Worker) -> int:
            worker.question[:], worker.scratch.walker.rule[:] = self._own.question, own.walker.rule
            worker.scratch = worker.scratch._replace(index=own.index, bounds=own.bounds)
            plan, total = worker.scratch.walker.plan, 0
            for name in CHOSEN:
                plan[name] = own.walker.plan[name]
            for share in shares:
                plan["share"], plan["shares"] = share, threads * _SHARES_PER_THREAD
                total += sum(takewhile(lambda _paths: not stopped.is_set(), worker.slices(_SLICE_STEPS)))
            return total

        with ThreadPoolExecutor(threads, "count") as pool:
            try:
                return sum(pool.map(count, self._helpers[:threads]))
            finally:
                stopped.set()


def unfiltered_search(store: Store) -> PathSearch:
    return PathSearch(store, EdgeColumns(Tables([Rule(name="paths", max_hops=MAX_HOPS)], 0)), MAX_HOPS)
