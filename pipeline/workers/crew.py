"""The workers as Ray's actors: work is sent to them, and sent again to whoever replaces one that died."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import ray
from ray.exceptions import RayError, RayTaskError

from pipeline.errors import RunError
from pipeline.terminal import counted
from pipeline.workers.cluster import check_local_ray
from pipeline.workers.figures import Usage, WorkerFigures
from pipeline.workers.orders import Moment
from pipeline.workers.tickets import Tickets
from pipeline.workers.worker import Worker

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
    """A call for each of some workers, which takes their windows from `start` to the position `stop`."""

    start: Moment
    stop: int
    calls: Mapping[int, Call]
    pending: dict[int, list[Any]] = field(default_factory=dict)
    """For each worker yet to answer, Ray's references to its restoring, if any, and then to the answer."""


@dataclass
class _Seat:
    actor: Any
    started: Any  # a reference that is ready once the actor is
    hired_at: float
    position: int | None = None


class Crew:
    """It takes no cores of the cluster before the first job, or after `dismiss`.

    `keep_waiting` is called twice a second while a worker is awaited, and may raise.
    """

    def __init__(
        self,
        size: int,
        threads: int,
        memory_limit: int | None,
        warn: Callable[[str], None],
        keep_waiting: Callable[[], None],
    ) -> None:
        self.figures = [WorkerFigures() for _ in range(size)]
        self._threads, self._memory_limit = threads, memory_limit
        self.warn, self._keep_waiting = warn, keep_waiting
        self._seats: dict[int, _Seat] = {}
        self._open: dict[Job, None] = {}  # in the order of submitting
        self.tickets = ray.remote(num_cpus=0, max_restarts=-1, max_task_retries=-1)(Tickets).remote()

    def __len__(self) -> int:
        return len(self.figures)

    def reset(self, restore: Restore) -> None:
        """Give up the open jobs. Each window will be made anew when it is next needed."""
        self._restore = restore
        self._open.clear()
        for seat in self._seats.values():
            seat.position = None

    def submit(self, job: Job) -> Job:
        """Returns at once, unless a large window has to be restored first."""
        self._open[job] = None
        for worker, call in job.calls.items():
            self._send(worker, job, call)
        return job

    def answers(self, job: Job) -> dict[int, Any]:
        """Waits for each of the job's workers. Raises RunError if one fails, or if they keep dying."""
        answers = {worker: self._answer(worker, job) for worker in job.calls}
        del self._open[job]
        return answers

    @property
    def earliest(self) -> Moment | None:
        """The start of the oldest job that may have to be done again."""
        return next((job.start for job in self._open), None)

    def dismiss(self) -> None:
        while self._seats:
            worker, seat = self._seats.popitem()
            ray.kill(seat.actor)
            self.figures[worker].usage = Usage()

    def _hire(self) -> _Seat:
        kind = ray.remote(num_cpus=self._threads, scheduling_strategy="SPREAD")(Worker)
        actor: Any = kind.remote(self._threads, self._memory_limit)
        return _Seat(actor, actor.__ray_ready__.remote(), time.monotonic())

    def _send(self, worker: int, job: Job, call: Call) -> None:
        seat = self._seats[worker] = self._seats.get(worker) or self._hire()
        sent = job.pending[worker] = []
        for step in () if seat.position == job.start.position else self._restore(worker, job.start):
            sent.append(getattr(seat.actor, step.method).remote(*step.arguments))
            if len(sent) > _LOADS_IN_FLIGHT:
                self._await(worker, sent[-_LOADS_IN_FLIGHT])
        sent.append(getattr(seat.actor, call.method).remote(*call.arguments))
        seat.position = job.stop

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
        self.figures[worker].replaced += 1
        ray.kill(self._seats.pop(worker).actor)  # It may only have been out of reach.
        for job in self._open:
            if worker in job.pending:
                self._send(worker, job, job.calls[worker].instead or job.calls[worker])

    def _await(self, worker: int, reference: Any) -> None:
        seat, warned = self._seats[worker], False
        while not ray.wait([reference], timeout=_LOOK_S)[0]:
            self._keep_waiting()
            check_local_ray()
            waited_s = time.monotonic() - seat.hired_at
            if waited_s > _SLOW_START_S and not ray.wait([seat.started], timeout=0)[0]:
                why = f"either no node has {counted(self._threads, 'core')} free, or it is compiling"
                if waited_s > _LONGEST_START_S:
                    raise RunError(f"worker {worker} has not started in {_LONGEST_START_S} s: {why}")
                if not warned:
                    self.warn(f"waiting for worker {worker} to start: {why}")
                warned = True
