"""From the runs of a stream to jobs for the workers, such that together they do what one store would."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from detectors.facts import Values
from graphstore.memory import Array
from pipeline.engine import Engine
from pipeline.workers.crew import Call, Crew, Job
from pipeline.workers.history import History
from pipeline.workers.orders import Moment, Reply, Shares, source_digest
from pipeline.workers.parcels import packed, repeats, travelling, with_places
from pipeline.workers.splits import Split

_SHARE_S = 0.1
"""A further share costs some milliseconds, for its ticket and its findings, so it is to take this long."""
_MOST_SHARES_EACH = 16
_NO_VALUES = Values([], [], [])

_batch_numbers = count()


class Sent(NamedTuple):
    job: Job
    places: Array  # what the replies call the run's rows
    delays_us: Array | None  # how far each came behind stream time; None for retractions


class Dispatcher:
    """It advances the engine's clock, and keeps the history from which windows are restored."""

    def __init__(self, engine: Engine, crew: Crew, split: Split) -> None:
        self._engine, self._crew, self.split = engine, crew, split
        self._history, self._digest = History(crew.warn), source_digest()
        self._search_s = 0.0  # for one transaction, lately

    def begin_again(self) -> None:
        """Make every worker's window anew, under the engine's rules as they are now."""
        before, self.split = self.split, self.split.under(self._engine.config)
        if self.split is not before:
            self._crew.warn(f"the rules have another `same`, so the workers go on, {self.split.words}")
        self._crew.reset(self._restoring)
        self.refresh_usage()

    def refresh_usage(self) -> None:
        """Ask every worker what it holds. As with any job, one that has died is replaced."""
        for worker, usage in self.ask(dict.fromkeys(self.split.everyone, Call("usage"))).items():
            self._crew.figures[worker].usage = usage

    def turn_to(self, batch: pa.RecordBatch) -> range:
        """The workers that are to have the runs of the next batch."""
        self._history.forget_before((self._crew.earliest or self._now).horizon_us)
        return self.split.turn_to(batch, partial(self._history.rows_before, self._now))

    def insert(self, run: pa.RecordBatch, first_place: int, workers: range, searching: bool) -> Sent:
        start, times_us, evaluation = self._now, run["time_us"].to_numpy(), self._engine.evaluation(run)
        places, now_us = first_place + np.arange(len(run)), np.maximum.accumulate(times_us)
        now_us = now_us.clip(start.stream_time_us)
        rows, values = travelling(run), evaluation.values(self._engine.tables.columns)
        placed, everything = with_places(rows, places, now_us), Shares(1, range(searching))
        if (owners := self.split.owners(run, evaluation)) is not None:
            new, calls = ~self._redelivered(run, now_us), {}
            for worker in workers:
                own = np.flatnonzero(new & (owners == worker))
                calls[worker] = Call(
                    "insert", (start, packed(placed.take(own), values.take(own)), everything)
                )
            rows = rows.filter(new)
        elif searching and len(workers) > 1:
            calls = self._sharing(start, packed(placed, values), len(run))
        else:
            calls = dict.fromkeys(workers, Call("insert", (start, packed(placed, values), everything)))
        self._engine.clock.advance(int(now_us[-1]))
        return Sent(self._submit(start, rows, calls), places, now_us - times_us)

    def retract(self, run: pa.RecordBatch, workers: range) -> Sent:
        """A retraction may lack a shard's key, so every shard gets it."""
        start, places = self._now, np.arange(len(run))
        rows = travelling(run, exact=self._held(run) & ~repeats(run))
        calls = dict.fromkeys(workers, Call("retract", (start, packed(rows, _NO_VALUES))))
        return Sent(self._submit(start, rows, calls), places, None)

    def replies(self, job: Job) -> list[Reply]:
        replies: dict[int, Reply] = self._crew.answers(job)
        for worker, reply in replies.items():
            figures = self._crew.figures[worker]
            figures.searched += reply.searched
            figures.busy_s += reply.busy_s
            figures.usage = reply.usage
        if searched := sum(reply.searched for reply in replies.values()):
            lately_s = sum(reply.search_s for reply in replies.values()) / searched
            self._search_s = max(lately_s, self._search_s / 2)
        return list(replies.values())

    def ask(self, calls: Mapping[int, Call]) -> dict[int, Any]:
        """The workers' answers, once each has done all that it was sent before."""
        return self._crew.answers(self._crew.submit(Job(self._now, self._history.position, calls)))

    def held(self) -> Iterator[pa.RecordBatch]:
        return self._history.before(self._now)

    @property
    def _now(self) -> Moment:
        clock = self._engine.clock
        return Moment(self._history.position, clock.stream_time_us, clock.horizon_us)

    def _submit(self, start: Moment, rows: pa.RecordBatch, calls: Mapping[int, Call]) -> Job:
        self.split.note(rows)
        self._history.append(rows, self._engine.clock.stream_time_us)
        return self._crew.submit(Job(start, self._history.position, calls))

    def _sharing(self, start: Moment, parcel: Any, rows: int) -> dict[int, Call]:
        """Each worker has one share of its own, and if the searches are heavy there are more to take.

        Nobody knows which shares a dead worker took, so its replacement searches them all.
        """
        size, number = len(self._crew), next(_batch_numbers)
        total = int(np.clip(rows * self._search_s / _SHARE_S, size, size * _MOST_SHARES_EACH))
        tickets = self._crew.tickets if total > size else None
        instead = Call("insert", (start, parcel, Shares(total, range(total))))
        return {
            worker: Call("insert", (start, parcel, Shares(total, [worker], tickets, size, number)), instead)
            for worker in range(size)
        }

    def _redelivered(self, run: pa.RecordBatch, now_us: Array) -> Array:
        """A redelivery need not have its original's key, so no one shard can recognise it."""
        times_us, clock = run["time_us"].to_numpy(), self._engine.clock
        in_window = times_us >= np.maximum(clock.horizon_us, now_us - self._engine.config.retention_us)
        again, doubtful = repeats(run), in_window & (times_us <= clock.stream_time_us)
        if doubtful.any():
            again[doubtful] |= self._held(run.filter(doubtful))
        return np.asarray(again & in_window)

    def _held(self, run: pa.RecordBatch) -> Array:
        def ask(workers: Iterable[int]) -> Array:
            call = Call("holds", (self._now, packed(travelling(run), _NO_VALUES)))
            return np.asarray(np.any(list(self.ask(dict.fromkeys(workers, call)).values()), 0))

        return self.split.held(run, ask)

    def _restoring(self, worker: int, moment: Moment) -> Iterator[Call]:
        engine = self._engine
        yield Call("begin", (self._digest, engine.tables, engine.config.retention_us, moment))
        for rows in self._history.before(moment):
            evaluation = engine.evaluation(engine.fields.unpacked(rows))
            values = evaluation.values(engine.tables.columns)
            if (owners := self.split.owners(rows, evaluation)) is not None:
                own = np.flatnonzero((owners == worker) | rows["retracted"].to_numpy(zero_copy_only=False))
                rows, values = rows.take(own), values.take(own)
            yield Call("load", (packed(rows, values),))
