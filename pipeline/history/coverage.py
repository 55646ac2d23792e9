"""How much of its past each part of a history has seen."""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from detectors.history.entry import Entry
from detectors.history.plan import Plan
from graphstore.layout import BEGINNING, END


class Gap(NamedTuple):
    """A span of time, inclusive, of which members may be lacking. It is empty if it ends before it begins."""

    first_us: int = END
    last_us: int = BEGINNING

    def joined(self, other: "Gap") -> "Gap":
        """Return the shortest gap that holds both."""
        return Gap(min(self.first_us, other.first_us), max(self.last_us, other.last_us))

    def within(self, other: "Gap") -> "Gap":
        shared = Gap(max(self.first_us, other.first_us), min(self.last_us, other.last_us))
        return shared if shared.first_us <= shared.last_us else Gap()


def gap_until(time_us: int) -> Gap:
    return Gap(BEGINNING, time_us) if time_us > BEGINNING else Gap()


class Coverage(msgspec.Struct):
    """Snapshots store it: add fields, and change none."""

    first_us: int = END
    """The time of the first transaction that was filed."""
    reaches_us: dict[str, int] = {}
    gaps: dict[str, Gap] = {}
    """These two are by the names of `Plan.parts`."""

    def under(self, plan: Plan, now_us: int) -> "Coverage":
        """Return what is covered of another plan, at this stream time."""
        gaps = {}
        for name, part in plan.parts.items():
            reach_us = self.reaches_us.get(name, -1)
            dropped = gap_until(now_us - reach_us - 1) if reach_us < part.reach_us else Gap()
            gaps[name] = self.gaps.get(name, Gap()).joined(dropped if now_us > BEGINNING else Gap())
        return Coverage(self.first_us, {name: part.reach_us for name, part in plan.parts.items()}, gaps)

    def note_gap(self, gap: Gap) -> None:
        self.gaps = {name: own.joined(gap) for name, own in self.gaps.items()}

    def gap_of(self, parts: Iterable[str]) -> Gap:
        gap = Gap()
        for name in parts:
            gap = gap.joined(self.gaps[name])
        return gap

    def seen_us(self, plan: Plan, entry: Entry, now_us: int) -> int:
        """Return how much of an entry's window has been seen, at this stream time."""
        seen = Gap(max(now_us - entry.window_us, self.first_us), now_us)
        lacking = seen.within(self.gap_of(plan.parts_of[entry.name]))
        return max(0, seen.last_us - seen.first_us) - max(0, lacking.last_us - lacking.first_us)
