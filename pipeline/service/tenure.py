"""The work of the instance that owns the partitions, for as long as it does."""

import logging
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from kafka.structs import OffsetAndMetadata, TopicPartition

from pipeline.accounts import Accounts
from pipeline.engine import Engine
from pipeline.outcome import Outcome
from pipeline.service.checkpoint import WindowStarts
from pipeline.service.decoding import RecordDecoder
from pipeline.service.delivery import Commits, Delivery
from pipeline.service.intake import Intake
from pipeline.service.member import Member
from pipeline.service.messages import DeadLetter, Outgoing, OutgoingAlert
from pipeline.service.metrics import Metrics
from pipeline.service.probe import Probe
from pipeline.service.recovery import Committed, Offsets, committed_window, load_snapshot
from pipeline.service.rejections import RejectionWatch
from pipeline.service.snapshots.journal import Journal
from pipeline.service.snapshots.manifest import Manifest
from pipeline.service.status import HaltError, Status
from pipeline.settings.config import Config
from pipeline.settings.service import KafkaSettings

log = logging.getLogger(__name__)


class Surroundings(NamedTuple):
    """What outlasts a tenure."""

    kafka: KafkaSettings
    member: Member
    probe: Probe
    delivery: Delivery
    status: Status
    metrics: Metrics


class Tenure:
    """Call `restore` first, and `close` last."""

    def __init__(self, config: Config, around: Surroundings) -> None:
        self._around, settings = around, config.settings
        decoder = RecordDecoder(config, around.metrics)
        self._intake = Intake(decoder, settings.input.lateness_us, around.member, around.probe)
        self._rejections = RejectionWatch(
            around.kafka.max_rejected_share, settings.log.contents, around.metrics
        )
        self._config, self._starts, self._opened = config, WindowStarts(), ExitStack()
        self._journal: Journal | None = None
        self._done: Offsets = {}
        """Offsets whose alerts and dead letters the broker has. Nothing else is ever committed."""

    def step(self) -> None:
        """One batch on its one way: decode, store, search, alert, publish, commit."""
        _check_memory(self._engine)
        batch, rejected = self._intake.next()
        self._rejections.check(0 if batch is None else len(batch), rejected)
        outgoing: list[Outgoing] = [
            DeadLetter(self._around.kafka.dead_letter_topic, *bad) for bad in rejected
        ]
        if batch is not None:
            outcome = self._search(batch)
            outgoing += self._addressed(outcome)
        self._around.delivery.deliver(outgoing, lambda: self._commits(self._intake.offsets))
        self._done = dict(self._intake.offsets)

        self._rejections.count(rejected)
        if batch is not None:
            self._count(batch, outcome)
        if self._journal and self._journal.is_due():
            self._journal.put_off()
            self.settle()

    def settle(self) -> None:
        """Commit what is done, and then snapshot it. So a snapshot is never ahead of the group's offsets."""
        if self._done and self._around.delivery.settle(self._commits(self._done)) and self._journal:
            self._journal.snapshot(self._around.kafka.group, self._starts.positions(self._done))

    def restore(
        self, new_engine: Callable[[], Engine], partitions: list[TopicPartition], commits: Commits
    ) -> None:
        """Make the window whole again, up to the committed offsets, without raising its alerts again."""
        around, folder = self._around, self._config.settings.state_dir
        committed = committed_window(self._config, around.probe.beginnings(partitions), commits)
        self._engine, manifest = load_snapshot(
            lambda: self._opened.enter_context(closing(new_engine())),
            folder,
            around.kafka.group,
            committed,
            self._while_restoring,
        )
        if folder:
            self._journal = Journal(
                self._engine, folder, manifest.segments if manifest else [], around.metrics
            )
            self._opened.callback(self._journal.close)
        ends = self._begin_reading(committed, manifest)
        while any(self._intake.offsets[partition] < end for partition, end in ends.items()):
            self._while_restoring(self._engine)
            if (batch := self._intake.next(ends).batch) is not None:
                # What was rejected for being in the future may not be any more, but was never in the window.
                held = self._engine.prepared(
                    batch.filter(pc.less_equal(batch["time_us"], committed.stream_time_us))
                )
                self._engine.insert(held)
                self._note_stored(batch, held)
        self._intake.start({})
        self._done = dict(self._intake.offsets)
        log.info("searching with %s", self._engine.arrangement)
        source = "snapshot" if manifest else "topic"
        around.metrics.restores.labels(source).inc()
        around.metrics.measure(self._engine)
        log.info(
            "active, with %d transactions in the window, from the %s", self._engine.size.transactions, source
        )

    def can_go_on(
        self, partitions: list[TopicPartition], commits: Mapping[TopicPartition, OffsetAndMetadata]
    ) -> bool:
        """Whether this window is still the one to use after a rebalance."""
        kept = bool(self._done) and set(self._done) <= set(partitions)
        return kept and all(commit.offset <= self._done.get(tp, -1) for tp, commit in commits.items())

    def go_on(self, partitions: list[TopicPartition]) -> None:
        """Resume after a rebalance. Partitions that are new are read from their beginning."""
        new = [partition for partition in partitions if partition not in self._intake.partitions]
        self._start(self._around.probe.beginnings(new) if new else {})

    def adopt(self, config: Config, accounts: Accounts) -> None:
        if self._done:
            with self._around.status.computing():
                self._engine.adopt(config, accounts)
            self._intake.change_decoder(RecordDecoder(config, self._around.metrics))

    def note_changed(self, account_ids: Collection[str]) -> None:
        if self._done:
            self._engine.note_changed(account_ids)

    def lag(self) -> int:
        return self._intake.lag()

    def close(self) -> None:
        self._opened.close()

    def _begin_reading(self, committed: Committed, manifest: Manifest | None) -> Offsets:
        """Point the intake at what the window still lacks. Returns where that ends."""
        around, starts = self._around, dict(committed.window_starts)
        if manifest:
            around.metrics.note_snapshot(
                manifest.written_s, sum(segment.size for segment in manifest.segments)
            )
            for partition, offset in self._starts.recall(manifest.positions).items():
                starts[partition] = max(offset, committed.expired_before.get(partition, 0))
        for partition, beginning in committed.beginnings.items():
            if starts[partition] < beginning:
                around.member.note_deleted(partition, starts[partition], beginning)
                starts[partition] = beginning
        self._start(starts)
        around.probe.refresh()
        ends = around.probe.ends
        return {tp: max(starts[tp], min(end, ends.get(tp, end))) for tp, end in committed.offsets.items()}

    def _start(self, offsets: Offsets) -> None:
        for partition, offset in offsets.items():
            self._starts.begin(partition, offset)
        self._intake.start(offsets)

    def _while_restoring(self, engine: Engine) -> None:
        self._around.status.pause(0)
        _check_memory(engine)

    def _search(self, batch: pa.RecordBatch) -> Outcome:
        """On a backlog, this thread fetches the next batch while the others search."""
        metrics = self._around.metrics
        with self._around.status.computing(), metrics.stage("search"):
            prepared = self._engine.prepared(batch)
            outcome = self._engine.process(prepared, self._intake.fetch_ahead)
        metrics.processing.observe(time.perf_counter() - batch["fetched_s"].to_numpy())
        self._note_stored(batch, prepared)
        return outcome

    def _note_stored(self, merged: pa.RecordBatch, stored: pa.RecordBatch) -> None:
        self._starts.note(merged, self._intake.partitions, self._engine.config.retention_us)
        if self._journal:
            self._journal.note(stored)

    def _commits(self, offsets: Offsets) -> Commits:
        return self._starts.commits(offsets, self._engine.clock.stream_time_us, self._engine.clock.horizon_us)

    def _addressed(self, outcome: Outcome) -> list[OutgoingAlert]:
        kafka = self._around.kafka
        topics = {
            "alert": kafka.alerts_topic,
            "shadow": kafka.shadow_topic,
            "incomplete": kafka.incomplete_topic,
        }
        return [OutgoingAlert(topic, alert) for alert in outcome.alerts if (topic := topics[alert.kind])]

    def _count(self, batch: pa.RecordBatch, outcome: Outcome) -> None:
        metrics, found = self._around.metrics, zip(outcome.positions, outcome.alerts, strict=True)
        if raising := [position for position, alert in found if alert.kind == "alert"]:
            stamped_ms = batch["timestamp_ms"].to_numpy()[raising]
            metrics.alert_latency.observe(np.maximum(0, time.time() - stamped_ms[stamped_ms >= 0] / 1000))
        metrics.measure(self._engine)
        metrics.count(outcome)


def _check_memory(engine: Engine) -> None:
    if excess := engine.memory.excess:
        raise HaltError("memory", excess)
