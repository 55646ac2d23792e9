"""How far the owner has got. A batch is searched, then acknowledged, then committed, and then snapshotted.

The stages overlap, so each has its own offsets, and none is ever ahead of the one before.
"""

import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphstore.runtime.memory import Array
from pipeline.alerts.outcome import Outcome
from pipeline.broker.types import Commits, Offsets
from pipeline.service.delivering.delivery import Delivery
from pipeline.service.delivering.messages import Outgoing
from pipeline.service.reading.decoding import Unread
from pipeline.service.reading.rejections import RejectionWatch
from pipeline.service.recovering.replica import Replica
from pipeline.snapshots.manifest import Position
from pipeline.snapshots.writer import SnapshotWriter
from pipeline.telemetry.metrics import Metrics

_IDLE_MEASURE_S = 2


class Searched(NamedTuple):
    """A batch, as it is counted once the broker has its messages. It may hold no transaction."""

    offsets: Offsets
    """Those just past it."""
    unread: Unread
    outcome: Outcome | None = None
    origins: Array | None = None


class Progress:
    def __init__(
        self, replica: Replica, delivery: Delivery, rejections: RejectionWatch, metrics: Metrics
    ) -> None:
        self._replica, self._delivery, self._rejections, self._metrics = (
            replica,
            delivery,
            rejections,
            metrics,
        )
        self._unacknowledged: deque[Searched] = deque()
        self._drafted_after: int | None = None
        """The number of batches after which a snapshot was drafted, while it awaits their commit."""
        self._measured_at = 0.0
        self.searched = replica.offsets
        """The offsets just past the last batch. The engine and its log stand there."""
        self.acknowledged = replica.offsets
        """Offsets whose alerts and dead letters the broker has. Nothing else is ever committed."""

    @property
    def awaits_answers(self) -> bool:
        return bool(self._unacknowledged)

    def publish(self, outgoing: Sequence[Outgoing], batch: Searched) -> None:
        """Begin to publish the messages of the next batch."""
        self._delivery.hand_over(outgoing)
        self._unacknowledged.append(batch)
        self.searched = batch.offsets

    def advance(self) -> None:
        """Move each later stage on as far as the broker's answers allow."""
        self._delivery.advance(self._commits)
        self._count_acknowledged()
        if snapshots := self._replica.snapshots:
            self._keep_snapshots(snapshots)

    def flush(self) -> None:
        """Wait until the broker has every alert and dead letter so far."""
        self._delivery.flush(self._commits)
        self._count_acknowledged()

    def settle(self) -> None:
        """Publish, commit and snapshot all that has been searched, and wait for it."""
        self.flush()
        if self._delivery.settle(self._commits()) and (snapshots := self._replica.snapshots):
            snapshots.snapshot(self._positions(), self._replica.gaps)

    def _commits(self) -> Commits:
        return self._replica.commits(self.searched)

    def _positions(self) -> list[Position]:
        return self._replica.bookmarks.positions(self.searched, self._replica.engine.clock)

    def _keep_snapshots(self, snapshots: SnapshotWriter) -> None:
        """A snapshot is drafted between two batches, and takes effect once their offsets are committed."""
        if self._drafted_after is None:
            if snapshots.is_due():
                snapshots.draft(self._positions(), self._replica.gaps)
                self._drafted_after = self._delivery.handed_over
                self._delivery.commit_soon()
        elif self._delivery.committed >= self._drafted_after:
            snapshots.confirm()
            self._drafted_after = None

    def _count_acknowledged(self) -> None:
        times_s, now = self._delivery.acknowledged_at, time.monotonic()
        if times_s or now - self._measured_at > _IDLE_MEASURE_S:
            self._metrics.measure(self._replica.engine)
            self._measured_at = now
        while times_s:
            self.acknowledged, unread, outcome, origins = self._unacknowledged.popleft()
            acknowledged_s = times_s.popleft()
            self._rejections.count(unread)
            if outcome and origins is not None:
                self._count(outcome, origins, acknowledged_s)

    def _count(self, outcome: Outcome, origins: Array, acknowledged_s: float) -> None:
        if outcome.alerts:
            stamped_ms = origins["timestamp_ms"][outcome.alerts.positions("alert")]
            latencies_s = acknowledged_s - stamped_ms[stamped_ms >= 0] / 1000
            self._metrics.alert_latency.observe(np.maximum(0, latencies_s))
        self._metrics.count(outcome)
