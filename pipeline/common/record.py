"""A record of a Kafka topic, as the broker's clients give it and the message formats take it."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import msgspec

Headers: TypeAlias = Sequence[tuple[str, bytes | None]]


class Record(msgspec.Struct, frozen=True, gc=False):
    topic: str
    partition: int
    offset: int
    timestamp: int = -1
    """Milliseconds since 1970, or -1 if the record has no timestamp."""
    key: bytes | None = None
    value: bytes | None = None
    read_headers: Callable[[], Headers | None] | None = None
    """Headers are unpacked only on demand, since most configurations read none."""


def place_of(record: Record) -> str:
    return f"{record.topic}-{record.partition} at offset {record.offset}"
