"""Publish, then commit, without making the search wait for the broker.

`at_least_once.py` and `exactly_once.py` are the two ways to keep that promise. This is what they share.
"""

import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from pipeline.broker.interface import Producer
from pipeline.broker.types import Commits
from pipeline.service.delivering.messages import Outgoing
from pipeline.service.delivering.publisher import Publisher
from pipeline.service.membership import Membership
from pipeline.service.monitor import TopicMonitor
from pipeline.service.status import Status
from pipeline.telemetry.metrics import Metrics

_COMMIT_INTERVAL_S = 0.5
_MOST_MESSAGES, _MOST_BYTES, _LONGEST_S = 20_000, 16 << 20, 1.0
"""The search waits for the broker once this much is unacknowledged, or anything has been for this long."""


class DeliveryContext(NamedTuple):
    producer: Producer
    membership: Membership
    monitor: TopicMonitor
    status: Status
    metrics: Metrics


class _Unacknowledged(NamedTuple):
    """One batch."""

    messages: int
    size: int
    since: float


class Delivery(ABC):
    """Takes the messages of one batch after another, and counts the batches that have reached each stage.

    Only the main loop calls it. Every call may raise what `Publisher.finish` does, and StartOverError.
    """

    def __init__(self, context: DeliveryContext) -> None:
        self._producer, self._membership, self._monitor, self._status, self._metrics = context
        self._publisher = Publisher(
            self._producer, self._monitor.create_outputs, self._keep_waiting, self._status, self._metrics
        )
        self._unacknowledged: deque[_Unacknowledged] = deque()
        self._messages = self._bytes = 0
        self._commit_at = 0.0
        self.handed_over = 0
        """How many batches `hand_over` has been given."""
        self.acknowledged_at: deque[float] = deque()
        """The `time.time()` at which each batch was found to be acknowledged. The caller takes them out."""
        self.committed = -1
        """How many batches had been handed over at the last offsets that the group is known to have."""

    @property
    def acknowledged(self) -> int:
        """How many of the batches, from the first on, the broker has all the messages of."""
        return self.handed_over - len(self._unacknowledged)

    def hand_over(self, outgoing: Sequence[Outgoing]) -> None:
        """Begin to publish the messages of the next batch, of which there may be none."""
        self._publish(outgoing)
        batch = _Unacknowledged(len(outgoing), sum(item.size for item in outgoing), time.monotonic())
        self._unacknowledged.append(batch)
        self._messages, self._bytes = self._messages + batch.messages, self._bytes + batch.size
        self.handed_over += 1

    def advance(self, commits: Callable[[], Commits]) -> None:
        """Take note of the broker's answers, and commit now and then. This waits only if it is far behind.

        `commits` gives the offsets just past the last batch that has been handed over.
        """
        self._advance(commits)
        overdue = self._unacknowledged and time.monotonic() - self._unacknowledged[0].since > _LONGEST_S
        if overdue or self._messages > _MOST_MESSAGES or self._bytes > _MOST_BYTES:
            self.flush(commits)

    @abstractmethod
    def note_answers(self) -> None:
        """Take note of acknowledgements, if that is quick, so that their times are more exact."""

    def commit_soon(self) -> None:
        self._commit_at = 0.0

    def abandon(self) -> None:
        """Give up on all that is unacknowledged. It was never committed, so it will be read again."""
        self._producer.reset()
        self._unacknowledged.clear()
        self.acknowledged_at.clear()
        self._messages = self._bytes = 0
        self.handed_over, self.committed = 0, -1

    @abstractmethod
    def take_over(self, term: int) -> Commits:
        """Begin a term as the owner, and return the group's commits. Nothing may be unacknowledged."""

    @abstractmethod
    def flush(self, commits: Callable[[], Commits]) -> None:
        """Return once the broker has every message that was handed over."""

    @abstractmethod
    def settle(self, commits: Commits) -> bool:
        """After a `flush`, commit the offsets and wait. Return whether the group has them."""

    @abstractmethod
    def _publish(self, outgoing: Sequence[Outgoing]) -> None: ...

    @abstractmethod
    def _advance(self, commits: Callable[[], Commits]) -> None: ...

    def _keep_waiting(self) -> None:
        self._status.keep_waiting()

    def _note_acknowledged(self, batches: int) -> None:
        for _ in range(batches):
            batch = self._unacknowledged.popleft()
            self.acknowledged_at.append(time.time())
            self._messages, self._bytes = self._messages - batch.messages, self._bytes - batch.size
            if batch.messages:
                self._metrics.note_stage("publish", time.monotonic() - batch.since)

    def _of_existing_topics(self, commits: Commits) -> Commits:
        """The broker would refuse the whole commit for the sake of a topic that has been deleted."""
        return {each: commit for each, commit in commits.items() if each in self._monitor.layout.ends}

    def _commit_is_due(self) -> bool:
        if due := time.monotonic() >= self._commit_at:
            self._commit_at = time.monotonic() + _COMMIT_INTERVAL_S
        return due
