"""Collecting alerts as they come: totals for each rule, and the alerts themselves by subject."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from detectors.rules.shapes import SHAPES
from pipeline.alerts.alert import Alert, Match, Value
from pipeline.cases.ledger import Entry, Ledger
from pipeline.settings.model import digest


class ListedMatch(NamedTuple):
    transactions: tuple[Entry, ...]
    values: dict[str, Value]
    centre: list[str] | None
    counts: dict[str, int] | None

    @property
    def about(self) -> tuple[str, ...]:
        """Its centre, or else its accounts, sorted."""
        ends = (account for entry in self.transactions for account in (entry.source, entry.target))
        return tuple(sorted(set(self.centre or ends)))


@dataclass
class Subject:
    """All the alerts about one thing: the accounts of a first cycle or chain, a centre, or a `subject`."""

    accounts: dict[str, None] = field(default_factory=dict)
    """Every account that the alerts name, as an ordered set that starts with the core."""
    core: tuple[str, ...] = ()
    """The accounts that the alerts are about."""
    name: str | None = None
    """What they are about if that is no account, such as a customer or a device. There is then no core."""
    transactions: set[Entry] = field(default_factory=set)
    matches: dict[int, list[ListedMatch]] = field(default_factory=dict)
    """What each alert lists here, by the alert's position in the collection."""

    @cached_property
    def id(self) -> str:
        """The same in every report. It begins with a letter, so that it cannot be taken for a rank."""
        return "c" + digest(self.name or sorted(self.core))[:11]


class AlertCollection:
    def __init__(self) -> None:
        self.alerts: list[Alert] = []
        """In the order added, without their matches."""
        self.are_right: list[bool] = []
        """In a back-test, whether each has a match with a label."""
        self.alert_counts, self.match_counts = Counter[str](), Counter[str]()
        self.incomplete_counts = Counter[str]()
        self.without_matches = 0
        """How many alerts list nothing, and so have no subject."""
        self.ledger = Ledger()
        self._subjects = defaultdict[frozenset[str] | str, Subject](Subject)

    @property
    def subjects(self) -> list[Subject]:
        return list(self._subjects.values())

    def add(self, alerts: Iterable[Alert], are_right: Iterable[bool] | None = None) -> None:
        """Add alerts. One that has several centres goes to the subject of each."""
        self.are_right += are_right or ()
        for alert in alerts:
            self.alert_counts[alert.rule] += 1
            self.match_counts[alert.rule] += alert.count
            self.incomplete_counts[alert.rule] += not alert.complete
            self.without_matches += not alert.listed
            for match in alert.listed:
                self._file(match, self._subject_of(match, alert), alert.rule)
            self.alerts.append(alert.listing([]))

    def _subject_of(self, match: Match, alert: Alert) -> Subject:
        core, own = match.centre or alert.listed[0].accounts or [], match.transactions
        is_alone = alert.shape in SHAPES and not SHAPES[alert.shape].is_searched
        if is_alone and own and core[0] not in (own[0].source, own[0].target):
            (subject := self._subjects[core[0]]).name = core[0]
        elif not (subject := self._subjects[frozenset(core)]).core:
            subject.core, subject.accounts = tuple(core), dict.fromkeys(core)
        return subject

    def _file(self, match: Match, subject: Subject, rule: str) -> None:
        entries = tuple([self.ledger.enter(listed, rule) for listed in match.transactions])
        for entry in entries:
            if entry not in subject.transactions:
                subject.transactions.add(entry)
                subject.accounts[entry.source] = subject.accounts[entry.target] = None
        listed = ListedMatch(entries, match.values, match.centre, match.counts)
        subject.matches.setdefault(len(self.alerts), []).append(listed)
