"""Publish, then commit: the two ways to keep that promise."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import TypeAlias

from kafka.errors import AuthorizationError, KafkaError
from kafka.structs import OffsetAndMetadata, TopicPartition

from pipeline.service import clients
from pipeline.service.member import Member
from pipeline.service.messages import Outgoing
from pipeline.service.metrics import Metrics
from pipeline.service.publisher import InDoubtError, Publisher
from pipeline.service.status import Status
from pipeline.settings.service import KafkaSettings

Commits: TypeAlias = Mapping[TopicPartition, OffsetAndMetadata]

_COMMIT_INTERVAL_S = 0.5


class Delivery(ABC):
    def __init__(self, kafka: KafkaSettings, member: Member, status: Status, metrics: Metrics) -> None:
        self._member, self._status, self._metrics = member, status, metrics
        self._publisher = Publisher(partial(clients.producer, kafka), status, metrics)
        self._committed_at = 0.0

    @abstractmethod
    def claim(self) -> None:
        """Called on taking over, before the committed offsets are read."""

    @abstractmethod
    def deliver(self, outgoing: Sequence[Outgoing], commits: Callable[[], Commits]) -> None:
        """Returns once the broker has the messages. `commits` gives the offsets just past their records."""

    @abstractmethod
    def settle(self, commits: Commits) -> bool:
        """Commit offsets whose messages are delivered, and wait. Returns whether that is done."""

    def close(self) -> None:
        self._publisher.close()

    def _commit_is_due(self) -> bool:
        if due := time.monotonic() - self._committed_at > _COMMIT_INTERVAL_S:
            self._committed_at = time.monotonic()
        return due


class AtLeastOnce(Delivery):
    def claim(self) -> None:
        """Nothing to do: an earlier owner that goes on for a moment only repeats alerts."""

    def deliver(self, outgoing: Sequence[Outgoing], commits: Callable[[], Commits]) -> None:
        if outgoing:
            with self._metrics.stage("publish"):
                self._publisher.publish(outgoing)
        if self._commit_is_due():
            with self._metrics.stage("commit"):
                self._member.commit(commits(), wait=False)

    def settle(self, commits: Commits) -> bool:
        return self._member.commit(commits, wait=True)


class ExactlyOnce(Delivery):
    """Messages and offsets go in one Kafka transaction. All instances of a group share its id."""

    _last: Commits | None = None

    def claim(self) -> None:
        """Ends whatever transaction an earlier owner left open, and fences that owner off."""
        self._publisher.replace_producer()
        self._patiently(self._publisher.producer.init_transactions)
        self._last = None

    def deliver(self, outgoing: Sequence[Outgoing], commits: Callable[[], Commits]) -> None:
        if outgoing or self._commit_is_due():
            self._transact(outgoing, commits())

    def settle(self, commits: Commits) -> bool:
        self._transact([], commits)
        return True

    def _transact(self, outgoing: Sequence[Outgoing], commits: Commits) -> None:
        if not outgoing and commits == self._last:
            return
        try:
            with self._metrics.stage("publish"):
                self._publisher.producer.begin_transaction()
                while failures := self._publisher.try_once(outgoing):
                    if not any(failure.too_large for failure in failures):
                        raise failures[0].error
                    self.claim()  # That also aborts what was sent.
                    self._publisher.producer.begin_transaction()
            with self._metrics.stage("commit"):
                producer, group = self._publisher.producer, self._member.consumer.group_metadata()
                self._patiently(partial(producer.send_offsets_to_transaction, dict(commits), group))
                self._patiently(producer.commit_transaction)
        except AuthorizationError:
            raise
        except KafkaError as error:
            self._metrics.commit_failures.inc()
            raise InDoubtError(f"a Kafka transaction failed: {error}") from None
        self._last = commits

    def _patiently(self, call: Callable[[], None]) -> None:
        """The client's transactional calls wait for ever, and could not otherwise be stopped."""
        done: Future[None] = Future()

        def run() -> None:
            try:
                call()
                done.set_result(None)
            except Exception as error:
                done.set_exception(error)

        threading.Thread(target=run, name="transaction", daemon=True).start()
        while not wait([done], 0.5).done:
            self._status.keep_waiting()
        done.result()
