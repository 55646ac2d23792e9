"""The order of cases: by severity, and then so that much money and many alerts come first."""

import math
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low
from typing import NamedTuple

from pipeline.alerts.alert import Alert
from pipeline.commands.report.cases import Case
from pipeline.commands.report.currencies import Currencies

_SEVERITIES = {"critical": 4, "high": 3, "medium": 2, "low": 1}


class Money(NamedTuple):
    """What a case's transactions add up to in one currency."""

    currency: str
    total: float
    multiple: float
    """The total over that of the median case in this currency. Unlike totals, these can be compared."""


@dataclass(frozen=True)
class RankedCase:
    case: Case
    severity: str
    money: list[Money]
    """The largest multiple first. It is empty if no transaction has an amount other than zero."""

    @property
    def score(self) -> float:
        """The root keeps a run of alerts on small payments from outweighing one alert on a fortune."""
        return (self.money[0].multiple if self.money else 1) * math.sqrt(len(self.case.matches))


def rank(cases: Sequence[Case], alerts: Sequence[Alert], currencies: Currencies) -> list[RankedCase]:
    """Return the cases, the most urgent first. Ties go to the case with the earlier alert."""
    totals = [_totals(case, currencies) for case in cases]
    medians = _medians(totals)
    ranked = []
    for case, own in zip(cases, totals, strict=True):
        money = [Money(currency, total, total / medians[currency]) for currency, total in own.items()]
        money.sort(key=lambda each: -each.multiple)
        severity = max((alerts[position].severity or "" for position in case.matches), key=_urgency)
        ranked.append(RankedCase(case, severity, money))
    return sorted(ranked, key=lambda each: (-_urgency(each.severity)[0], -each.score, min(each.case.matches)))


def _urgency(severity: str) -> tuple[int, str]:
    return _SEVERITIES.get(severity.lower(), 0), severity


def _totals(case: Case, currencies: Currencies) -> dict[str, float]:
    """Add up the sizes of a case's amounts. A sum that overflows stays at the largest float."""
    totals = defaultdict[str, float](float)
    for entry in case.transactions:
        if entry.amount:
            totals[currencies.of(entry)] += abs(entry.amount)
    return {currency: min(total, sys.float_info.max) for currency, total in totals.items()}


def _medians(totals: Sequence[dict[str, float]]) -> dict[str, float]:
    by_currency = defaultdict[str, list[float]](list)
    for own in totals:
        for currency, total in own.items():
            by_currency[currency].append(total)
    return {currency: median_low(values) for currency, values in by_currency.items()}
