"""The engine whose window is in this process."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from detectors.pathenum.strategy import AUTO, Strategy
from graphstore.runtime.jit import available_cores
from graphstore.runtime.memory import Array
from pipeline.alerts.matches import Matches
from pipeline.alerts.outcome import Outcome
from pipeline.common.terminal import counted
from pipeline.decoding.accounts import Accounts
from pipeline.decoding.batches import runs_of
from pipeline.engine.base import Deliver, Engine, Size
from pipeline.engine.window import Window
from pipeline.settings.config import Config

_READ_AT_ONCE = 1 << 14
_WORTH_OVERLAPPING = 512


class LocalEngine(Engine):
    def __init__(
        self,
        config: Config,
        threads: int | None = None,
        accounts: Accounts | None = None,
        strategy: Strategy = AUTO,
    ) -> None:
        self._threads = threads or available_cores()
        self.window = Window(self._threads, strategy)
        super().__init__(config, accounts, self.window.store.clock)

    def process(self, batch: pa.RecordBatch, meanwhile: Callable[[], None] | None = None) -> Outcome:
        overlap = self._threads > 1 and len(batch) >= _WORTH_OVERLAPPING
        return self._search(batch, meanwhile if overlap else None)()

    def process_all(self, batches: Iterable[pa.RecordBatch], deliver: Deliver) -> None:
        """With several threads, a batch's alerts are built and delivered during the next search."""

        def conclude(batch: pa.RecordBatch, began: float, finish: Callable[[], Outcome]) -> None:
            deliver(batch, finish(), began)

        undelivered = None
        for batch in batches:
            undelivered = partial(conclude, batch, time.perf_counter(), self._search(batch, undelivered))
            if self._threads == 1:
                undelivered()
                undelivered = None
        if undelivered:
            undelivered()

    def insert(self, batch: pa.RecordBatch) -> None:
        for _run in self._store(batch, Outcome(len(batch)), searching=False):
            pass

    def adopt(self, config: Config, accounts: Accounts) -> None:
        """What is held is evaluated again only if the expressions or the attributes are other than before."""
        holding = self.window.store.edge_count > 0
        columns = self.tables.columns if holding and accounts is self.accounts else None
        super().adopt(config, accounts)
        self.window.adopt(self.tables, config.retention_us, keep_values=self.tables.columns == columns)
        if holding and self.tables.columns and self.tables.columns != columns:
            self._evaluate_again(self.window.store.held())

    def note_changed(self, account_ids: Collection[str]) -> None:
        self._evaluate_again(self.window.edges_of(account_ids))

    def held(self) -> Iterator[pa.RecordBatch]:
        return map(self.window.read, _parts(self.window.store.held()))

    @property
    def size(self) -> Size:
        return Size(self.window.store.edge_count, self.window.store.account_count)

    @property
    def arrangement(self) -> str:
        return f"one process of {counted(self._threads, 'thread')}"

    @property
    def steps(self) -> dict[str, int]:
        """Search steps taken under each rule since the rules were adopted."""
        return dict(zip((rule.name for rule in self.config.rules), self.window.finder.steps, strict=True))

    def replace_dead_workers(self) -> None:
        """It has no workers."""

    def close(self) -> None:
        """It holds nothing but memory."""

    def _search(self, batch: pa.RecordBatch, meanwhile: Callable[[], None] | None) -> Callable[[], Outcome]:
        """Search a batch, and return a function that builds its alerts, perhaps during the next search."""
        outcome, unreported = Outcome(len(batch)), list[Matches]()

        def finish() -> Outcome:
            if unreported:
                self._report(unreported.pop(), outcome)
            return outcome

        for start, arrivals in self._store(batch, outcome, searching=True):
            for matches in self.window.search(arrivals, start + np.arange(len(arrivals)), meanwhile):
                finish()
                unreported.append(matches)
            meanwhile = None
        if meanwhile:
            meanwhile()
        return finish

    def _store(
        self, batch: pa.RecordBatch, outcome: Outcome, *, searching: bool
    ) -> Iterator[tuple[int, Array]]:
        """Store a batch in runs between its retractions, and yield each run's start and its ARRIVALs."""
        for start, run, retracting in runs_of(self.prepared(batch)):
            if retracting:
                outcome.count_retractions(self.window.remove(run))
            else:
                values = self.diagnosed(run, searching).values(self.tables.columns)
                arrivals = self.window.insert(run, values, self.compared)
                delays_us = arrivals["stream_time_us"] - run["time_us"].to_numpy()
                stored = arrivals["edge"] != 0
                outcome.count_arrivals(stored, delays_us, self.config.settings.input.lateness_us)
                yield start, arrivals

    def _evaluate_again(self, edges: Array) -> None:
        for some in _parts(edges) if self.tables.columns else ():
            self.window.rewrite(some, self.values_of_held(self.window.read(some)))


def _parts(edges: Array) -> Iterator[Array]:
    return (edges[start : start + _READ_AT_ONCE] for start in range(0, len(edges), _READ_AT_ONCE))
