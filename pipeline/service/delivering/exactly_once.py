"""Delivery exactly once: messages and offsets go in one Kafka transaction, on a thread of its own.

The batches that are searched during one transaction go together in the next.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import NamedTuple, TypeVar

from pipeline.broker.errors import BrokerError, PermissionDeniedError, RefusedError, UnavailableError
from pipeline.broker.types import Commits
from pipeline.service.delivering.delivery import Delivery, DeliveryContext
from pipeline.service.delivering.messages import Outgoing
from pipeline.service.status import StartOverError, StoppedError

Result = TypeVar("Result")

_WAIT_S = 0.25


class _Transaction(NamedTuple):
    ended: Future[None]
    batches: int
    """How many batches had been handed over when it began."""


class ExactlyOnce(Delivery):
    """All instances of a group share the transactional id.

    When a transaction fails, the broker may or may not have committed it. Claiming the id again decides that
    for good, and the group's offsets then show which way it went.
    """

    def __init__(self, context: DeliveryContext) -> None:
        super().__init__(context)
        self._thread, self._abandoned = ThreadPoolExecutor(1, "transactions"), threading.Event()
        self._waiting: list[Outgoing] = []
        self._running: _Transaction | None = None
        """While there is one, only its thread may use the producer."""
        self._last: Commits = {}

    # On the main thread

    def take_over(self, term: int) -> Commits:
        self._await_transaction()
        self._await(self._thread.submit(self._claim))
        self._last = self._await(self._thread.submit(self._monitor.committed, self._keep_waiting))
        return self._last

    def flush(self, commits: Callable[[], Commits]) -> None:
        self._await_transaction()
        if self._waiting:
            self._begin(commits())
            self._await_transaction()

    def settle(self, commits: Commits) -> bool:
        self._begin(commits)
        self._await_transaction()
        return True

    def note_answers(self) -> None:
        if self._running and self._running.ended.done() and not self._running.ended.exception():
            self._await_transaction()

    def abandon(self) -> None:
        self._abandoned.set()
        self._thread.submit(self._abandoned.clear).result()
        self._running, self._waiting = None, []
        super().abandon()

    def _publish(self, outgoing: Sequence[Outgoing]) -> None:
        self._waiting += outgoing

    def _advance(self, commits: Callable[[], Commits]) -> None:
        if self._running and not self._running.ended.done():
            return
        self._await_transaction()
        self._producer.has_results([])
        if self._waiting or self._commit_is_due():
            self._begin(commits())

    def _begin(self, commits: Commits) -> None:
        outgoing, self._waiting = self._waiting, []
        if outgoing or not self._of_existing_topics(commits).items() <= self._last.items():
            ended = self._thread.submit(self._transact, outgoing, commits)
            self._running = _Transaction(ended, self.handed_over)
        else:
            self.committed = self.handed_over

    def _await_transaction(self) -> None:
        """Batches that have no messages need no transaction to be acknowledged."""
        if running := self._running:
            self._await(running.ended)
            self._running, self.committed = None, running.batches
            self._note_acknowledged(running.batches - self.acknowledged)
        if not self._waiting:
            self._note_acknowledged(self.handed_over - self.acknowledged)

    def _await(self, future: Future[Result]) -> Result:
        while not future.done():
            self._status.keep_waiting()
            wait([future], _WAIT_S)
        return future.result()

    # On the thread of the transactions

    def _keep_waiting(self) -> None:
        if self._abandoned.is_set():
            raise StoppedError

    def _transact(self, outgoing: Sequence[Outgoing], commits: Commits) -> None:
        while not self._try_once(outgoing, self._of_existing_topics(commits)):
            self._claim()
            found = self._monitor.committed(self._keep_waiting)
            if found.items() <= self._last.items():
                continue
            if not self._of_existing_topics(commits).items() <= found.items():
                raise StartOverError("the group's offsets were changed by someone else")
            break
        self._last = {**self._last, **commits}
        self._status.report("publishing", None)

    def _try_once(self, outgoing: Sequence[Outgoing], commits: Commits) -> bool:
        self._membership.await_confirmation(self._keep_waiting)
        try:
            self._producer.begin()
            if failures := self._publisher.failures(self._publisher.send(outgoing)):
                if any(failure.too_large for failure in failures):
                    return False
                raise failures[0].error
            with self._metrics.stage("commit"):
                standing = self._membership.await_confirmation(self._keep_waiting)
                self._producer.commit(commits, standing, self._keep_waiting)
        except (PermissionDeniedError, RefusedError):
            raise
        except BrokerError as error:
            self._metrics.commit_failures.inc()
            self._publisher.back_off(error)
            return False
        return True

    def _claim(self) -> None:
        """End whatever transaction is open, and fence off its producer. Only the owner may do that."""
        while True:
            self._membership.await_confirmation(self._keep_waiting)
            try:
                self._producer.claim(self._keep_waiting)
            except UnavailableError as error:
                self._publisher.back_off(error)
            else:
                self._status.report("publishing", None)
                return
