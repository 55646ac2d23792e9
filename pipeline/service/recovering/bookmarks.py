"""Where each stretch of stream time lies in the topic, and which rules were in force there."""

from bisect import bisect_left
from collections.abc import Iterable
from copy import copy
from operator import itemgetter

import msgspec

from graphstore.clock import Clock
from graphstore.layout import BEGINNING
from pipeline.broker.types import Commits, Offsets, Partition
from pipeline.service.recovering.checkpoint import Checkpoint, Committed
from pipeline.snapshots.manifest import Position

_MARKS_PER_WINDOW = 256
_TIME = itemgetter(1)


class Bookmarks:
    """Follows, for each partition, what its next commit and the next snapshot have to say.

    A mark is an offset, and a time that no transaction before that offset exceeds. Marks lie close together
    within the window, and ever further apart before it, where only a longer window will need them.
    """

    def __init__(self, positions: Iterable[Position], replaced_us: int | None) -> None:
        self.reach_us = 0
        """How long before stream time the history needs its members, or 0 if there is no history."""
        self._positions = {Partition(at.topic, at.partition): at for at in positions}
        self.replaced_us = replaced_us
        """As in Checkpoint."""
        self._rules: str | None = None
        self._earlier_rules: str | None = None
        self._rules_from: Offsets = {}
        self._earlier_from: Offsets = {}

    @property
    def offsets(self) -> Offsets:
        """Where the partitions stood at the start, or at the last call that gave offsets."""
        return {partition: at.offset for partition, at in self._positions.items()}

    def begin(self, partition: Partition, offset: int, topic_id: str | None) -> None:
        """Follow a new partition from this offset on."""
        self._positions[partition] = Position(*partition, offset, offset, [], topic_id, offset)
        self._rules_from[partition] = self._earlier_from[partition] = offset

    def topic_id(self, partition: Partition) -> str | None:
        return self._positions[partition].topic_id

    def note(self, lasts: Iterable[tuple[Partition, int, int]], retention_us: int) -> None:
        """Take account of a batch that has been stored, given the offset and turn at which each part ends."""
        for partition, offset, turn_us in lasts:
            marks = self._positions[partition].marks
            turn_us = max(turn_us, marks[-1][1]) if marks else turn_us
            if len(marks) > 1 and turn_us - marks[-2][1] <= retention_us // _MARKS_PER_WINDOW:
                marks.pop()
            marks.append((offset + 1, turn_us))

    def go_on_from(self, committed: Committed) -> None:
        """Take over what the last owner's commits say of the rules."""
        self._rules, self._earlier_rules = committed.rules, committed.earlier_rules
        self._rules_from = {each: found.rules_from for each, found in committed.checkpoints.items()}
        self._earlier_from = {each: found.earlier_from for each, found in committed.checkpoints.items()}

    def note_rules(self, rules: str, offsets: Offsets, *, forgetful: bool = False) -> None:
        """Record the rules that are in force from these offsets on, and whether cooldowns were lost there."""
        if rules == self._rules and not forgetful:
            self._rules_from = {each: min(at, self._rules_from.get(each, at)) for each, at in offsets.items()}
            return
        if self._rules_from != offsets:
            self._earlier_rules, self._earlier_from = self._rules, self._rules_from
        self._rules, self._rules_from = rules, dict(offsets)

    def positions(self, offsets: Offsets, clock: Clock) -> list[Position]:
        """Return what a snapshot at these offsets has to say."""
        own = (self._moved(partition, offset, clock) for partition, offset in offsets.items())
        return [msgspec.structs.replace(at, marks=list(at.marks)) for at in own]

    def commits(self, offsets: Offsets, clock: Clock, gap_us: int, history_gap_us: int) -> Commits:
        commits, horizon_us, replaced_us = {}, clock.horizon_us, self.replaced_us
        for partition, offset in offsets.items():
            at = self._moved(partition, offset, clock)
            checkpoint = Checkpoint(
                ringwatch=1,
                window_start=at.window_start,
                stream_time_us=clock.stream_time_us,
                horizon_us=horizon_us,
                topic_id=at.topic_id,
                rules=self._rules,
                rules_from=self._rules_from[partition],
                replaced_us=replaced_us if replaced_us is not None and replaced_us >= horizon_us else None,
                earlier_rules=self._earlier_rules,
                earlier_from=self._earlier_from.get(partition, 0),
                gap_us=gap_us if gap_us >= horizon_us else BEGINNING,
                reach_us=self.reach_us,
                history_start=at.history_start,
                history_gap_us=history_gap_us,
            )
            commits[partition] = checkpoint.at(offset)
        return commits

    def rewound(
        self, offsets: Offsets, clock: Clock, horizon_us: int, beginnings: Offsets
    ) -> tuple["Bookmarks", list[Partition]]:
        """Return the bookmarks from which to read a window that reaches back to another horizon.

        Also return the partitions in which the broker may have deleted some of that window.
        """
        rewound, deleted = copy(self), []
        rewound._positions = {}
        for partition, at in zip(offsets, self.positions(offsets, clock), strict=True):
            marks = [mark for mark in at.marks if mark[1] < horizon_us]
            start = marks[-1][0] if marks else 0
            if horizon_us >= clock.horizon_us:
                start = max(start, at.window_start)
            history_start = min(start, at.history_start) if self.reach_us else start
            self._positions[partition].history_start = history_start
            if start < beginnings[partition]:
                start = min(beginnings[partition], at.offset)
                deleted.append(partition)
            rewound._positions[partition] = Position(
                *partition, start, start, marks, at.topic_id, history_start
            )
        return rewound, deleted

    def _moved(self, partition: Partition, offset: int, clock: Clock) -> Position:
        """Bring a position up to this offset, and the starts of the window and the history with it."""
        at = self._positions[partition]
        expired = bisect_left(at.marks, clock.horizon_us, key=_TIME)
        start = offset if expired == len(at.marks) else at.marks[expired - 1][0] if expired else 0
        if start > at.window_start:
            at.window_start, at.marks[:expired] = start, _thinned(at.marks[:expired], clock.stream_time_us)
        at.offset, at.window_start = offset, min(at.window_start, offset)
        too_old = bisect_left(at.marks, clock.stream_time_us - self.reach_us, key=_TIME)
        passed = max(at.history_start, at.marks[too_old - 1][0] if too_old else 0)
        at.history_start = min(passed, offset) if self.reach_us else 0
        return at


def _thinned(marks: list[tuple[int, int]], now_us: int) -> list[tuple[int, int]]:
    """Drop each mark whose two neighbours differ in age by less than a factor of two."""
    kept = marks[:2]
    for mark in marks[2:]:
        if now_us - kept[-2][1] < 2 * (now_us - mark[1]):
            kept.pop()
        kept.append(mark)
    return kept
