"""The work of the instance that owns the partitions, for as long as it does."""

import logging
import time
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from kafka.structs import OffsetAndMetadata, TopicPartition

from graphstore.layout import END
from pipeline.accounts import Accounts
from pipeline.engine import Engine
from pipeline.outcome import Outcome
from pipeline.service.checkpoint import WindowStarts, checkpoint_of
from pipeline.service.decoding import RecordDecoder
from pipeline.service.intake import BATCH_RECORDS, Intake, Taken
from pipeline.service.member import Member
from pipeline.service.messages import DeadLetter, Outgoing, OutgoingAlert
from pipeline.service.metrics import Metrics
from pipeline.service.probe import Probe
from pipeline.service.publisher import Publisher
from pipeline.service.status import Status
from pipeline.settings.config import Config
from pipeline.settings.service import KafkaSettings

log = logging.getLogger(__name__)

_COMMIT_INTERVAL_S = 0.5


class Surroundings(NamedTuple):
    """What outlasts a tenure."""

    kafka: KafkaSettings
    member: Member
    probe: Probe
    publisher: Publisher
    status: Status
    metrics: Metrics


class Tenure:
    def __init__(self, engine: Engine, around: Surroundings) -> None:
        self._engine, self._around = engine, around
        decoder, lateness_us = (
            RecordDecoder(engine.config, around.metrics),
            engine.config.settings.input.lateness_us,
        )
        self._intake = Intake(decoder, lateness_us, around.member.consumer, around.probe)
        self._starts = WindowStarts()
        self._backlog = False
        self._done: dict[TopicPartition, int] = {}
        """Offsets whose alerts and dead letters the broker has. Nothing else is ever committed."""
        self._committed_at = 0.0

    def step(self) -> None:
        """One batch on its one way: decode, store, search, alert, publish, commit."""
        status, metrics = self._around.status, self._around.metrics
        batch, rejected = self._next()
        outgoing: list[Outgoing] = [
            DeadLetter(self._around.kafka.dead_letter_topic, *bad) for bad in rejected
        ]
        if batch is not None:
            with status.computing():
                outcome = self._engine.process(batch)
            metrics.processing.observe(time.perf_counter() - batch["fetched_s"].to_numpy())
            outgoing += self._addressed(outcome)
        self._around.publisher.publish(outgoing)
        if batch is not None:
            self._count(batch, outcome)
            self._stored(batch)
        for _record, cause in rejected:
            metrics.rejected.labels(cause.reason).inc()
        self._done = dict(self._intake.offsets)
        if time.monotonic() - self._committed_at > _COMMIT_INTERVAL_S:
            self.commit(wait=False)

    def commit(self, *, wait: bool) -> None:
        self._committed_at = time.monotonic()
        store, member = self._engine.store, self._around.member
        if self._done:
            member.commit(self._starts.commits(self._done, store.stream_time_us, store.horizon_us), wait=wait)

    def adopt(self, config: Config, accounts: Accounts) -> None:
        with self._around.status.computing():
            self._engine.adopt(config, accounts)
        self._intake.change_decoder(RecordDecoder(config, self._around.metrics))
        if self._around.member.assignments.settled:
            self._start({})

    def note_changed(self, account_ids: Collection[str]) -> None:
        self._engine.note_changed(account_ids)

    def lag(self) -> int:
        return self._intake.lag()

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

    def restore(
        self, partitions: list[TopicPartition], commits: Mapping[TopicPartition, OffsetAndMetadata]
    ) -> None:
        """Read the window again, up to the committed offsets, without raising its alerts again."""
        starts, retention_us = self._around.probe.beginnings(partitions), self._engine.config.retention_us
        ends = starts | {partition: commit.offset for partition, commit in commits.items()}
        checkpoints = {partition: checkpoint_of(commit) for partition, commit in commits.items()}
        for partition, checkpoint in checkpoints.items():
            beginning = starts[partition]
            if checkpoint and checkpoint.window_start < beginning:
                self._around.member.note_deleted(partition, checkpoint.window_start, beginning)
            elif checkpoint and checkpoint.stream_time_us - checkpoint.horizon_us >= retention_us:
                starts[partition] = checkpoint.window_start
        # What was rejected for being in the future may not be any more, but it never was in the window.
        latest_us = max((c.stream_time_us if c else END for c in checkpoints.values()), default=END)

        self._start(starts)
        self._around.probe.refresh()
        ends = {
            tp: max(starts[tp], min(end, self._around.probe.ends.get(tp, end))) for tp, end in ends.items()
        }
        while any(self._intake.offsets[partition] < end for partition, end in ends.items()):
            self._around.status.pause(0)
            if (batch := self._next(ends).batch) is not None:
                self._engine.insert(batch.filter(pc.less_equal(batch["time_us"], latest_us)))
                self._stored(batch)
        self._start({})
        self._done = dict(self._intake.offsets)
        log.info("active, with %d transactions in the window", self._engine.store.edge_count)

    def _start(self, offsets: Mapping[TopicPartition, int]) -> None:
        self._intake.start(offsets)
        for partition, offset in offsets.items():
            self._starts.begin(partition, offset)

    def _next(self, ends: Mapping[TopicPartition, int] | None = None) -> Taken:
        intake, member = self._intake, self._around.member
        if not self._backlog:
            polled = member.poll()
            positions = member.positions(intake.partitions)
            if ends:
                polled = {tp: [r for r in records if r.offset < ends[tp]] for tp, records in polled.items()}
                positions = {tp: min(offset, ends[tp]) for tp, offset in positions.items()}
            intake.add(polled)
            intake.fetched |= positions
        taken = intake.take(ends)
        self._backlog = taken.batch is not None and len(taken.batch) == BATCH_RECORDS
        return taken

    def _addressed(self, outcome: Outcome) -> list[OutgoingAlert]:
        kafka = self._around.kafka
        topics = {
            "alert": kafka.alerts_topic,
            "shadow": kafka.shadow_topic,
            "incomplete": kafka.incomplete_topic,
        }
        return [OutgoingAlert(topic, alert) for alert in outcome.alerts if (topic := topics[alert.kind])]

    def _count(self, batch: pa.RecordBatch, outcome: Outcome) -> None:
        metrics = self._around.metrics
        metrics.count(outcome)
        if raising := [
            i for i, alert in zip(outcome.positions, outcome.alerts, strict=True) if alert.kind == "alert"
        ]:
            stamped_ms = batch["timestamp_ms"].to_numpy()[raising]
            metrics.alert_latency.observe(np.maximum(0, time.time() - stamped_ms[stamped_ms >= 0] / 1000))

    def _stored(self, batch: pa.RecordBatch) -> None:
        store, metrics = self._engine.store, self._around.metrics
        self._starts.note(batch, self._intake.partitions, self._engine.config.retention_us)
        metrics.edges.set(store.edge_count)
        metrics.accounts.set(store.account_count)
        metrics.stream_time.set(max(0, store.stream_time_us) / 1e6)
