"""The work of a warm standby: it follows the topic up to the committed offsets, and publishes nothing."""

import time
from collections.abc import Collection

from pipeline.broker.types import Commits
from pipeline.service.context import ServiceContext
from pipeline.service.recovering.checkpoint import Committed, Stretch, checkpoint_of
from pipeline.service.recovering.replica import Replica
from pipeline.service.recovering.shortfalls import report_shortfalls
from pipeline.service.reloading.loaded_rules import LoadedRules
from pipeline.service.status import StartOverError

_PATIENCE_S = 5
"""How long a standby waits for the owner to reload as it has, or for the file that the owner has reloaded."""

_REPORT_S = 600
"""How often a standby that keeps losing cooldowns says so."""


class WarmStandby:
    """It learns the owner's cooldowns by searching the same records under the same rules.

    So it changes its rules at the offsets at which the owner did, if both get the file within a few seconds.
    """

    def __init__(self, replica: Replica, commits: Commits, context: ServiceContext) -> None:
        """The replica must stand at these commits."""
        self.replica, self._context, self._committed = replica, context, Committed(commits)
        self._reload_waits_since: float | None = None
        self._in_step_at = -float(_PATIENCE_S)
        """When the owner was last seen to have the same rules."""
        self._report()

    def step(self) -> None:
        """Store one batch of what the owner has committed, or else wait a moment and look for more."""
        context, replica = self._context, self.replica
        replica.check_memory()
        stretch = self._committed.next_stretch(replica.offsets)
        if self._has_the_rules_of(stretch):
            self._in_step_at = time.monotonic()
        context.questions.answer(self.replica.lag)
        if stretch and not self._awaits_its_file(stretch):
            replica.store_committed(stretch, self._committed, searching=True)
        else:
            with context.questions.answering_meanwhile(self.replica.lag):
                context.membership.await_change()
                commits = context.monitor.committed()
            self._note(commits)
        if replica.snapshots and replica.snapshots.is_due():
            self.settle()
        context.metrics.measure(replica.engine)
        is_shorter = replica.gaps.transactions_us != self._reported.transactions_us
        if is_shorter or (replica.gaps != self._reported and time.monotonic() >= self._report_at):
            self._report()

    def catch_up(self, commits: Commits) -> None:
        """Store all up to the last owner's last commits. Questions are answered between the batches."""

        def between() -> None:
            self._context.status.pause(0)
            self._context.questions.answer(self.replica.lag)

        self._note(commits)
        self.replica.catch_up(self._committed, searching=True, between=between)

    def settle(self) -> None:
        """Write a snapshot. All that a standby has stored is committed."""
        if self.replica.snapshots:
            self.replica.snapshots.snapshot(self.replica.positions, self.replica.gaps)

    def is_ready_for(self, loaded: LoadedRules) -> bool:
        """Return whether rules that have been reloaded may be put in force now."""
        own, now = self.replica.loaded, time.monotonic()
        self._reload_waits_since = since = self._reload_waits_since or now
        stretch = self._committed.next_stretch(self.replica.offsets)
        if not (
            loaded.basis.cooling and loaded.basis.rules != own.basis.rules and self._has_the_rules_of(stretch)
        ):
            return True
        return now - since > _PATIENCE_S and own.is_the_configuration_of(self._committed.rules)

    def adopt(self, loaded: LoadedRules) -> None:
        """Put rules in force for which the window has all that they need."""
        self.replica.adopt(loaded)
        self.go_on_with(self.replica)

    def go_on_with(self, replica: Replica) -> None:
        """Follow the owner with a replica that stands at the same offsets, under reloaded rules."""
        self.replica, self._reload_waits_since = replica, None
        self._report()

    def note_changed(self, account_ids: Collection[str]) -> None:
        self.replica.engine.note_changed(account_ids)

    def lag(self) -> int:
        return self.replica.lag()

    def _has_the_rules_of(self, stretch: Stretch | None) -> bool:
        return self.replica.loaded.is_the_configuration_of(
            stretch.rules if stretch else self._committed.rules
        )

    def _awaits_its_file(self, stretch: Stretch) -> bool:
        may_come = stretch.rules is not None and time.monotonic() - self._in_step_at < _PATIENCE_S
        return may_come and bool(self.replica.loaded.basis.cooling) and not self._has_the_rules_of(stretch)

    def _note(self, commits: Commits) -> None:
        """Take in the group's commits, leaving out those of a topic that has been deleted or cut back."""
        monitor, replica = self._context.monitor, self.replica
        if any(commit.offset > monitor.layout.ends.get(each, 0) for each, commit in commits.items()):
            with self._context.questions.answering_meanwhile(replica.lag):
                monitor.current_layout()
        if replica.has_other_partitions(layout := monitor.layout):
            replica.follow(layout)
        valid = {}
        for partition, commit in commits.items():
            if partition not in replica.offsets or commit.offset > layout.ends.get(partition, -1):
                continue
            if (checkpoint := checkpoint_of(commit)) and checkpoint.topic_id not in (
                None,
                replica.bookmarks.topic_id(partition),
            ):
                continue
            if commit.offset < min(
                at := replica.offsets[partition], self._committed.offsets.get(partition, at)
            ):
                raise StartOverError("the group's offsets have been moved back")
            valid[partition] = commit
        self._committed = Committed(valid)

    def _report(self) -> None:
        lost = report_shortfalls(self.replica, self._context.metrics)
        self._reported, self._report_at = self.replica.gaps, time.monotonic() + _REPORT_S * lost
