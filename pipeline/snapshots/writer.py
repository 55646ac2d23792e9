"""The thread that writes snapshots. A snapshot costs only what has arrived since the one before."""

import fcntl
import logging
import queue
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import msgspec
import pyarrow as pa

from pipeline.snapshots.manifest import DamagedError, Manifest, Segment, read_manifest, write_manifest
from pipeline.snapshots.segments import PATTERN, SegmentWriter
from pipeline.telemetry.logs import unexpected
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

_SEGMENT_BYTES = 32 << 20
_SEGMENTS_PER_WINDOW = 8


class SnapshotWriter:
    """After a failure it is `broken`, and ignores every call but `begin`. The last snapshot stays intact."""

    def __init__(self, folder: Path, metrics: Metrics) -> None:
        self._folder, self._metrics = folder, metrics
        self._tasks: queue.Queue[Callable[[], None] | None] = queue.Queue(32)
        self._held = ExitStack()
        self._sealed: list[Segment] = []
        self._open: SegmentWriter | None = None
        self._drafted: Manifest | None = None
        self._locked = self.broken = False
        self._thread = threading.Thread(target=self._work, name="snapshots", daemon=True)
        self._thread.start()

    def begin(self, segments: Sequence[Segment]) -> None:
        """Start from these segments of the snapshot on disk, or from nothing. Waits until it has."""
        self._tasks.join()
        self.broken = False
        self._tasks.put(partial(self._begin, list(segments)))
        self._tasks.join()

    def append(self, make: Callable[[], pa.RecordBatch], expires_us: int, retention_us: int) -> None:
        """Queue a batch for writing. This blocks only while the disk is far behind."""
        self._tasks.put(lambda: self._append(make(), expires_us, retention_us))

    def draft(self, manifest: Manifest) -> None:
        """Make all that has been appended durable, and keep a manifest of it for `confirm`."""
        self._tasks.put(partial(self._draft, manifest))

    def confirm(self) -> None:
        """Make the last draft the snapshot. What has been appended since is no part of it."""
        self._tasks.put(self._confirm)

    def close(self) -> None:
        self._tasks.put(None)
        self._thread.join()

    def _work(self) -> None:
        with self._held:
            while task := self._tasks.get():
                try:
                    if not self.broken:
                        task()
                except Exception as error:  # If this thread ended, the main loop would wait for it.
                    self.broken = True
                    self._metrics.snapshot_failures.inc()
                    log.error(
                        "no snapshot can be written to %s, so a restart will be slower: %s",
                        self._folder,
                        error if isinstance(error, OSError) else unexpected(error),
                    )
                    self._discard()
                self._tasks.task_done()
            self._discard()

    def _begin(self, segments: list[Segment]) -> None:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._held.close()
        self._locked = False
        try:
            lock = self._held.enter_context((self._folder / "lock").open("ab"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError("another instance is using it") from None
        self._locked, self._sealed, self._drafted = True, segments, None

    def _append(self, batch: pa.RecordBatch, expires_us: int, retention_us: int) -> None:
        segment = self._open = self._open or SegmentWriter(self._folder)
        segment.append(batch, expires_us)
        span_us = segment.expires_us - (segment.first_expiry_us or expires_us)
        if segment.size > _SEGMENT_BYTES or span_us > retention_us // _SEGMENTS_PER_WINDOW:
            self._sealed.append(segment.sync())
            segment.close()
            self._open = None

    def _draft(self, manifest: Manifest) -> None:
        self._sealed = [segment for segment in self._sealed if segment.expires_us >= manifest.stream_time_us]
        segments = [*self._sealed, *([self._open.sync()] if self._open else [])]
        self._drafted = msgspec.structs.replace(manifest, segments=segments)

    def _confirm(self) -> None:
        if not (manifest := self._drafted):
            return
        for segment in manifest.segments:
            (self._folder / segment.name).stat()  # Someone may have emptied the folder.
        write_manifest(self._folder, msgspec.structs.replace(manifest, written_s=time.time()))
        self._metrics.note_snapshot(time.time(), sum(segment.size for segment in manifest.segments))
        self._remove_all_but([*manifest.segments, *self._sealed, *filter(None, [self._open])])

    def _discard(self) -> None:
        """Delete the segments that the snapshot on disk does not need."""
        with suppress(OSError):
            unfinished, self._open = self._open, None
            if unfinished:
                unfinished.close()
        with suppress(OSError, DamagedError):
            if self._locked:
                manifest = read_manifest(self._folder)
                self._remove_all_but(manifest.segments if manifest else [])

    def _remove_all_but(self, segments: Sequence[Segment | SegmentWriter]) -> None:
        kept = {segment.name for segment in segments}
        for path in self._folder.glob(PATTERN):
            if path.name not in kept:
                path.unlink()
