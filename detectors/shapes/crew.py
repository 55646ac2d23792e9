"""Threads that work through a list of jobs together, of which some have to wait for others."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple


class Job(NamedTuple):
    work: Callable[[], None]
    after: Sequence[int] = ()
    """The places in the list of those earlier jobs that have to end first."""


class Crew:
    def __init__(self, threads: int) -> None:
        self._helpers, self._pool = threads - 1, ThreadPoolExecutor(threads, "search")

    def do(self, jobs: Sequence[Job], *, together: bool) -> None:
        """Return when all jobs are done. This thread takes part, and unless `together`, does them all."""
        if not (together and self._helpers):
            for job in jobs:
                job.work()
            return
        untaken, ended = enumerate(jobs), [threading.Event() for _ in jobs]
        helpers = [self._pool.submit(_take_jobs, untaken, ended) for _ in range(self._helpers)]
        try:
            _take_jobs(untaken, ended)
        finally:
            wait(begun := [helper for helper in helpers if not helper.cancel()])
        for helper in begun:
            helper.result()


def _take_jobs(untaken: Iterator[tuple[int, Job]], ended: Sequence[threading.Event]) -> None:
    """Do jobs until none is left, each after those that it waits for. After a failure, none begins."""
    try:
        for number, job in untaken:
            for earlier in job.after:
                ended[earlier].wait()
            if ended[number].is_set():
                return
            job.work()
            ended[number].set()
    except BaseException:
        for event in reversed(ended):
            event.set()
        raise
