"""The order of cases: by a model's score, then by severity, and then by their money and their alerts."""

import math
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low
from typing import NamedTuple

from pipeline.alerts.alert import Alert
from pipeline.cases.currencies import Currencies
from pipeline.cases.forming import Case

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
    score: float | None
    """The highest that a model has given one of its alerts."""

    @property
    def weight(self) -> float:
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
        scores = (alerts[position].score for position in case.matches)
        ranked.append(
            RankedCase(
                case, severity, money, max((each for each in scores if each is not None), default=None)
            )
        )
    return sorted(ranked, key=_place_in_the_queue)


def _place_in_the_queue(ranked: RankedCase) -> tuple[float, ...]:
    """A case without a score, as from before a model was put in force, follows all that have one."""
    by_score = 1 if ranked.score is None else -ranked.score
    return by_score, -_urgency(ranked.severity)[0], -ranked.weight, min(ranked.case.matches)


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
