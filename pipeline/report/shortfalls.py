"""Finding the groups that have members which no alert of their case lists, as past `max_transactions`.

An alert lists a group's latest members and counts all. Earlier alerts often list the rest, so the count is
compared with what the whole case holds of that centre within the window.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from detectors.language.expressions import field_named
from detectors.rules.shapes import SHAPES
from graphstore.directions import IN
from pipeline.alerts.alert import Alert
from pipeline.cases.collection import ListedMatch
from pipeline.cases.forming import Case
from pipeline.cases.ledger import Entry
from pipeline.common.units import microseconds
from pipeline.settings.rules import RuleSettings


class Shortfall(NamedTuple):
    rule: str
    centre: tuple[str, ...]
    members: int
    found: int
    """How many of the members the case is known to hold."""


class _Series(NamedTuple):
    """What the matches have in common that can share members."""

    rule: str
    rule_hash: str | None
    shape: str | None
    centre: tuple[str, ...]
    same_values: tuple[str | None, ...]


def shortfalls(case: Case, alerts: Sequence[Alert], rules: Mapping[str, RuleSettings]) -> list[Shortfall]:
    """Return for each centre the match that lacks most members, if any does. `rules` are by their hashes."""
    matches_of = defaultdict[_Series, list[ListedMatch]](list)
    for position, matches in case.matches.items():
        for match in matches:
            if match.centre:
                matches_of[_series_of(alerts[position], match, rules)].append(match)
    short = [
        shortfall
        for series, matches in matches_of.items()
        for shortfall in _shortfalls_in(series, matches, case, rules.get(series.rule_hash or ""))
    ]
    short.sort(key=lambda each: each.members - each.found)
    return list({each.centre: each for each in short}.values())


def _series_of(alert: Alert, match: ListedMatch, rules: Mapping[str, RuleSettings]) -> _Series:
    rule = rules.get(alert.rule_hash or "")
    names = [field_named(name).name for name in rule.same] if rule else []
    values = tuple(entry.fields.get(name) for entry in match.transactions[:1] for name in names)
    return _Series(alert.rule, alert.rule_hash, alert.shape, tuple(match.centre or ()), values)


def _shortfalls_in(
    series: _Series, matches: Sequence[ListedMatch], case: Case, rule: RuleSettings | None
) -> list[Shortfall]:
    """The window of an unknown rule is taken as the longest time that a match lists, which is no longer."""
    cut = [match for match in matches if _member_count(match) > len(match.transactions)]
    if not cut:
        return []
    known = {entry for match in matches for entry in match.transactions}
    if rule and not (rule.where or rule.same):
        known.update(entry for entry in case.transactions if _fits(entry, series))
    ordered = sorted(known, key=Entry.time_order)
    places = {entry: place for place, entry in enumerate(ordered)}
    times_us = {entry: _time_us(entry) for entry in ordered}
    window_us = (
        rule.window_us
        if rule
        else max(_span(map(times_us.__getitem__, each.transactions)) for each in matches)
    )
    short = []
    for match in cut:
        found = len(match.transactions)
        if found:
            first, start_us = places[match.transactions[0]], times_us[match.transactions[-1]] - window_us
            found += first - bisect_left(ordered, start_us, hi=first, key=times_us.__getitem__)
        if found < _member_count(match):
            short.append(Shortfall(series.rule, series.centre, _member_count(match), found))
    return short


def _member_count(match: ListedMatch) -> int:
    return (match.counts or {}).get("transactions", 0)


def _fits(entry: Entry, series: _Series) -> bool:
    """Return whether a rule without filters takes this transaction, which another rule may have listed."""
    sides = SHAPES[series.shape].fan_sides if series.shape in SHAPES else ()
    return any((entry.target if side == IN else entry.source) == series.centre[0] for side in sides)


def _time_us(entry: Entry) -> int:
    """A time that is missing or cannot be read counts as the start of 1970."""
    try:
        return microseconds(datetime.fromisoformat(entry.time or ""))
    except (TypeError, ValueError):
        return 0


def _span(times_us: Iterable[int]) -> int:
    ordered = sorted(times_us)
    return ordered[-1] - ordered[0] if ordered else 0
