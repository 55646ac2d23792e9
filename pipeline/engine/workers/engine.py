"""The engine whose window is on Ray's workers. This process, the reader, evaluates and builds alerts."""

import socket
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Iterator

import numpy as np
import pyarrow as pa

from graphstore.clock import Clock
from graphstore.runtime.memory import Array
from graphstore.store import NO_FIELDS
from pipeline.alerts.matches import merged
from pipeline.alerts.outcome import Outcome
from pipeline.common.memory_limit import Memory
from pipeline.common.terminal import counted
from pipeline.decoding.accounts import Accounts
from pipeline.engine.base import Deliver, Engine, Patience, SearchedRun, Size
from pipeline.engine.change import Change
from pipeline.engine.log.log import Log
from pipeline.engine.workers.dispatch import Dispatcher, Sent
from pipeline.engine.workers.pool import Call, WorkerPool
from pipeline.engine.workers.splits import Split
from pipeline.settings.config import Config

_STALE_S = 2
_NO_ROOM = "the log from which workers are restored is kept in memory while $TMPDIR takes no more"


class RayEngine(Engine):
    """An engine whose window is on Ray workers. Its constructor waits until every worker has started."""

    def __init__(self, config: Config, accounts: Accounts, pool: WorkerPool, split: Split) -> None:
        super().__init__(config, accounts, Clock(config.retention_us))
        self._log = log = Log(None, lambda error: pool.warn(f"{_NO_ROOM}: {error}"))
        log.must_stay_whole = True
        self._pool, self._dispatcher = pool, Dispatcher(self, pool, split, log)
        self.workers = pool.statistics
        self._dispatcher.begin_again()

    def process(
        self,
        batch: pa.RecordBatch,
        meanwhile: Callable[[], None] | None = None,
        patience: Patience | None = None,
    ) -> Outcome:
        """Do as `Engine.process` does. Workers take nothing back, so a batch is never cut short."""
        sent = self._send(batch, searching=True)
        if meanwhile:
            meanwhile()
        return self._collect(sent, Outcome(len(batch)))

    def process_all(
        self, batches: Iterable[pa.RecordBatch], deliver: Deliver, *, with_matches: bool = False
    ) -> None:
        in_flight: deque[tuple[pa.RecordBatch, float, list[Sent]]] = deque()

        def land_all_but(left: int) -> None:
            while len(in_flight) > left:
                batch, began, sent = in_flight.popleft()
                outcome = Outcome(len(batch), matches=[] if with_matches else None)
                deliver(batch, self._collect(sent, outcome), began)

        for batch in batches:
            in_flight.append((batch, time.perf_counter(), self._send(batch, searching=True)))
            land_all_but(self._dispatcher.split.depth - 1)
        land_all_but(0)

    def insert(self, batch: pa.RecordBatch) -> None:
        self._collect(self._send(batch, searching=False), Outcome(len(batch)))

    def keep_log(self, log: Log, *, has_window: bool) -> None:
        """Do as `Engine.keep_log` does, and restore workers from the new log from now on."""
        log.must_stay_whole, position = True, self._dispatcher.log.positions["transactions"]
        super().keep_log(log, has_window=has_window)
        self._pool.renumber(position, log.positions["transactions"])
        self._dispatcher.log = log

    def note_changed(self, account_ids: Collection[str]) -> None:
        ask, rewrites = self._dispatcher.ask, {}
        found = ask(dict.fromkeys(range(len(self._pool)), Call("edges_of", (account_ids,))))
        for worker, (edges, rows) in found.items():
            if len(edges):
                # A replacement has other edge numbers, and is evaluated with the new attributes anyway.
                rewrites[worker] = Call("rewrite", (edges, self.values_of_held(rows)), instead=Call("usage"))
        ask(rewrites)

    def held(self) -> Iterator[pa.RecordBatch]:
        return self._dispatcher.held()

    def holds(self, batch: pa.RecordBatch, now_us: Array | None = None, compared: Array = NO_FIELDS) -> Array:
        return self._dispatcher.holds(batch, now_us, compared)

    def with_ids(self, ids: pa.Array) -> pa.RecordBatch:
        return self._dispatcher.with_ids(ids)

    def measure(self) -> Size:
        """Count what the workers hold.

        Idle workers are asked anew, so one that has died is replaced before the next batch needs it.
        """
        if not self._pool.earliest and time.monotonic() - self._dispatcher.answered_at > _STALE_S:
            self._dispatcher.refresh_usage()
        usages, total = [statistics.usage for statistics in self.workers], self._dispatcher.split.total
        return Size(total(each.transactions for each in usages), total(each.accounts for each in usages))

    @property
    def arrangement(self) -> str:
        return f"{counted(len(self.workers), 'worker')}, {self._dispatcher.split.words}"

    @property
    def memory(self) -> Memory:
        """Return the memory use of the fullest machine, with the reader and the workers on it added up."""
        here = socket.gethostname()
        used, limits = Counter({here: self.cap.used()}), {here: self.cap.limit}
        for usage in (statistics.usage for statistics in self.workers if statistics.usage.limit):
            used[usage.machine] += usage.resident
            limits.setdefault(usage.machine, usage.limit)
        fullest = max(limits, key=lambda machine: used[machine] / limits[machine])
        beside = self._sizes_beside_the_window if fullest == here else (0, 0)
        return Memory(used[fullest], limits[fullest], fullest, *beside)

    def _drop_window(self) -> None:
        self._pool.dismiss()

    def _change_window(self, change: Change) -> None:
        self._dispatcher.begin_again()

    def _send(self, batch: pa.RecordBatch, *, searching: bool) -> list[Sent]:
        if not len(batch):
            return []
        dispatcher, workers, sent = self._dispatcher, self._dispatcher.turn_to(batch), []
        for start, run, retracting, replaced in self.runs(batch):
            if replaced:
                sent.append(dispatcher.retract(replaced, workers)._replace(is_for_a_replacement=True))
            if not retracting:
                sent.append(dispatcher.insert(run, start, workers, searching))
            elif len(run):
                sent.append(dispatcher.retract(run, workers))
        return sent

    def _collect(self, sent: list[Sent], outcome: Outcome) -> Outcome:
        """Wait for a batch's jobs. Batches must be collected in the order in which they were sent."""
        for job, places, delays_us, evaluation, awaited, is_for_a_replacement in sent:
            replies = awaited or self._dispatcher.replies(job)
            changed = np.isin(places, np.concatenate([reply.changed for reply in replies]), kind="table")
            if is_for_a_replacement:
                outcome.replaced += int(changed.sum())
            elif delays_us is None:
                outcome.count_retractions(changed)
            else:
                outcome.count_arrivals(changed, delays_us, self.config.settings.input.lateness_us)
            shares = {share: found for reply in replies for share, found in reply.matches.items()}
            parts = [part for found in shares.values() for part in found]
            by_search = ([part for part in parts if part.search == search] for search in self.tables.searches)
            if evaluation:
                run = SearchedRun(
                    evaluation, int(places[0]), changed, evaluation.batch["time_us"].to_numpy() + delays_us
                )
                for matches in self.candidates(map(merged, filter(None, by_search)), run, outcome):
                    self._report(self._admitted(matches), outcome)
            self.cooldowns.table.sweep(job.start.stream_time_us)
        return outcome
