"""Segments: files of Arrow IPC streams, end to end, that are only ever appended to."""

import os
import secrets
import weakref
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import IO

import pyarrow as pa

from graphstore.layout import BEGINNING
from pipeline.decoding.batches import serialized
from pipeline.engine.log.kinds import Kind, is_of

PATTERN = "segment-*.arrows"


class Segment:
    """Records of one kind. Its file stays open, so it can be read even after someone has deleted it."""

    def __init__(self, kind: Kind, file: IO[bytes], path: Path | None = None) -> None:
        self.kind, self.path, self._file = kind, path, file
        weakref.finalize(self, file.close)
        self.size, self._digest = 0, sha256()
        self.latest_us = BEGINNING
        """The stream time at which the last records were appended. None of them is later."""
        self.start: int | None = None
        """How many records of its kind this process had logged before. None if another process wrote it."""
        self.in_a_snapshot = False
        self._is_durable = False

    @classmethod
    def create(cls, kind: Kind, folder: Path) -> "Segment":
        """Make an empty file that only its owner can read."""
        path = folder / PATTERN.replace("*", secrets.token_hex(8))
        return cls(kind, open(path, "x+b", 0, opener=lambda name, flags: os.open(name, flags, 0o600)), path)

    @classmethod
    def of_snapshot(cls, kind: Kind, path: Path, size: int, latest_us: int) -> "Segment":
        """Open the first `size` bytes of a file, and work out their checksum."""
        segment = cls(kind, path.open("rb"), path)
        segment.size, segment.latest_us = size, latest_us
        segment.in_a_snapshot = segment._is_durable = True
        segment._digest.update(segment._file.read(size))
        return segment

    @property
    def sha256(self) -> str:
        return self._digest.hexdigest()

    def append(self, batch: pa.RecordBatch, stream_time_us: int) -> None:
        """Add records to the file. If this raises OSError, the segment is as it was before."""
        data, written = serialized(batch), 0
        self._file.seek(self.size)
        while written < len(data):
            written += self._file.write(data[written:])
        self._digest.update(data)
        self.size, self.latest_us, self._is_durable = self.size + written, stream_time_us, False

    def batches(self, kind: Kind) -> Iterator[pa.RecordBatch]:
        """Read the file now, and return its batches of this kind. Old snapshots mix the kinds in a file."""
        self._file.seek(0)
        return (batch for batch in _batches_in(self._file.read(self.size)) if is_of(kind, batch))

    def make_durable(self) -> None:
        if not self._is_durable:
            os.fsync(self._file.fileno())
            self._is_durable = True

    def discard(self) -> None:
        """Delete the file, unless a snapshot lists it. The next snapshot deletes such a file."""
        if self.path and not self.in_a_snapshot:
            with suppress(OSError):
                self.path.unlink()


def _batches_in(data: bytes) -> Iterator[pa.RecordBatch]:
    source = pa.BufferReader(data)
    while source.tell() < len(data):
        yield from pa.ipc.open_stream(source)
