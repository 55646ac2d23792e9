"""Delivery at least once: messages are sent at once, and offsets committed when they are acknowledged."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain

from pipeline.broker.types import Commits
from pipeline.service.delivering.delivery import Delivery, DeliveryContext
from pipeline.service.delivering.messages import Outgoing
from pipeline.service.delivering.publisher import Sent


@dataclass
class _PlannedCommit:
    commits: Commits
    batches: int
    """How many batches have to be acknowledged first."""
    begun: bool = False


class AtLeastOnce(Delivery):
    """An earlier owner that goes on for a moment only repeats alerts, so it need not be fenced off."""

    def __init__(self, context: DeliveryContext) -> None:
        super().__init__(context)
        self._term = 0
        self._in_flight: deque[list[Sent]] = deque()
        """The messages of each batch that is unacknowledged."""
        self._planned: _PlannedCommit | None = None

    def take_over(self, term: int) -> Commits:
        self._term, self._planned = term, None
        self._producer.reset()
        self._producer.connect()
        return self._monitor.committed()

    def flush(self, commits: Callable[[], Commits]) -> None:
        if sent := list(chain.from_iterable(self._in_flight)):
            self._publisher.finish(sent)
        self._note_acknowledged(len(self._in_flight))
        self._in_flight.clear()

    def settle(self, commits: Commits) -> bool:
        self._planned = None
        return self._membership.commit_and_wait(self._of_existing_topics(commits), self._term)

    def note_answers(self) -> None:
        if self._in_flight:
            self._collect_answers()

    def abandon(self) -> None:
        self._in_flight.clear()
        self._planned = None
        super().abandon()

    def _publish(self, outgoing: Sequence[Outgoing]) -> None:
        self._in_flight.append(self._publisher.send(outgoing) if outgoing else [])

    def _advance(self, commits: Callable[[], Commits]) -> None:
        if not self._collect_answers():
            self.flush(commits)  # Sending again takes a new client, which voids all other receipts.
        if not self._planned and self._commit_is_due():
            self._planned = _PlannedCommit(self._of_existing_topics(commits()), self.handed_over)
        if self._planned and self._planned.batches <= self.acknowledged:
            self._commit(self._planned)

    def _collect_answers(self) -> bool:
        """Count batches as acknowledged in their order, and return False if the next one has failed."""
        while True:
            receipts = [each.receipt for each in self._in_flight[0]] if self._in_flight else []
            if not self._producer.has_results(receipts) or not self._in_flight:
                return True
            if receipts and any(self._producer.results(receipts, self._keep_waiting)):
                return False
            self._in_flight.popleft()
            self._note_acknowledged(1)

    def _commit(self, planned: _PlannedCommit) -> None:
        """Another thread commits. If that fails, the next commit covers it."""
        if not planned.begun:
            planned.begun = True
            self._membership.commit(planned.commits, self._term)
        if not self._membership.is_committing():
            if self._membership.has_committed(planned.commits):
                self.committed = planned.batches
            self._planned = None
