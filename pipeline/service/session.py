"""The work of the instance that owns the partitions, for as long as it does."""

import logging
import time
from collections.abc import Callable, Collection
from contextlib import ExitStack, closing, nullcontext
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from pipeline.alerts.outcome import Outcome
from pipeline.broker.interface import POLL_S, Broker
from pipeline.broker.types import Commits, Offsets, Partition
from pipeline.decoding.accounts import Accounts
from pipeline.engine.base import Engine
from pipeline.service.delivering.delivery import Delivery
from pipeline.service.delivering.messages import DeadLetter, with_topics
from pipeline.service.delivering.progress import Progress, Searched
from pipeline.service.membership import Membership
from pipeline.service.monitor import Layout, TopicMonitor
from pipeline.service.questions import LiveWindow, WaitingQuestions
from pipeline.service.reading.decoding import RecordDecoder
from pipeline.service.reading.fetcher import Fetcher
from pipeline.service.reading.input_watch import InputWatch
from pipeline.service.reading.merge import Fetched
from pipeline.service.reading.partition_reader import PartitionReader
from pipeline.service.reading.registry_watch import RegistryWatch
from pipeline.service.reading.rejections import RejectionWatch
from pipeline.service.recovering.checkpoint import Checkpoints, checkpoint_of
from pipeline.service.recovering.recovery import Recovered, can_search_again, recover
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
    registry: RegistryWatch
    status: Status
    metrics: Metrics
    questions: WaitingQuestions | None = None


class ActiveSession:
    """Call `restore` first, and `close` last."""

    def __init__(self, config: Config, context: ServiceContext) -> None:
        self._config, self._context, self._opened = config, context, ExitStack()
        monitor, metrics = context.monitor, context.metrics
        self._fetcher = Fetcher(context.broker.reader(), monitor, context.status, metrics)
        self._opened.callback(self._fetcher.close)
        lateness_us = config.settings.input.lateness_us
        self._decoder = RecordDecoder(config, context.registry.schemas, metrics)
        self._reader = PartitionReader(self._decoder, lateness_us, self._fetcher, monitor, context.registry)
        self._opened.callback(context.registry.stop_waiting)
        self._rejections = RejectionWatch(config, metrics)
        self._checkpoints = Checkpoints(config)
        self._layout, self._last_ends, self._checked_at = monitor.layout, Offsets(), 0.0

    def step(self) -> None:
        """Take one batch on its one way: decode, store, search, alert, publish, commit.

        It does not wait for the broker's answers. Later steps take note of them, and commit.
        """
        context, reader, progress = self._context, self._reader, self._progress
        _check_memory(self._engine)
        self._follow(context.monitor.layout)
        self._fetch(_AWAITING_S if progress.awaits_answers else POLL_S)
        if context.membership.role() != "owner":  # The process may have been frozen while it waited.
            return
        context.delivery.note_answers()
        batch, unread, lasts = reader.take()
        rejected = self._rejections.check(len(batch.origins) if batch else 0, unread)
        letters = [DeadLetter(context.kafka.dead_letter_topic, *bad) for bad in rejected]
        if batch:
            stored, outcome = self._search(batch)
            context.delivery.note_answers()
            alerts = with_topics(outcome.alerts, context.kafka)
            progress.publish([*letters, *alerts], Searched(reader.offsets, unread, outcome, batch.origins))
            progress.note_stored(stored, lasts)
        elif unread or reader.offsets != progress.searched:
            progress.publish(letters, Searched(reader.offsets, unread))
        else:
            self._check_idle_workers()
        progress.advance()
        self._input_watch.look(self._decoder.warnings.raised.values())

    def flush(self) -> None:
        self._progress.flush()

    def settle(self) -> None:
        self._progress.settle()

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
        journal = None
        if folder := self._config.settings.state_dir:
            journal = Journal(self._engine, folder, manifest.segments if manifest else [], metrics)
            self._opened.callback(journal.close)
        group, delivery = self._context.kafka.group, self._context.delivery
        self._progress = Progress(
            group, self._engine, self._checkpoints, journal, delivery, self._rejections, metrics
        )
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
                self._progress.note_stored(stored, lasts)
        self._fetcher.lift_limits()
        self._layout = layout
        self._progress.searched = self._progress.acknowledged = self._reader.offsets
        source = "snapshot" if manifest else "topic"
        metrics.restores.labels(source).inc()
        metrics.measure(self._engine)
        self._input_watch = InputWatch(self._config, self._engine.diagnosis, metrics)
        log.info("searching with %s", self._engine.arrangement)
        held = self._engine.size.transactions
        log.info("active, with %d transactions in the window, from the %s", held, source)

    def can_go_on(self, commits: Commits) -> bool:
        """Whether this window is still the right one: nobody has got further, or reset the offsets."""
        ours, done = all(map(checkpoint_of, commits.values())), self._progress.acknowledged
        return ours and all(commit.offset <= done.get(each, -1) for each, commit in commits.items())

    def adopt(self, config: Config, accounts: Accounts) -> None:
        with self._context.status.computing():
            self._engine.adopt(config, accounts)
        self._decoder = RecordDecoder(config, self._context.registry.schemas, self._context.metrics)
        self._reader.change_decoder(self._decoder)
        self._input_watch = InputWatch(config, self._engine.diagnosis, self._context.metrics)
        self._checkpoints.change_rules(config, self._progress.searched)
        self._progress.snapshot_soon()  # A restart cannot search again what the old rules searched.

    def note_changed(self, account_ids: Collection[str]) -> None:
        self._engine.note_changed(account_ids)

    def lag(self) -> int:
        done = self._progress.acknowledged
        return sum(max(0, end - done.get(each, 0)) for each, end in self._context.monitor.layout.ends.items())

    def close(self) -> None:
        self._context.delivery.abandon()
        self._opened.close()

    def _fetch(self, wait_s: float) -> None:
        """Give the API's questions their turn, and fetch. They are also answered during a long wait."""
        questions, window = self._context.questions, LiveWindow(self._engine, self.lag)
        if questions:
            questions.answer(window)
        with questions.answering_meanwhile(window) if questions and wait_s == POLL_S else nullcontext():
            self._reader.fetch(wait_s)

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
            self._progress.snapshot_soon()  # From now on, only a snapshot has the whole window.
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
            self._progress.publish([], Searched(self._reader.offsets, []))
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

    def _check_idle_workers(self) -> None:
        if time.monotonic() - self._checked_at > _IDLE_CHECK_S:
            self._engine.replace_dead_workers()
            self._context.metrics.measure(self._engine)
            self._checked_at = time.monotonic()


def _fresh_position(partition: Partition, offset: int, layout: Layout) -> Position:
    return Position(*partition, offset, offset, [], layout.topics[partition.topic].id)


def _check_memory(engine: Engine) -> None:
    if excess := engine.memory.excess:
        raise HaltError("memory", excess)
