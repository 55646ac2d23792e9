"""The work of the instance that owns the partitions, for as long as it does."""

import logging
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphstore.runtime.memory import Array
from pipeline.alerts.outcome import Outcome
from pipeline.broker.interface import POLL_S, Broker
from pipeline.broker.types import Commits, Offsets, Partition
from pipeline.decoding.accounts import Accounts
from pipeline.engine.base import Engine
from pipeline.service.checkpoint import Checkpoints, checkpoint_of
from pipeline.service.decoding import RecordDecoder
from pipeline.service.delivery import Delivery
from pipeline.service.fetcher import Fetcher
from pipeline.service.membership import Membership
from pipeline.service.merge import Fetched
from pipeline.service.messages import DeadLetter, Outgoing, with_topics
from pipeline.service.monitor import Layout, TopicMonitor
from pipeline.service.partition_reader import PartitionReader, Unread
from pipeline.service.recovery import Recovered, can_search_again, recover
from pipeline.service.rejections import RejectionWatch
from pipeline.service.status import HaltError, StartOverError, Status
from pipeline.settings.config import Config
from pipeline.settings.service import KafkaSettings
from pipeline.snapshots.journal import Journal
from pipeline.snapshots.manifest import Position
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

_IDLE_CHECK_S = 2
_AWAITING_S = 0.002
"""How long a fetch may wait while alerts are in flight. Their latency is measured no finer than this."""


class ServiceContext(NamedTuple):
    """What outlasts a session."""

    kafka: KafkaSettings
    broker: Broker
    monitor: TopicMonitor
    membership: Membership
    delivery: Delivery
    status: Status
    metrics: Metrics


class _Searched(NamedTuple):
    """A batch that is counted once the broker has its messages."""

    origins: Array | None
    outcome: Outcome
    unread: Unread
    offsets: Offsets


class ActiveSession:
    """Call `restore` first, and `close` last."""

    def __init__(self, config: Config, context: ServiceContext) -> None:
        self._config, self._context, self._opened = config, context, ExitStack()
        monitor, metrics = context.monitor, context.metrics
        self._fetcher = Fetcher(context.broker.reader(), monitor, context.status, metrics)
        self._opened.callback(self._fetcher.close)
        lateness_us = config.settings.input.lateness_us
        self._reader = PartitionReader(RecordDecoder(config, metrics), lateness_us, self._fetcher, monitor)
        self._rejections = RejectionWatch(config, metrics)
        self._checkpoints = Checkpoints(config)
        self._journal: Journal | None = None
        self._layout, self._last_ends, self._checked_at = monitor.layout, Offsets(), 0.0
        self._unacknowledged: deque[_Searched] = deque()
        self._searched: Offsets = {}
        """The offsets just past the last batch. The engine, the checkpoints and the journal stand there."""
        self._done: Offsets = {}
        """Offsets whose alerts and dead letters the broker has. Nothing else is ever committed."""
        self._drafted_after: int | None = None
        """The number of batches after which a snapshot was drafted, while it awaits their commit."""

    def step(self) -> None:
        """Take one batch on its one way: decode, store, search, alert, publish, commit.

        It does not wait for the broker's answers. Later steps take note of them, and commit.
        """
        context = self._context
        _check_memory(self._engine)
        self._follow(context.monitor.layout)
        self._reader.fetch(_AWAITING_S if self._unacknowledged else POLL_S)
        if context.membership.role() != "owner":  # The process may have been frozen while it waited.
            return
        batch, unread, lasts = self._reader.take()
        rejected = self._rejections.check(len(batch.origins) if batch else 0, unread)
        letters = [DeadLetter(context.kafka.dead_letter_topic, *bad) for bad in rejected]
        if batch:
            stored, outcome = self._search(batch)
            alerts = with_topics(outcome.alerts, context.kafka)
            self._hand_over([*letters, *alerts], batch.origins, outcome, unread)
            self._note_stored(stored, lasts)
        elif unread or self._reader.offsets != self._searched:
            self._hand_over(letters, None, Outcome(0), unread)
        else:
            self._check_idle_workers()
        context.delivery.advance(self._commits)
        self._count_acknowledged()
        self._keep_snapshots()

    def flush(self) -> None:
        """Wait until the broker has every alert and dead letter so far."""
        self._context.delivery.flush(self._commits)
        self._count_acknowledged()

    def settle(self) -> None:
        """Publish, commit and snapshot all that has been searched, and wait for it."""
        self.flush()
        if self._context.delivery.settle(self._commits()) and self._journal:
            self._journal.snapshot(self._context.kafka.group, self._checkpoints.positions(self._searched))

    def restore(self, new_engine: Callable[[], Engine], layout: Layout, commits: Commits) -> None:
        """Make the window whole again, up to the committed offsets, without raising its alerts again."""
        metrics = self._context.metrics
        self._engine, manifest, committed, *_ = recovered = recover(
            self._config,
            layout,
            self._context.monitor.beginnings(layout.partitions),
            {partition: commit for partition, commit in commits.items() if partition in layout.ends},
            lambda: self._opened.enter_context(closing(new_engine())),
            self._while_restoring,
        )
        if folder := self._config.settings.state_dir:
            self._journal = Journal(self._engine, folder, manifest.segments if manifest else [], metrics)
            self._opened.callback(self._journal.close)
        if manifest:
            metrics.note_snapshot(manifest.written_s, sum(segment.size for segment in manifest.segments))
        self._checkpoints.replaced_us = recovered.replaced_us
        if recovered.lacks_a_deleted_topic:
            metrics.topic_replacements.inc()
            log.error(
                "an input topic has been made again, so the window lacks whatever only the old topic had, "
                "and cycles through those transactions are missed"
            )
        searching = self._begin_reading(recovered, layout)
        while self._reader.offsets != self._fetcher.limits:
            self._while_restoring(self._engine)
            if self._remade(self._context.monitor.layout):
                raise StartOverError("an input topic was made again while the window was being restored")
            self._reader.fetch()
            batch, _unread, lasts = self._reader.take()
            if batch:
                stored = self._store_again(batch.transactions, committed.stream_time_us, searching)
                self._note_stored(stored, lasts)
        self._fetcher.lift_limits()
        self._layout = layout
        self._searched = self._done = self._reader.offsets
        source = "snapshot" if manifest else "topic"
        metrics.restores.labels(source).inc()
        metrics.measure(self._engine)
        log.info("searching with %s", self._engine.arrangement)
        held = self._engine.size.transactions
        log.info("active, with %d transactions in the window, from the %s", held, source)

    def can_go_on(self, commits: Commits) -> bool:
        """Whether this window is still the right one: nobody has got further, or reset the offsets."""
        ours = all(map(checkpoint_of, commits.values()))
        return ours and all(commit.offset <= self._done.get(each, -1) for each, commit in commits.items())

    def adopt(self, config: Config, accounts: Accounts) -> None:
        with self._context.status.computing():
            self._engine.adopt(config, accounts)
        self._reader.change_decoder(RecordDecoder(config, self._context.metrics))
        self._checkpoints.change_rules(config, self._searched)
        if self._journal:
            self._journal.make_due()  # A restart cannot search again what the old rules searched.

    def note_changed(self, account_ids: Collection[str]) -> None:
        self._engine.note_changed(account_ids)

    def lag(self) -> int:
        done = self._done
        return sum(max(0, end - done.get(each, 0)) for each, end in self._context.monitor.layout.ends.items())

    def close(self) -> None:
        self._context.delivery.abandon()
        self._opened.close()

    def _follow(self, layout: Layout) -> None:
        """Read every partition that there is now, also of a topic that was deleted and made again."""
        if layout is self._layout:
            return
        if remade := self._remade(layout):
            self.flush()
            for topic in sorted({partition.topic for partition in remade}):
                log.error("the topic %s has been made again, and is read from its beginning", topic)
                self._context.metrics.topic_replacements.inc()
            self._checkpoints.replaced_us = self._engine.clock.stream_time_us
            if self._journal:
                self._journal.make_due()  # From now on, only a snapshot has the whole window.
            for partition in remade:
                if (at := self._fetcher.positions[partition]) < (end := self._last_ends.pop(partition, 0)):
                    self._fetcher.note_lost(partition, at, end)
            self._reader.remove(remade)
        if new := [partition for partition in layout.partitions if partition not in self._reader.offsets]:
            self.flush()
            log.info("now reading %s", ", ".join(map(str, new)))
            beginnings = self._context.monitor.beginnings(new)
            for partition, offset in beginnings.items():
                self._checkpoints.begin(_fresh_position(partition, offset, layout), offset)
            self._reader.add(beginnings)
        if remade or new:
            self._hand_over([], None, Outcome(0), [])
            self.flush()
        self._layout, self._last_ends = layout, self._last_ends | layout.ends

    def _remade(self, layout: Layout) -> list[Partition]:
        return [
            partition
            for partition in self._reader.offsets
            if (topic := layout.topics.get(partition.topic))
            and topic.id != self._checkpoints.topic_id(partition)
        ]

    def _begin_reading(self, recovered: Recovered, layout: Layout) -> bool:
        """Point the reader at what the window still lacks. Return whether that is to be searched again."""
        manifest, committed = recovered.manifest, recovered.committed
        starts = dict(committed.window_starts)
        stored = {Partition(at.topic, at.partition): at for at in (manifest.positions if manifest else [])}
        starts |= {partition: at.offset for partition, at in stored.items()}
        # A search needs the window as it was then, and otherwise what has since expired can be skipped.
        searching = can_search_again(self._config, recovered, starts) and all(
            starts[partition] >= beginning for partition, beginning in committed.beginnings.items()
        )
        for partition, beginning in committed.beginnings.items():
            checkpoint, end = committed.checkpoints.get(partition), committed.offsets[partition]
            if checkpoint and partition in stored and not searching:
                starts[partition] = max(starts[partition], checkpoint.window_start)
            if starts[partition] < beginning:
                self._fetcher.note_lost(partition, starts[partition], beginning)
                starts[partition] = beginning
            position = stored.get(partition) or _fresh_position(partition, starts[partition], layout)
            position.topic_id = layout.topics[partition.topic].id
            self._checkpoints.begin(position, starts[partition] if searching else end)
            self._fetcher.limits[partition] = max(starts[partition], min(end, layout.ends[partition]))
        self._reader.add(starts)
        return searching

    def _store_again(self, batch: pa.RecordBatch, stream_time_us: int, searching: bool) -> pa.RecordBatch:
        """Store a batch whose alerts are out already. A search serves only to begin its cooldowns again."""
        prepared = self._engine.prepared(batch)
        # What was rejected for being in the future may not be any more, but was never in the window.
        # A retraction, though, does not move stream time, and so can be dated after it.
        accepted = pc.less_equal(prepared["time_us"], stream_time_us)
        if "retracted" in prepared.schema.names:
            accepted = pc.or_(accepted, prepared["retracted"])
        held = prepared if accepted.true_count == len(prepared) else prepared.filter(accepted)
        if searching:
            with self._context.status.computing():
                self._engine.process(held)
        else:
            self._engine.insert(held)
        return held

    def _while_restoring(self, engine: Engine) -> None:
        self._context.status.pause(0)
        self._context.membership.check_not_deposed()
        self._context.monitor.raise_refusal()
        _check_memory(engine)

    def _search(self, batch: Fetched) -> tuple[pa.RecordBatch, Outcome]:
        """Return the batch as it was stored, and its outcome.

        On a backlog, this thread fetches and decodes the next batch while the others search.
        """
        metrics = self._context.metrics
        with self._context.status.computing(), metrics.stage("search"):
            prepared = self._engine.prepared(batch.transactions)
            outcome = self._engine.process(prepared, self._reader.fetch_ahead)
        metrics.processing.observe(time.perf_counter() - batch.origins["fetched_s"])
        return prepared, outcome

    def _hand_over(
        self, outgoing: Sequence[Outgoing], origins: Array | None, outcome: Outcome, unread: Unread
    ) -> None:
        self._context.delivery.hand_over(outgoing)
        self._searched = self._reader.offsets
        self._unacknowledged.append(_Searched(origins, outcome, unread, self._searched))

    def _note_stored(self, stored: pa.RecordBatch, lasts: Iterable[tuple[Partition, int, int]]) -> None:
        self._checkpoints.note(lasts, self._engine.config.retention_us)
        if self._journal:
            self._journal.note(stored)

    def _commits(self) -> Commits:
        return self._checkpoints.commits(self._searched, self._engine.clock)

    def _keep_snapshots(self) -> None:
        """A snapshot is drafted between two batches, and takes effect once their offsets are committed.

        So it matches its offsets, and is never ahead of the group's.
        """
        journal, delivery = self._journal, self._context.delivery
        if journal and self._drafted_after is None and journal.is_due():
            journal.draft(self._context.kafka.group, self._checkpoints.positions(self._searched))
            self._drafted_after = delivery.handed_over
            delivery.commit_soon()
        elif journal and self._drafted_after is not None and delivery.committed >= self._drafted_after:
            journal.confirm()
            self._drafted_after = None

    def _check_idle_workers(self) -> None:
        if time.monotonic() - self._checked_at > _IDLE_CHECK_S:
            self._engine.replace_dead_workers()
            self._context.metrics.measure(self._engine)
            self._checked_at = time.monotonic()

    def _count_acknowledged(self) -> None:
        delivery, metrics = self._context.delivery, self._context.metrics
        if count := len(self._unacknowledged) - (delivery.handed_over - delivery.acknowledged):
            metrics.measure(self._engine)
        for _ in range(count):
            origins, outcome, unread, self._done = self._unacknowledged.popleft()
            self._rejections.count(unread)
            if origins is not None and outcome.alerts:
                stamped_ms = origins["timestamp_ms"][outcome.alerts.positions("alert")]
                metrics.alert_latency.observe(np.maximum(0, time.time() - stamped_ms[stamped_ms >= 0] / 1000))
            metrics.count(outcome)


def _fresh_position(partition: Partition, offset: int, layout: Layout) -> Position:
    return Position(*partition, offset, offset, [], layout.topics[partition.topic].id)


def _check_memory(engine: Engine) -> None:
    if excess := engine.memory.excess:
        raise HaltError("memory", excess)
