"""Loading a snapshot into an engine."""

from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec
import pyarrow as pa

from pipeline.engine.base import Engine, EngineState
from pipeline.engine.change import Basis, Change
from pipeline.engine.log.kinds import Kind
from pipeline.engine.log.segments import Segment
from pipeline.settings.config import Config
from pipeline.snapshots.manifest import DamagedError, Manifest, StoredSegment


def change_since(manifest: Manifest, config: Config) -> Change:
    """Return what a configuration changes for the window in a snapshot.

    A snapshot without a basis shows only how far back it reaches, and which fields it has in full.
    """
    basis = manifest.basis or msgspec.structs.replace(
        Basis.of(config),
        reading=manifest.reading,
        history={},
        retention_us=manifest.stream_time_us - manifest.horizon_us,
        fields=frozenset(
            name for name, since_us in manifest.fields.items() if since_us < manifest.horizon_us
        ),
    )
    return Change(basis, config)


def load(engine: Engine, folder: Path, manifest: Manifest, between: Callable[[], None]) -> list[Segment]:
    """Fill an empty engine, calling `between` now and then, and return the segments to go on with.

    Raises DamagedError.
    """
    segments = []

    def batches(kind: Kind) -> Iterator[pa.RecordBatch]:
        for stored in manifest.segments:
            if stored.kind == kind or (stored.kind is None and kind != "history"):
                segment = _opened(kind, folder, stored, manifest)
                segments.extend([segment] if kind != "cooldowns" else [])
                for batch in segment.batches(kind):
                    between()
                    yield batch

    engine.restore(
        EngineState(*(getattr(manifest, name) for name in EngineState._fields)), batches("transactions")
    )
    kept_us = change_since(manifest, engine.config).kept_cooldowns_us
    engine.cooldowns.recall(batches("cooldowns"), kept_us, manifest.stream_time_us)
    if manifest.coverage:
        engine.history.recall(batches("history"), manifest.coverage.gaps, manifest.stream_time_us)
    return segments


def _opened(kind: Kind, folder: Path, stored: StoredSegment, manifest: Manifest) -> Segment:
    latest_us = (
        min(stored.expires_us, manifest.stream_time_us) if stored.latest_us is None else stored.latest_us
    )
    try:
        segment = Segment.of_snapshot(kind, folder / stored.name, stored.size, latest_us)
    except OSError as error:
        raise DamagedError(f"{stored.name} cannot be read: {error.strerror}") from None
    if segment.sha256 != stored.sha256:
        raise DamagedError(f"{stored.name} does not match its checksum")
    return segment
