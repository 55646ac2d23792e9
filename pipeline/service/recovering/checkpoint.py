"""What is committed with each offset, so that any instance can rebuild the window from the topic."""

from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from graphstore.layout import BEGINNING, END
from pipeline.broker.types import Commit, Commits, Offsets, Partition


class Checkpoint(msgspec.Struct, frozen=True, omit_defaults=True):
    """The metadata of one partition's commit. This is stored data: add fields, and never change one."""

    ringwatch: int  # the format's version
    window_start: int  # no earlier offset has a transaction that is still held
    stream_time_us: int
    horizon_us: int  # the earliest time that is held
    topic_id: str | None = None
    rules: str | None = None  # see `LoadedRules.name`
    rules_from: int = 0  # from this offset on, these rules were in force and no cooldown was forgotten
    replaced_us: int | None = None  # the window has transactions up to this time that were in a deleted topic
    earlier_rules: str | None = None
    earlier_from: int = 0  # from this offset until `rules_from`, the earlier rules were in force
    gap_us: int = BEGINNING  # the window may lack transactions, or fields of them, up to this time
    reach_us: int = 0  # with a history: how long before stream time its members are needed,
    history_start: int = 0  # the offset before which there is none of those,
    history_gap_us: int = BEGINNING  # and the time up to which it may lack some

    def at(self, offset: int) -> Commit:
        return Commit(offset, msgspec.json.encode(self).decode())


def checkpoint_of(commit: Commit) -> Checkpoint | None:
    """Return None if the offset was set by something else, such as an operator's reset."""
    try:
        return msgspec.json.decode(commit.metadata, type=Checkpoint)
    except msgspec.DecodeError:
        return None


class Stretch(NamedTuple):
    """Committed records that were all searched under the same rules."""

    ends: Offsets
    rules: str | None
    """None if they are not known."""


class Committed:
    """How far the group's owners have got, and under which rules."""

    def __init__(self, commits: Commits) -> None:
        self.offsets: Offsets = {partition: commit.offset for partition, commit in commits.items()}
        self.checkpoints = {
            each: found for each, commit in commits.items() if (found := checkpoint_of(commit))
        }
        """Those of the partitions whose commits Ringwatch made."""
        known = self.checkpoints.values()
        all_known = len(known) == len(commits)
        self.stream_time_us = max((each.stream_time_us for each in known), default=END) if all_known else END
        self.gap_us = max((each.gap_us for each in known), default=BEGINNING)
        self.history_gap_us = max((each.history_gap_us for each in known), default=BEGINNING)
        self.rules = _only({each.rules for each in known}) if all_known else None
        self.earlier_rules = _only({each.earlier_rules for each in known}) if self.rules else None

    def next_stretch(self, offsets: Offsets) -> Stretch | None:
        """Return the stretch that follows these offsets, or None if nothing further is committed."""
        checkpoints = self.checkpoints.items()
        stretches: list[tuple[Mapping[Partition, int], str | None]] = [
            ({each: checkpoint.earlier_from for each, checkpoint in checkpoints}, None),
            ({each: checkpoint.rules_from for each, checkpoint in checkpoints}, self.earlier_rules),
            (self.offsets, self.rules),
        ]
        for until, rules in stretches:
            ends = {
                each: max(at, min(until.get(each, 0), self.offsets.get(each, 0)))
                for each, at in offsets.items()
            }
            if ends != offsets:
                return Stretch(ends, rules)
        return None


def _only(values: set[str | None]) -> str | None:
    return values.pop() if len(values) == 1 else None
