"""The engine whose window is in this process."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from detectors.cooldowns.table import NO_COOLDOWNS
from detectors.pathenum.strategy import AUTO, Strategy
from graphstore.runtime.jit import available_cores
from graphstore.runtime.memory import Array
from pipeline.alerts.matches import Matches
from pipeline.alerts.outcome import Outcome
from pipeline.common.terminal import counted
from pipeline.decoding.accounts import Accounts
from pipeline.decoding.batches import runs_of, to_store
from pipeline.engine.base import Deliver, Engine, Size
from pipeline.engine.change import Change
from pipeline.engine.log.kinds import COLUMNS
from pipeline.engine.redeliveries import meets_its_equal
from pipeline.engine.window import Window
from pipeline.settings.config import Config

_READ_AT_ONCE = 1 << 14
_WORTH_OVERLAPPING = 512
_LOGGED = set(COLUMNS["transactions"].names) - {"exact"}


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
        self.window.adopt(self.tables, config.retention_us)

    def process(self, batch: pa.RecordBatch, meanwhile: Callable[[], None] | None = None) -> Outcome:
        overlap = self._threads > 1 and len(batch) >= _WORTH_OVERLAPPING
        return self._search(batch, Outcome(len(batch)), meanwhile if overlap else None)()

    def process_all(
        self, batches: Iterable[pa.RecordBatch], deliver: Deliver, *, with_matches: bool = False
    ) -> None:
        """With several threads, a batch's alerts are built and delivered during the next search."""

        def conclude(batch: pa.RecordBatch, began: float, finish: Callable[[], Outcome]) -> None:
            deliver(batch, finish(), began)

        undelivered = None
        for batch in batches:
            began, outcome = time.perf_counter(), Outcome(len(batch), matches=[] if with_matches else None)
            undelivered = partial(conclude, batch, began, self._search(batch, outcome, undelivered))
            if self._threads == 1:
                undelivered()
                undelivered = None
        if undelivered:
            undelivered()

    def insert(self, batch: pa.RecordBatch) -> None:
        for _run in self._store(batch, Outcome(len(batch)), searching=False):
            pass

    def note_changed(self, account_ids: Collection[str]) -> None:
        self._evaluate_again(self.window.edges_of(account_ids))

    def held(self) -> Iterator[pa.RecordBatch]:
        return map(self.window.read, _parts(self.window.store.held()))

    def holds(self, batch: pa.RecordBatch) -> Array:
        return self.window.store.holds(to_store(batch))

    def measure(self) -> Size:
        return Size(self.window.store.edge_count, self.window.store.account_count)

    @property
    def arrangement(self) -> str:
        return f"one process of {counted(self._threads, 'thread')}"

    @property
    def steps(self) -> dict[str, int]:
        """Search steps taken under each rule since the rules were adopted."""
        return dict(zip((rule.name for rule in self.config.rules), self.window.finder.steps, strict=True))

    def _drop_window(self) -> None:
        self.window = Window(1)

    def _change_window(self, change: Change) -> None:
        self.window.adopt(self.tables, self.config.retention_us, change.keeps_values, change.keeps_fan_index)
        if self.tables.columns and not change.keeps_values:
            self._evaluate_again(self.window.store.in_memory())

    def _search(
        self, batch: pa.RecordBatch, outcome: Outcome, meanwhile: Callable[[], None] | None
    ) -> Callable[[], Outcome]:
        """Search a batch, and return a function that builds its alerts, perhaps during the next search."""
        unreported = list[Matches]()

        def finish() -> Outcome:
            if unreported:
                self._report(unreported.pop(), outcome)
            return outcome

        for start, arrivals in self._store(batch, outcome, searching=True):
            positions, table = start + np.arange(len(arrivals)), self.cooldowns.table
            asked = table if outcome.matches is None else NO_COOLDOWNS
            for matches in self.window.search(arrivals, positions, meanwhile, cooldowns=asked):
                finish()
                unreported.append(self._admitted(matches))
            table.sweep(self.clock.stream_time_us)
            meanwhile = None
        if meanwhile:
            meanwhile()
        return finish

    def _store(
        self, batch: pa.RecordBatch, outcome: Outcome, *, searching: bool
    ) -> Iterator[tuple[int, Array]]:
        """Store a batch in runs between its retractions, and yield each run's start and its ARRIVALs."""
        batch, exact = self.prepared(batch), None
        for start, run, retracting in runs_of(batch):
            if retracting:
                if self._log:
                    exact = np.zeros(len(batch), np.bool_) if exact is None else exact
                    exact[start : start + len(run)] = meets_its_equal(run, self.holds(run), self.clock)
                outcome.count_retractions(self.window.remove(run))
            else:
                values = self.diagnosed(run, searching).values(self.tables.columns)
                arrivals = self.window.insert(run, values, self.compared)
                delays_us = arrivals["stream_time_us"] - run["time_us"].to_numpy()
                stored = arrivals["edge"] != 0
                outcome.count_arrivals(stored, delays_us, self.config.settings.input.lateness_us)
                yield start, arrivals
        if self._log:
            rows = batch.select([name for name in batch.schema.names if name in _LOGGED])
            rows = rows if exact is None else rows.append_column("exact", pa.array(exact))
            self.log_transactions(rows, self.clock.horizon_us)

    def _evaluate_again(self, edges: Array) -> None:
        for some in _parts(edges) if self.tables.columns else ():
            self.window.rewrite(some, self.values_of_held(self.window.read(some)))


def _parts(edges: Array) -> Iterator[Array]:
    return (edges[start : start + _READ_AT_ONCE] for start in range(0, len(edges), _READ_AT_ONCE))
