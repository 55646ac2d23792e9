"""What the reader and its workers say to each other."""

from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from graphstore.clock import Clock
from graphstore.memory import Array
from pipeline.matches import Matches
from pipeline.workers.figures import Usage


class Moment(NamedTuple):
    """A point of the stream."""

    position: int  # how many rows came before it
    stream_time_us: int
    horizon_us: int

    def set(self, clock: Clock) -> None:
        clock.advance(self.stream_time_us)
        clock.forget_before(self.horizon_us)


class Shares(NamedTuple):
    """The searches of a parcel are dealt into `total` shares. A worker does its `own`.

    Then, if there are `tickets`, it takes from them those from `first_ticket` on, until none is left.
    """

    total: int
    own: Sequence[int]
    tickets: Any = None  # a handle of Tickets
    first_ticket: int = 0
    batch: int = 0


class Reply(NamedTuple):
    changed: Array  # the places of the rows that were stored, or that removed something
    matches: dict[int, list[Matches]]  # by each share's first place, so one searched twice counts once
    searched: int
    search_s: float
    busy_s: float
    usage: Usage


def source_digest() -> str:
    """A hash of all the code that decides what a worker finds."""
    root = Path(__file__).parents[2]
    files = sorted(
        path for name in ("graphstore", "detectors", "pipeline") for path in (root / name).rglob("*.py")
    )
    return sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
