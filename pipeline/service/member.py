"""This instance as a member of the consumer group."""

import logging
import time
from collections.abc import Iterator, Mapping, Set
from contextlib import contextmanager
from typing import Any

from kafka.errors import KafkaError, KafkaTimeoutError, NoOffsetForPartitionError, OffsetOutOfRangeError
from kafka.structs import OffsetAndMetadata, TopicPartition

from pipeline.service import clients
from pipeline.service.metrics import Metrics
from pipeline.service.ownership import Assignments
from pipeline.service.probe import Probe
from pipeline.settings.service import KafkaSettings

log = logging.getLogger(__name__)

_POLL_MS = 100  # With much less, the client can rejoin the group without end.
_REQUEST_MS = 5_000
_RETRY_COMMIT_S = 2
_JOIN_S = 20  # Twice the session, after which the broker stops waiting for a dead member.


class RebalancedError(Exception):
    """The group is changing, so the consumer's records and positions mean nothing for now."""


class Member:
    def __init__(self, settings: KafkaSettings, probe: Probe, metrics: Metrics) -> None:
        self._probe, self._metrics = probe, metrics
        self.assignments = Assignments()
        self._asked_to_commit: Mapping[TopicPartition, OffsetAndMetadata] = {}
        self._joining_since: float | None = None
        self._failed_at: float | None = None
        self.consumer = clients.group_member(settings)
        for topic in settings.topics:  # Without their metadata, the first assignment would be done twice.
            self.consumer.partitions_for_topic(topic)
        self.consumer.subscribe(list(settings.topics), listener=self.assignments)

    def poll(self, paused: Set[TopicPartition] = frozenset()) -> dict[TopicPartition, list[Any]]:
        """Waits a moment for records. Raises RebalancedError until a new assignment has been taken."""
        self._check_joining()
        if self.assignments.under_way:
            # kafka-python 3.0 forgets a rejoin that new metadata began, if a poll times out halfway.
            self.consumer._coordinator.request_rejoin()
        records = {}
        try:
            if self.assignments.settled and paused != self.consumer.paused():
                with self._unless_rebalanced():
                    self.consumer.resume(*(self.consumer.paused() - paused))
                    self.consumer.pause(*paused)
            records = self.consumer.poll(_POLL_MS)
        except NoOffsetForPartitionError:  # A new group's first assignment.
            pass
        except OffsetOutOfRangeError as error:
            if self.assignments.settled:
                self._skip_deleted(error.args[0])
        self._check_settled()
        return records

    def positions(self, partitions: list[TopicPartition]) -> dict[TopicPartition, int]:
        """Where the consumer is. That can be past its last record, after a transaction's marker."""
        with self._unless_rebalanced():
            positions = {partition: self.consumer.position(partition, 0) for partition in partitions}
        return {partition: offset for partition, offset in positions.items() if offset is not None}

    def seek(self, offsets: Mapping[TopicPartition, int]) -> None:
        with self._unless_rebalanced():
            for partition, offset in offsets.items():
                self.consumer.seek(partition, offset)

    def committed(self, partitions: list[TopicPartition]) -> dict[TopicPartition, OffsetAndMetadata]:
        commits = {
            tp: self.consumer.committed(tp, metadata=True, timeout_ms=_REQUEST_MS) for tp in partitions
        }
        return {partition: commit for partition, commit in commits.items() if commit and commit.offset >= 0}

    def commit(self, commits: Mapping[TopicPartition, OffsetAndMetadata], *, wait: bool) -> bool:
        """A failure is counted, and no more: a later commit covers it, or the records come again.

        With `wait`, returns whether the broker has the offsets.
        """
        if commits == self._asked_to_commit and not (wait or self._failed_at):
            return False
        if not wait and self._failed_at and time.monotonic() - self._failed_at < _RETRY_COMMIT_S:
            return False
        self._asked_to_commit, self._failed_at = commits, None
        try:
            if wait:
                self.consumer.commit(dict(commits), _REQUEST_MS)
            else:
                self.consumer.commit_async(dict(commits), self._note_result)
        except KafkaError as error:
            self._note_result(commits, error)
            return False
        return wait

    def note_deleted(self, partition: TopicPartition, wanted: int, beginning: int) -> None:
        self._metrics.lost.inc(beginning - wanted)
        log.error(
            "offsets %d to %d of %s-%d were deleted before they could be read, so cycles through them are "
            "missed; keep the topic's retention longer than the longest window",
            *(wanted, beginning - 1, *partition),
        )

    def close(self) -> None:
        self.consumer.close(autocommit=False, timeout_ms=_REQUEST_MS)

    def _note_result(self, _commits: object, result: object) -> None:
        if isinstance(result, Exception):
            self._failed_at = time.monotonic()
            self._metrics.commit_failures.inc()
            log.warning("offsets were not committed: %s", result)

    def _skip_deleted(self, offsets: Mapping[TopicPartition, int]) -> None:
        for partition, beginning in self._probe.beginnings(offsets).items():
            if offsets[partition] < beginning:
                self.note_deleted(partition, offsets[partition], beginning)
            else:
                log.error("%s-%d has been cut back or replaced; it is read from its beginning", *partition)
            self.consumer.seek(partition, beginning)

    @contextmanager
    def _unless_rebalanced(self) -> Iterator[None]:
        """The client's I/O thread can take the partitions away at any moment."""
        self._check_settled()
        try:
            yield
        finally:
            self._check_settled()

    def _check_joining(self) -> None:
        """The client would wait for an answer to its join as long as a search may take: a day."""
        if self.assignments.settled:
            self._joining_since = None
        elif self._joining_since is None:
            self._joining_since = time.monotonic()
        elif time.monotonic() - self._joining_since > _JOIN_S:
            raise KafkaTimeoutError(f"the group has not settled in {_JOIN_S} s, so it is joined anew")

    def _check_settled(self) -> None:
        if not self.assignments.settled:
            raise RebalancedError
