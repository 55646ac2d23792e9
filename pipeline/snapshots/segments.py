"""Segments: files of Arrow IPC streams, end to end, that are only ever appended to."""

import os
import secrets
from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path

import pyarrow as pa

from graphstore.layout import BEGINNING
from pipeline.decoding.batches import serialized
from pipeline.formats.rows import TEXT
from pipeline.snapshots.manifest import DamagedError, Segment

PATTERN = "segment-*.arrows"

TRANSACTIONS = pa.schema(
    [
        *((name, TEXT) for name in ("id", "source", "target")),
        ("time_us", pa.int64()),
        ("amount", pa.float64()),
        ("fields", pa.large_binary()),
        ("retracted", pa.bool_()),
    ]
)
RINGS = pa.schema([("rule", TEXT), ("ring", pa.int64()), ("alerted_us", pa.int64())])


class SegmentWriter:
    def __init__(self, folder: Path) -> None:
        self.name = PATTERN.replace("*", secrets.token_hex(8))
        self._file = open(folder / self.name, "xb", opener=lambda path, flags: os.open(path, flags, 0o600))  # noqa: SIM115
        self._digest, self.size, self.expires_us = sha256(), 0, BEGINNING
        self.first_expiry_us: int | None = None

    def append(self, batch: pa.RecordBatch, expires_us: int) -> None:
        self._file.write(data := serialized(batch))
        self._digest.update(data)
        self.size, self.expires_us = self.size + len(data), max(self.expires_us, expires_us)
        self.first_expiry_us = self.first_expiry_us or expires_us

    def sync(self) -> Segment:
        """Make what has been appended durable, and describe it."""
        self._file.flush()
        os.fsync(self._file.fileno())
        return Segment(self.name, self.size, self._digest.hexdigest(), self.expires_us)

    def close(self) -> None:
        self._file.close()


def read_segment(folder: Path, segment: Segment) -> Iterator[pa.RecordBatch]:
    """Yield a segment's batches of TRANSACTIONS and RINGS. If it is damaged, raise before the first."""
    try:
        with (folder / segment.name).open("rb") as file:
            data = file.read(segment.size)
    except OSError as error:
        raise DamagedError(f"{segment.name} cannot be read: {error.strerror}") from None
    if sha256(data).hexdigest() != segment.sha256:
        raise DamagedError(f"{segment.name} does not match its checksum")
    source = pa.BufferReader(data)
    while source.tell() < len(data):
        yield from pa.ipc.open_stream(source)
