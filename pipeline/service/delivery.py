"""Publish, then commit: the two ways to keep that promise."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from pipeline.broker.errors import BrokerError, PermissionDeniedError, RefusedError, UnavailableError
from pipeline.broker.interface import Producer
from pipeline.broker.types import Commits
from pipeline.service.membership import Membership
from pipeline.service.messages import Outgoing
from pipeline.service.monitor import TopicMonitor
from pipeline.service.publisher import Publisher
from pipeline.service.status import StartOverError, Status
from pipeline.telemetry.metrics import Metrics

_COMMIT_INTERVAL_S = 0.5


class Delivery(ABC):
    def __init__(
        self,
        producer: Producer,
        membership: Membership,
        monitor: TopicMonitor,
        status: Status,
        metrics: Metrics,
    ) -> None:
        self._producer, self._membership, self._monitor = producer, membership, monitor
        self._status, self._metrics = status, metrics
        self._publisher = Publisher(producer, monitor.create_outputs, status, metrics)
        self._committed_at = 0.0

    @abstractmethod
    def take_over(self, term: int) -> Commits:
        """Begin a term as the owner, and return the group's commits."""

    @abstractmethod
    def deliver(self, outgoing: Sequence[Outgoing], commits: Callable[[], Commits]) -> None:
        """Return once the broker has the messages. `commits` gives the offsets just past their records."""

    @abstractmethod
    def settle(self, commits: Commits) -> bool:
        """Commit offsets whose messages are delivered, and wait. Return whether that is done."""

    def _group_commits(self) -> Commits:
        return self._monitor.ask(lambda admin: admin.committed(self._monitor.layout.partitions))

    def _of_existing_topics(self, commits: Commits) -> Commits:
        """The broker would refuse the whole commit for the sake of a topic that has been deleted."""
        return {each: commit for each, commit in commits.items() if each in self._monitor.layout.ends}

    def _commit_is_due(self) -> bool:
        if due := time.monotonic() - self._committed_at > _COMMIT_INTERVAL_S:
            self._committed_at = time.monotonic()
        return due


class AtLeastOnce(Delivery):
    """An earlier owner that goes on for a moment only repeats alerts, so it need not be fenced off."""

    _term = 0

    def take_over(self, term: int) -> Commits:
        self._term = term
        self._producer.reset()
        return self._group_commits()

    def deliver(self, outgoing: Sequence[Outgoing], commits: Callable[[], Commits]) -> None:
        if outgoing:
            with self._metrics.stage("publish"):
                self._publisher.publish(outgoing)
        if self._commit_is_due():
            with self._metrics.stage("commit"):
                self._membership.commit(self._of_existing_topics(commits()), self._term)

    def settle(self, commits: Commits) -> bool:
        return self._membership.commit_and_wait(self._of_existing_topics(commits), self._term)


class ExactlyOnce(Delivery):
    """Messages and offsets go in one Kafka transaction. All instances of a group share its id.

    When a transaction fails, the broker may or may not have committed it. Claiming the id again decides that
    for good, and the group's offsets then show which way it went.
    """

    _last: Commits

    def take_over(self, term: int) -> Commits:
        self._claim()
        self._last = self._group_commits()
        return self._last

    def deliver(self, outgoing: Sequence[Outgoing], commits: Callable[[], Commits]) -> None:
        if outgoing or self._commit_is_due():
            self._transact(outgoing, commits())

    def settle(self, commits: Commits) -> bool:
        self._transact([], commits)
        return True

    def _transact(self, outgoing: Sequence[Outgoing], commits: Commits) -> None:
        if not outgoing and self._of_existing_topics(commits).items() <= self._last.items():
            return
        while not self._try_once(outgoing, self._of_existing_topics(commits)):
            self._claim()
            found = self._group_commits()
            if found.items() <= self._last.items():
                continue
            if not self._of_existing_topics(commits).items() <= found.items():
                raise StartOverError("the group's offsets were changed by someone else")
            break
        self._last = {**self._last, **commits}
        self._status.report("publishing", None)

    def _try_once(self, outgoing: Sequence[Outgoing], commits: Commits) -> bool:
        self._membership.await_confirmation()
        try:
            with self._metrics.stage("publish"):
                self._producer.begin()
                if failures := self._publisher.try_once(outgoing):
                    if any(failure.too_large for failure in failures):
                        return False
                    raise failures[0].error
            with self._metrics.stage("commit"):
                standing = self._membership.await_confirmation()
                self._producer.commit(commits, standing, self._status.keep_waiting)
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
            self._membership.await_confirmation()
            try:
                self._producer.claim(self._status.keep_waiting)
            except UnavailableError as error:
                self._publisher.back_off(error)
            else:
                self._status.report("publishing", None)
                return
