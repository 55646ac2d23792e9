"""What is committed with each offset, so that any instance can rebuild the window from the topic."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

import msgspec

from graphstore.clock import Clock
from pipeline.broker.types import Commit, Commits, Offsets, Partition
from pipeline.settings.config import Config, digest
from pipeline.snapshots.journal import input_settings_hash
from pipeline.snapshots.manifest import Position

_MARKS_PER_WINDOW = 256


class Checkpoint(msgspec.Struct, frozen=True, omit_defaults=True):
    """The metadata of one partition's commit. This is stored data: add fields, and never change one."""

    ringwatch: int  # the format's version
    window_start: int  # no earlier offset has a transaction that is still held
    stream_time_us: int
    horizon_us: int  # the earliest time that is held
    topic_id: str | None = None
    rules: str | None = None  # see `rules_of`
    rules_from: int = 0  # from this offset on, these rules were in force and no cooldown was forgotten
    replaced_us: int | None = None  # the window has transactions up to this time that were in a deleted topic

    def at(self, offset: int) -> Commit:
        return Commit(offset, msgspec.json.encode(self).decode())


def checkpoint_of(commit: Commit) -> Checkpoint | None:
    """Return None if the offset was set by something else, such as an operator's reset."""
    try:
        return msgspec.json.decode(commit.metadata, type=Checkpoint)
    except msgspec.DecodeError:
        return None


def rules_of(config: Config) -> str:
    """Return a hash of the settings that decide which alerts a stream of records raises."""
    return digest([config.version, input_settings_hash(config), config.settings.input.lateness_us])


@dataclass
class _Progress:
    topic_id: str | None
    window_start: int
    rules_from: int
    marks: deque[tuple[int, int]] = field(default_factory=deque)
    """Each mark is an offset, and a time that no transaction before that offset exceeds."""


class Checkpoints:
    """Follows, for each partition, what its next commit has to say."""

    def __init__(self, config: Config) -> None:
        self._rules = rules_of(config)
        self._progress: dict[Partition, _Progress] = {}
        self.replaced_us: int | None = None

    def begin(self, at: Position, rules_from: int) -> None:
        """Follow a partition from this position on."""
        progress = _Progress(at.topic_id, at.window_start, rules_from, deque(at.marks))
        self._progress[Partition(at.topic, at.partition)] = progress

    def topic_id(self, partition: Partition) -> str | None:
        return self._progress[partition].topic_id

    def change_rules(self, config: Config, offsets: Offsets) -> None:
        if (rules := rules_of(config)) != self._rules:
            self._rules = rules
            for partition, offset in offsets.items():
                self._progress[partition].rules_from = offset

    def note(self, lasts: Iterable[tuple[Partition, int, int]], retention_us: int) -> None:
        """Take account of a batch that has been stored, given the offset and turn at which each part ends."""
        for partition, offset, turn_us in lasts:
            marks = self._progress[partition].marks
            turn_us = max(turn_us, marks[-1][1]) if marks else turn_us
            if len(marks) > 1 and turn_us - marks[-2][1] <= retention_us // _MARKS_PER_WINDOW:
                marks.pop()
            marks.append((offset + 1, turn_us))

    def positions(self, offsets: Offsets) -> list[Position]:
        """Return what a snapshot at these offsets has to say."""
        return [
            Position(*partition, offset, own.window_start, list(own.marks), own.topic_id)
            for partition, offset in offsets.items()
            for own in [self._progress[partition]]
        ]

    def commits(self, offsets: Offsets, clock: Clock) -> Commits:
        commits, now_us, horizon_us = {}, clock.stream_time_us, clock.horizon_us
        if self.replaced_us is not None and self.replaced_us < horizon_us:
            self.replaced_us = None
        for partition, offset in offsets.items():
            own = self._progress[partition]
            while own.marks and own.marks[0][1] < horizon_us:
                own.window_start = own.marks.popleft()[0]
            own.window_start = min(own.window_start, offset) if own.marks else offset
            checkpoint = Checkpoint(
                1,
                own.window_start,
                now_us,
                horizon_us,
                own.topic_id,
                self._rules,
                own.rules_from,
                self.replaced_us,
            )
            commits[partition] = checkpoint.at(offset)
        return commits
