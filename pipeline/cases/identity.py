"""What makes a case the same one from report to report.

A subject's id is a hash of its accounts, and a case has the id of its earliest subject. Later alerts can only
add later subjects, so a case keeps its id unless it is merged into one that is older.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal

import msgspec

from pipeline.alerts.alert import Alert
from pipeline.cases.collection import Subject
from pipeline.cases.ledger import sortable_time
from pipeline.cases.ranking import RankedCase
from pipeline.settings.model import digest


class CaseRecord(msgspec.Struct, kw_only=True, omit_defaults=True):
    """A line of `report --cases`. docs/report.md describes each field."""

    id: str
    rank: int
    status: Literal["new", "changed", "same"] | None = None
    merged: list[str] = []
    severity: str | None
    score: float | None
    first_alert: str
    last_alert: str
    subject: str | None
    core: list[str]
    accounts: list[str]
    money: dict[str, float]
    rules: dict[str, int]
    alerts: list[str]
    subjects: list[str]

    @property
    def version(self) -> str:
        """A hash that changes with its alerts."""
        return digest(sorted(self.alerts))


class MergedCase(msgspec.Struct, kw_only=True):
    """A line for a previous case that has become part of another."""

    id: str
    status: Literal["merged"] = "merged"
    merged_into: str


def record_of(ranked: RankedCase, rank: int, alerts: Sequence[Alert]) -> CaseRecord:
    def beginning(subject: Subject) -> tuple[str, str]:
        return min(sortable_time(alerts[position].time) for position in subject.matches), subject.id

    case, own = ranked.case, [alerts[position] for position in ranked.case.matches]
    subjects = [subject.id for subject in sorted(case.subjects, key=beginning)]
    return CaseRecord(
        id=subjects[0],
        rank=rank,
        severity=ranked.severity or None,
        score=ranked.score,
        first_alert=min((alert.time for alert in own), key=sortable_time),
        last_alert=max((alert.time for alert in own), key=sortable_time),
        subject=case.subjects[0].name,
        core=[account for account in case.accounts if account in case.core],
        accounts=list(case.accounts),
        money={each.currency: each.total for each in ranked.money},
        rules=Counter(alert.rule for alert in own),
        alerts=[alert.id for alert in own],
        subjects=subjects,
    )


def compare(cases: Sequence[CaseRecord], previous: Sequence[CaseRecord]) -> None:
    """Give each case its `status`, and the ids of the previous cases that were `merged` into it.

    A previous case is merged into the one that has the earliest of its subjects that are left.
    """
    holders, earlier = (
        {each: case for case in cases for each in case.subjects},
        {case.id: case for case in previous},
    )
    for old in previous:
        holder = next((holders[each] for each in old.subjects if each in holders), None)
        if holder and holder.id != old.id:
            holder.merged.append(old.id)
    for case in cases:
        if case.id in earlier and earlier[case.id].version == case.version:
            case.status = "same"
        else:
            case.status = "changed" if case.id in earlier or case.merged else "new"


def merged_cases(cases: Sequence[CaseRecord]) -> Iterator[MergedCase]:
    return (MergedCase(id=old, merged_into=case.id) for case in cases for old in case.merged)
