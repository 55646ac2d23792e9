"""The pool of Ray actors. It sends them jobs, and sends those again to the replacement of one that died."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import ray
from ray.exceptions import RayError, RayTaskError

from pipeline.common.errors import RunError
from pipeline.common.terminal import counted
from pipeline.engine.worker_statistics import Usage, WorkerStatistics
from pipeline.engine.workers.cluster import check_local_ray
from pipeline.engine.workers.requests import Moment
from pipeline.engine.workers.work_counter import WorkCounter
from pipeline.engine.workers.worker import Worker

MOST_DEATHS = 3
"""Workers that may die, one after another, of the same work."""

_LOADS_IN_FLIGHT = 256
_LOOK_S, _SLOW_START_S, _LONGEST_START_S = 0.5, 15, 600


class Call(NamedTuple):
    """A method of Worker, with its arguments."""

    method: str
    arguments: tuple[Any, ...] = ()
    instead: "Call | None" = None
    """What a replacement is to do in its place."""


Restore: TypeAlias = Callable[[int, Moment], Iterable[Call]]
"""Gives the calls that bring the window of this worker to this moment."""


@dataclass(eq=False)
class Job:
    """One call for each of some workers, which advances their windows from `start` to `stop`."""

    start: Moment
    stop: int
    calls: Mapping[int, Call]
    pending: dict[int, list[Any]] = field(default_factory=dict)
    """For each worker yet to answer, Ray's references to its restoring, if any, and then to the answer."""


@dataclass
class _Slot:
    actor: Any
    started: Any  # a reference that is ready once the actor is
    started_at: float
    position: int | None = None


class WorkerPool:
    """The workers of an engine, each of which is replaced if it dies.

    They take no cores of the cluster before the first job, or after `dismiss`. `keep_waiting` is called twice
    a second while a worker is awaited, and may raise.
    """

    def __init__(
        self,
        size: int,
        threads: int,
        memory_limit: int | None,
        warn: Callable[[str], None],
        keep_waiting: Callable[[], None],
    ) -> None:
        self.statistics = [WorkerStatistics() for _ in range(size)]
        self._threads, self._memory_limit = threads, memory_limit
        self.warn, self._keep_waiting = warn, keep_waiting
        self._slots: dict[int, _Slot] = {}
        self._open: dict[Job, None] = {}  # in the order of submitting
        self.counter = ray.remote(num_cpus=0, max_restarts=-1, max_task_retries=-1)(WorkCounter).remote()

    def __len__(self) -> int:
        return len(self.statistics)

    def reset(self, restore: Restore) -> None:
        """Give up the open jobs. Each worker's window will be rebuilt when it is next needed."""
        self._restore = restore
        self._open.clear()
        for slot in self._slots.values():
            slot.position = None

    def renumber(self, position: int, new_position: int) -> None:
        """Go on with another log, in which the present position has another number. No job may be open."""
        for slot in self._slots.values():
            slot.position = new_position if slot.position == position else None

    def submit(self, job: Job) -> Job:
        """Send a job to its workers. This returns at once, unless a large window has to be restored first."""
        self._open[job] = None
        for worker, call in job.calls.items():
            self._send(worker, job, call)
        return job

    def answers(self, job: Job) -> dict[int, Any]:
        """Wait for a job, and return each worker's answer. Raises RunError if one fails or keeps dying."""
        answers = {worker: self._answer(worker, job) for worker in job.calls}
        del self._open[job]
        return answers

    @property
    def earliest(self) -> Moment | None:
        """The start of the oldest job that may have to be done again."""
        return next((job.start for job in self._open), None)

    def dismiss(self) -> None:
        while self._slots:
            worker, slot = self._slots.popitem()
            ray.kill(slot.actor)
            self.statistics[worker].usage = Usage()

    def _start_worker(self) -> _Slot:
        kind = ray.remote(num_cpus=self._threads, scheduling_strategy="SPREAD")(Worker)
        actor: Any = kind.remote(self._threads, self._memory_limit)
        return _Slot(actor, actor.__ray_ready__.remote(), time.monotonic())

    def _send(self, worker: int, job: Job, call: Call) -> None:
        slot = self._slots[worker] = self._slots.get(worker) or self._start_worker()
        sent = job.pending[worker] = []
        for step in () if slot.position == job.start.position else self._restore(worker, job.start):
            sent.append(getattr(slot.actor, step.method).remote(*step.arguments))
            if len(sent) > _LOADS_IN_FLIGHT:
                self._await(worker, sent[-_LOADS_IN_FLIGHT])
        sent.append(getattr(slot.actor, call.method).remote(*call.arguments))
        slot.position = job.stop

    def _answer(self, worker: int, job: Job) -> Any:
        deaths = 0
        while True:
            try:
                self._await(worker, job.pending[worker][-1])
                answer = ray.get(job.pending[worker])[-1]
            except RayTaskError as error:
                raise RunError(f"worker {worker} failed: {str(error.cause) or repr(error.cause)}") from None
            except RayError as error:
                if (deaths := deaths + 1) == MOST_DEATHS:
                    cause = f"worker {worker} has died {MOST_DEATHS} times on the same work"
                    said = str(error).partition("\n")[0]
                    raise RunError(f"{cause}, perhaps for lack of memory. Ray says: {said}") from None
                self._replace(worker)
            else:
                del job.pending[worker]
                return answer

    def _replace(self, worker: int) -> None:
        self.warn(f"worker {worker} has died; a new one takes over its window and does its work again")
        self.statistics[worker].replaced += 1
        ray.kill(self._slots.pop(worker).actor)  # It may only have been out of reach.
        for job in self._open:
            if worker in job.pending:
                self._send(worker, job, job.calls[worker].instead or job.calls[worker])

    def _await(self, worker: int, reference: Any) -> None:
        slot, warned = self._slots[worker], False
        while not ray.wait([reference], timeout=_LOOK_S)[0]:
            self._keep_waiting()
            check_local_ray()
            waited_s = time.monotonic() - slot.started_at
            if waited_s > _SLOW_START_S and not ray.wait([slot.started], timeout=0)[0]:
                why = f"either no node has {counted(self._threads, 'core')} free, or it is compiling"
                if waited_s > _LONGEST_START_S:
                    raise RunError(f"worker {worker} has not started in {_LONGEST_START_S} s: {why}")
                if not warned:
                    self.warn(f"waiting for worker {worker} to start: {why}")
                warned = True
