"""Recording what an engine stores, for snapshots, and loading a snapshot into an engine."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path

import pyarrow as pa

from pipeline.alerts.cooldown import Alerted
from pipeline.engine.base import Engine, EngineState
from pipeline.settings.config import Config, digest
from pipeline.snapshots.manifest import Manifest, Position, Segment
from pipeline.snapshots.segments import RINGS, TRANSACTIONS, read_segment
from pipeline.snapshots.writer import SnapshotWriter
from pipeline.telemetry.metrics import Metrics

_ROWS_AT_ONCE = 1 << 14
_BATCHES_AT_ONCE = 64
_RETRY_INTERVALS = 4


def input_settings_hash(config: Config) -> str:
    """Return a hash of the settings that decide what a record means. Those left at defaults do not count."""
    settings = config.settings.input.model_dump(exclude_defaults=True, include=_MEANING)
    written, rates = config.document.data.get("input") or {}, config.settings.input.rates
    settings |= {"incoming_when": written["incoming_when"]} if config.settings.input.incoming_when else {}
    settings |= {"rates": [rates.field, sorted(config.rates.items())]} if rates else {}
    return digest([settings, written.get("retract_when")])


_MEANING = {"fields", "time_unit", "timezone", "date_order", "time_format", "decimal", "ignore_case"}
_MEANING |= {"ignore_spaces", "each"}


def load(engine: Engine, folder: Path, manifest: Manifest, between: Callable[[], None]) -> None:
    """Put a snapshot into an empty engine, calling `between` now and then. Raises DamagedError."""

    def contents() -> Iterator[pa.RecordBatch | list[Alerted]]:
        for batch in (batch for segment in manifest.segments for batch in read_segment(folder, segment)):
            between()
            yield list(zip(*batch.to_pydict().values(), strict=True)) if batch.schema == RINGS else batch

    engine.restore(EngineState(*(getattr(manifest, name) for name in EngineState._fields)), contents())


class Journal:
    def __init__(self, engine: Engine, folder: Path, segments: Sequence[Segment], metrics: Metrics) -> None:
        """`segments` are those that the engine was loaded from."""
        self._engine, self._writer = engine, SnapshotWriter(folder, metrics)
        self._interval_s = engine.config.settings.snapshot_interval_us / 1e6
        self._pending: list[pa.RecordBatch] = []
        self._rows, self._due_at, self._failed_tries = 0, 0.0, 0
        engine.cooldowns.take_begun()
        self._writer.begin(segments)

    def note(self, batch: pa.RecordBatch) -> None:
        """Record a prepared batch that the engine has stored."""
        self._pending.append(batch)
        self._rows += len(batch)
        if self._rows >= _ROWS_AT_ONCE or len(self._pending) >= _BATCHES_AT_ONCE:
            self._hand_over()

    def is_due(self) -> bool:
        return time.monotonic() >= self._due_at

    def make_due(self) -> None:
        self._due_at = 0.0

    def snapshot(self, group: str, positions: list[Position]) -> None:
        """Write a snapshot of all that has been noted, in the background. `positions` must be committed."""
        self.draft(group, positions)
        self.confirm()

    def draft(self, group: str, positions: list[Position]) -> None:
        """Make all that has been noted durable, in the background. It is no snapshot until `confirm`."""
        self._due_at = time.monotonic() + self._interval_s
        if self._writer.broken:
            self._failed_tries += 1
            if self._failed_tries % _RETRY_INTERVALS == 1:
                self._write_everything()
        else:
            self._failed_tries = 0
        self._hand_over()
        reading, state = input_settings_hash(self._engine.config), self._engine.state
        self._writer.draft(Manifest(group=group, reading=reading, positions=positions, **state._asdict()))

    def confirm(self) -> None:
        """Make the last draft the snapshot, now that its positions are committed."""
        self._writer.confirm()

    def close(self) -> None:
        self._writer.close()

    def _hand_over(self) -> None:
        engine, batches, self._pending, self._rows = self._engine, self._pending, [], 0
        now_us, retention_us = engine.clock.stream_time_us, engine.config.retention_us
        if batches:
            self._writer.append(partial(_as_stored, batches), now_us + retention_us, retention_us)
        if rings := engine.cooldowns.take_begun():
            longest_us = max(rule.cooldown_us or 0 for rule in engine.config.settings.rules)
            columns = partial(pa.record_batch, list(map(list, zip(*rings, strict=True))), RINGS)
            self._writer.append(columns, now_us + longest_us, retention_us + longest_us)

    def _write_everything(self) -> None:
        """Write the whole window again after a failure. This holds up the stream, once."""
        self._writer.begin([])
        retention_us = self._engine.config.retention_us
        self._pending = []
        self._engine.cooldowns.count_all_as_begun()
        latest_us = self._engine.clock.horizon_us
        for batch in () if self._writer.broken else self._engine.held():
            if self._writer.broken:
                break
            latest_us = max(latest_us, int(batch["time_us"].to_numpy().max()))
            self._writer.append(partial(_as_stored, [batch]), latest_us + retention_us, retention_us)


def _as_stored(batches: Sequence[pa.RecordBatch]) -> pa.RecordBatch:
    batches = [pa.concat_batches(list(alike)) for _schema, alike in groupby(batches, lambda b: b.schema)]

    def column(field: pa.Field) -> pa.Array:
        blank = pa.scalar(False if field.name == "retracted" else b"")
        parts = [b[field.name] if field.name in b.schema.names else pa.repeat(blank, len(b)) for b in batches]
        return pa.concat_arrays([part.cast(field.type) for part in parts])

    return pa.record_batch(list(map(column, TRANSACTIONS)), TRANSACTIONS)
