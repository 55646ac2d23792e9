"""Turning batches into jobs for the workers, such that together they do what one store would."""

import time
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from detectors.rules.edge_columns import Values
from graphstore.runtime.memory import Array
from graphstore.store import NO_FIELDS
from pipeline.decoding.batches import deserialized, is_held
from pipeline.decoding.evaluation import Evaluation
from pipeline.engine.base import Engine
from pipeline.engine.log.log import Log
from pipeline.engine.redeliveries import meets_its_equal
from pipeline.engine.workers.packed_batches import in_store_columns, packed, with_places
from pipeline.engine.workers.pool import Call, Job, WorkerPool
from pipeline.engine.workers.requests import Moment, Reply, Shares, source_digest
from pipeline.engine.workers.splits import Split

_SHARE_S = 0.1
"""Seconds of searching to aim for in a share, since each share costs some milliseconds."""
_MOST_SHARES_EACH = 16
_NO_VALUES = Values([], [], [])

_batch_numbers = count()


class Sent(NamedTuple):
    job: Job
    places: Array  # what the replies call the run's rows
    delays_us: Array | None  # how far each came behind stream time; None for retractions
    evaluation: Evaluation | None = None  # of transactions that are searched
    replies: list[Reply] | None = None  # if they had to be waited for at once
    is_for_a_replacement: bool = False  # of retractions that stand for no row of the batch


class Dispatcher:
    """Sends batches to the workers, and advances the engine's clock as it does so.

    It also fills the log from which the workers' windows are restored.
    """

    def __init__(self, engine: Engine, pool: WorkerPool, split: Split, log: Log) -> None:
        self._engine, self._pool, self.split, self.log = engine, pool, split, log
        self._digest = source_digest()
        self.answered_at = 0.0
        """The `time.monotonic()` at which workers last said what they hold."""
        self._search_s = 0.0  # for one transaction, lately

    def begin_again(self) -> None:
        """Rebuild every worker's window, under the engine's current rules."""
        before, self.split = self.split, self.split.under(self._engine.config)
        if self.split is not before:
            self._pool.warn(f"the rules have another `same`, so the workers go on, {self.split.words}")
        self._pool.reset(self._restoring)
        self.refresh_usage()

    def refresh_usage(self) -> None:
        """Ask every worker what it holds. As with any job, one that has died is replaced."""
        for worker, usage in self.ask(dict.fromkeys(self.split.everyone, Call("usage"))).items():
            self._pool.statistics[worker].usage = usage
        self.answered_at = time.monotonic()

    def turn_to(self, batch: pa.RecordBatch) -> range:
        """Return the workers that are to get the next batch."""
        return self.split.turn_to(batch, partial(self.log.count, "transactions", self._now.horizon_us))

    def insert(self, run: pa.RecordBatch, first_place: int, workers: range, searching: bool) -> Sent:
        start, times_us, arriving = self._now, run["time_us"].to_numpy(), self._engine.arriving(run)
        places, now_us = first_place + np.arange(len(run)), self._engine.clock.stream_times_after(times_us)
        run, evaluation = arriving.rows, arriving.evaluation
        rows, values = in_store_columns(run), evaluation.values(self._engine.tables.columns)
        placed, everything = with_places(rows, places, now_us), Shares(1, range(searching))
        compared = self._engine.compared
        if (owners := self.split.owners(run, evaluation)) is not None:
            new, calls = ~self._engine.redelivered(run, now_us), {}  # So the log lacks them, as shards do.
            for worker in workers:
                own = np.flatnonzero(new & (owners == worker))
                shard = packed(placed.take(own), values.take(own), compared)
                calls[worker] = Call("insert", (start, shard, everything))
            rows = rows.filter(new)
        elif searching and len(workers) > 1:
            calls = self._sharing(start, packed(placed, values, compared), len(run))
        else:
            calls = dict.fromkeys(
                workers, Call("insert", (start, packed(placed, values, compared), everything))
            )
        self._engine.clock.advance(int(now_us[-1]))
        self._engine.keep(arriving, searched=searching)
        return Sent(
            self._submit(start, rows, calls), places, now_us - times_us, evaluation if searching else None
        )

    def retract(self, run: pa.RecordBatch, workers: range) -> Sent:
        """Send retractions to all these workers, since one may lack the fields that would choose its shard.

        With a history it waits for their replies, so that what was removed leaves that before it is read
        again.
        """
        start, places = self._now, np.arange(len(run))
        rows = in_store_columns(run, exact=meets_its_equal(run, self.holds(run), self._engine.clock))
        calls = dict.fromkeys(workers, Call("retract", (start, packed(rows, _NO_VALUES))))
        job = self._submit(start, rows, calls)
        if not self._engine.history or is_held(run):
            return Sent(job, places, None)
        replies = self.replies(job)
        removed = [deserialized(reply.removed) for reply in replies]
        self._engine.note_retracted(pa.concat_batches(self.split.different(removed)))
        return Sent(job, places, None, replies=replies)

    def replies(self, job: Job) -> list[Reply]:
        replies: dict[int, Reply] = self._pool.answers(job)
        for worker, reply in replies.items():
            statistics = self._pool.statistics[worker]
            statistics.searched += reply.searched
            statistics.busy_s += reply.busy_s
            statistics.usage = reply.usage
        self.answered_at = time.monotonic()
        if searched := sum(reply.searched for reply in replies.values()):
            lately_s = sum(reply.search_s for reply in replies.values()) / searched
            self._search_s = max(lately_s, self._search_s / 2)
        return list(replies.values())

    def ask(self, calls: Mapping[int, Call]) -> dict[int, Any]:
        """Return the workers' answers to these calls, once each has done all that it was sent before."""
        return self._pool.answers(
            self._pool.submit(Job(self._now, self.log.positions["transactions"], calls))
        )

    def held(self) -> Iterator[pa.RecordBatch]:
        return self._window_at(self._now)

    def holds(self, run: pa.RecordBatch, now_us: Array | None = None, compared: Array = NO_FIELDS) -> Array:
        """Mark the rows that equal a transaction on any worker."""

        def ask(workers: Iterable[int]) -> Array:
            call = Call("holds", (self._now, packed(in_store_columns(run), _NO_VALUES, compared), now_us))
            return np.asarray(np.any(list(self.ask(dict.fromkeys(workers, call)).values()), 0))

        return self.split.held(run, now_us, compared, ask)

    def with_ids(self, ids: pa.Array) -> pa.RecordBatch:
        """Return the transactions on any worker that have one of some different ids."""

        def ask(workers: Iterable[int]) -> pa.RecordBatch:
            answers = self.ask(dict.fromkeys(workers, Call("with_ids", (self._now, ids.to_pylist()))))
            return pa.concat_batches(list(map(deserialized, answers.values())))

        return self.split.with_ids(ids, ask)

    @property
    def _now(self) -> Moment:
        clock = self._engine.clock
        return Moment(self.log.positions["transactions"], clock.stream_time_us, clock.horizon_us)

    def _submit(self, start: Moment, rows: pa.RecordBatch, calls: Mapping[int, Call]) -> Job:
        self.split.note(rows, self._engine.compared)
        self._engine.log_transactions(rows, (self._pool.earliest or start).horizon_us)
        return self._pool.submit(Job(start, self.log.positions["transactions"], calls))

    def _sharing(self, start: Moment, packed_batch: Any, rows: int) -> dict[int, Call]:
        """Return the call for each worker that stores a batch and searches a share of it.

        Each worker has one share of its own, and if the searches are heavy there are more to take.

        Nobody knows which shares a dead worker took, so its replacement searches them all.
        """
        size, number = len(self._pool), next(_batch_numbers)
        total = int(np.clip(rows * self._search_s / _SHARE_S, size, size * _MOST_SHARES_EACH))
        counter = self._pool.counter if total > size else None
        instead = Call("insert", (start, packed_batch, Shares(total, range(total))))
        shares = {worker: Shares(total, [worker], counter, size, number) for worker in range(size)}
        return {worker: Call("insert", (start, packed_batch, own), instead) for worker, own in shares.items()}

    def _window_at(self, moment: Moment) -> Iterator[pa.RecordBatch]:
        """Yield the transactions that were in the window at that moment, and the retractions among them."""
        for rows in self.log.read("transactions", moment.horizon_us, moment.position):
            wanted = pc.or_(pc.greater_equal(rows["time_us"], moment.horizon_us), rows["retracted"])
            if len(rows := rows.filter(wanted)):
                yield rows

    def _restoring(self, worker: int, moment: Moment) -> Iterator[Call]:
        engine = self._engine
        yield Call("begin", (self._digest, engine.tables, engine.config.retention_us, moment))
        for rows in self._window_at(moment):
            evaluation = engine.evaluation_of_held(rows)
            values = evaluation.values(engine.tables.columns)
            if (owners := self.split.owners(rows, evaluation)) is not None:
                own = np.flatnonzero((owners == worker) | rows["retracted"].to_numpy(zero_copy_only=False))
                rows, values = rows.take(own), values.take(own)
            yield Call("load", (packed(rows, values, engine.compared),))
