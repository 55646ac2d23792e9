"""Alerts that share accounts, grouped into cases and ranked."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from pipeline.alerts.alert import Alert, as_json

MAX_ALERTS = 6_000
"""How many a page draws."""
CYCLES_DRAWN = 3
"""Of each alert, the shortest."""
_KEPT_FOR_A_RING = 5
_SEVERITIES = {"critical": 4, "high": 3, "medium": 2, "low": 1}


class _Entry(NamedTuple):
    accounts: list[str]  # of its first cycle
    rule: str
    time: str
    json: bytes | None


@dataclass
class Case:
    accounts: list[str] = field(default_factory=list)
    rules: Counter[str] = field(default_factory=Counter)
    severity: str = ""
    rings: int = 0
    largest: float = 0
    """The most that went all the way round one ring: its smallest amount."""
    times: list[str] = field(default_factory=list)
    alerts: list[bytes] = field(default_factory=list)
    """Those that can be shown. The ones that bring a new account or rule come first."""

    def rank(self) -> tuple[int, int, float]:
        return _SEVERITIES.get(self.severity.lower(), 0), self.rings, self.largest


class CaseBuilder:
    def __init__(self) -> None:
        self.alerts, self.cycles, self.incomplete = Counter[str](), Counter[str](), Counter[str]()
        self.times: list[str] = []
        self.described: dict[str, Alert] = {}
        """An alert of each rule."""
        self._entries: list[_Entry] = []
        self._parents: dict[str, str] = {}
        self._rings: dict[str, tuple[str, float]] = {}  # one account of each, and its largest amount
        self._kept = Counter[tuple[str, str]]()

    @property
    def without_cycles(self) -> int:
        return len(self.times) - len(self._entries)

    def add(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            self.alerts[alert.rule] += 1
            self.cycles[alert.rule] += alert.cycle_count
            self.incomplete[alert.rule] += not alert.complete
            self.described.setdefault(alert.rule, alert)
            self.times.append(alert.time)
            if alert.cycles:
                self._file(alert)

    def cases(self) -> list[Case]:
        """The most severe first, then those with the most rings, then the largest."""
        cases: dict[str, Case] = defaultdict(Case)
        for account in self._parents:
            cases[self._root(account)].accounts.append(account)
        for account, amount in self._rings.values():
            case = cases[self._root(account)]
            case.rings, case.largest = case.rings + 1, max(case.largest, amount)
        shown, repeats = set[str](), []
        for accounts, rule, time, json in self._entries:
            case = cases[self._root(accounts[0])]
            if json and (rule not in case.rules or not shown.issuperset(accounts)):
                shown.update(accounts)
                case.alerts.append(json)
            elif json:
                repeats.append((case, json))
            case.rules[rule] += 1
            case.times.append(time)
        for case, json in repeats:
            case.alerts.append(json)
        for case in cases.values():
            severities = [self.described[rule].severity or "" for rule in case.rules]
            case.severity = max(severities, key=lambda name: (_SEVERITIES.get(name.lower(), 0), name))
        return sorted(cases.values(), key=Case.rank, reverse=True)

    def _file(self, alert: Alert) -> None:
        first = alert.cycles[0]
        root = self._root(first.accounts[0])
        for cycle in alert.cycles:
            account, largest = self._rings.get(cycle.ring, ("", 0.0))
            for member in cycle.accounts if not account else [account]:
                self._parents[self._root(member)] = root
            least = min(abs(hop.amount or 0) for hop in cycle.transactions)
            self._rings[cycle.ring] = cycle.accounts[0], max(largest, least if math.isfinite(least) else 0)
        self._kept[alert.rule, first.ring] += 1
        kept = len(self._entries) < MAX_ALERTS or self._kept[alert.rule, first.ring] <= _KEPT_FOR_A_RING
        json = as_json(msgspec.structs.replace(alert, cycles=alert.cycles[:CYCLES_DRAWN])) if kept else None
        self._entries.append(_Entry(first.accounts, alert.rule, alert.time, json))

    def _root(self, account: str) -> str:
        parents = self._parents
        while (parent := parents.setdefault(account, account)) != account:
            parents[account] = account = parents[parent]
        return account
