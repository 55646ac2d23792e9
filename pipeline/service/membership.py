"""This instance's place in the consumer group, and the commits that are made in its name.

The group only elects the owner. A thread of its own keeps the membership going, so that neither a long search
nor a long restore holds up a rebalance, and no rebalance interrupts them.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from typing import Literal

from pipeline.broker.errors import BrokerError, ReplacedError, UnavailableError
from pipeline.broker.interface import Member
from pipeline.broker.types import Commits, GroupStatus
from pipeline.common.errors import RunError
from pipeline.service.status import StartOverError
from pipeline.telemetry.logs import RATE_LIMITED
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

_POLL_S, _OWNERS_POLL_S = 0.2, 0.5
"""A standby looks at the group more often, since a takeover waits for that."""
_RETRY_S = 0.5
_COMMIT_S = 6
_CLOSE_S = 5
_MOST_REPLACEMENTS, _REPLACEMENTS_S = 3, 60
"""A join that this process gave up on can arrive late and replace it, so only repeats prove a namesake."""


class Membership:
    def __init__(self, member: Member, metrics: Metrics) -> None:
        self._member, self._metrics = member, metrics
        self._changed = threading.Condition()
        self._standing: GroupStatus | None = None
        self._joined = self._closed = False
        self._refusal: BrokerError | None = None
        self._replaced_at: deque[float] = deque(maxlen=_MOST_REPLACEMENTS)
        self._waiting: Commits | None = None
        self._in_flight: Commits | None = None
        self._committed: Commits | None = None
        self.term = 0
        """Rises whenever this instance is elected after a time in which another may have been the owner."""
        self._thread = threading.Thread(target=self._keep_going, name="membership", daemon=True)
        self._thread.start()

    def role(self) -> Literal["owner", "standby", "unknown"]:
        """The role is unknown once the session may have ended, as it has when a frozen process wakes.

        Raises the BrokerError of a group that does not admit this instance.
        """
        if self._refusal:
            raise self._refusal
        standing = self._standing
        if not standing or time.monotonic() > standing.valid_until:
            return "unknown"
        return "owner" if standing.is_owner else "standby"

    def await_change(self) -> None:
        """Wait a moment, or until the group has news."""
        with self._changed:
            self._changed.wait(_POLL_S)

    def check_not_deposed(self) -> None:
        if self.role() == "standby":
            raise StartOverError("another instance has taken over")

    def await_confirmation(self, keep_waiting: Callable[[], None]) -> GroupStatus:
        """Wait until the group confirms that this is the owner. Raises StartOverError if another is."""
        while not (self.role() == "owner" and self._joined and self._standing):
            self.check_not_deposed()
            keep_waiting()
            self.await_change()
        return self._standing

    def commit(self, commits: Commits, term: int) -> None:
        """Have offsets committed in the background, unless the term in which they were reached has ended.

        A failure is counted, and no more: a later commit covers it, or the records are read again.
        """
        with self._changed:
            if term == self.term and commits != (self._in_flight or self._committed):
                self._waiting = commits
                self._changed.notify_all()

    def is_committing(self) -> bool:
        with self._changed:
            return bool(self._waiting or self._in_flight)

    def has_committed(self, commits: Commits) -> bool:
        """Return whether these are the last offsets that the broker has confirmed in this term."""
        return commits == self._committed

    def commit_and_wait(self, commits: Commits, term: int) -> bool:
        """Commit the offsets, wait a few seconds at most, and return whether the broker confirmed them."""
        self.commit(commits, term)
        with self._changed:
            self._changed.wait_for(lambda: not self.is_committing(), _COMMIT_S)
            return self.has_committed(commits)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join(_CLOSE_S)

    def _keep_going(self) -> None:
        with closing(self._member):
            while not (self._closed or self._refusal):
                try:
                    self._note(self._member.poll())
                except BrokerError as error:
                    self._note(None)
                    self._note_failure(error)
                    time.sleep(_RETRY_S)
                if self._joined:
                    self._commit_what_waits()

    def _note(self, standing: GroupStatus | None) -> None:
        with self._changed:
            before, was_joined, self._joined = self._standing, self._joined, standing is not None
            if not standing:
                return
            if not (
                before and before.is_owner and standing.is_owner and before.member_id == standing.member_id
            ):
                self.term += standing.is_owner
                self._waiting = self._committed = None
            self._standing = standing
            if not was_joined or not before or before.generation != standing.generation:
                self._changed.notify_all()

    def _note_failure(self, error: BrokerError) -> None:
        if isinstance(error, ReplacedError):
            self._standing = None
            self._replaced_at.append(now := time.monotonic())
            if len(self._replaced_at) == _MOST_REPLACEMENTS and now - self._replaced_at[0] < _REPLACEMENTS_S:
                raise RunError(str(error))
        elif not isinstance(error, UnavailableError):
            self._refusal = error
            return
        log.warning("joining the group failed, and is tried again: %s", error, extra=RATE_LIMITED)

    def _commit_what_waits(self) -> None:
        wait_s = _OWNERS_POLL_S if self._standing and self._standing.is_owner else _POLL_S
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed, wait_s)
            commits = self._in_flight = self._waiting
            self._waiting = None
        if not commits:
            return
        try:
            with self._metrics.stage("commit"):
                self._member.commit(commits)
        except BrokerError as error:
            commits = None
            self._metrics.commit_failures.inc()
            log.warning("offsets were not committed: %s", error, extra=RATE_LIMITED)
        with self._changed:
            self._in_flight, self._committed = None, commits
            self._changed.notify_all()
