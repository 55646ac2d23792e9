"""The requests that the reader sends to its workers, and their replies."""

from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from graphstore.clock import Clock
from graphstore.runtime.memory import Array
from pipeline.alerts.matches import Matches
from pipeline.engine.worker_statistics import Usage


class Moment(NamedTuple):
    """A point of the stream."""

    position: int  # how many rows came before it
    stream_time_us: int
    horizon_us: int

    def set(self, clock: Clock) -> None:
        clock.advance(self.stream_time_us)
        clock.forget_before(self.horizon_us)


class Shares(NamedTuple):
    """The searches of a batch are divided into `total` shares, of which a worker first does its `own`.

    If there is a `counter`, it then takes further shares from that, from `first_shared` on, until none is
    left.
    """

    total: int
    own: Sequence[int]
    counter: Any = None  # a handle of WorkCounter
    first_shared: int = 0
    batch: int = 0


class Reply(NamedTuple):
    changed: Array  # the places of the rows that were stored, or that removed something
    matches: dict[int, list[Matches]]  # by each share's first place, so one searched twice counts once
    searched: int
    search_s: float
    busy_s: float
    usage: Usage
    removed: bytes = b""  # after retractions, the transactions that they removed, serialized


def source_digest() -> str:
    """A hash of all the code that decides what a worker finds."""
    root = Path(__file__).parents[3]
    packages = root / "graphstore", root / "detectors", root / "pipeline"
    files = sorted(path for package in packages for path in package.rglob("*.py"))
    return sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
