"""The `cleared` section, and its file of marks: the matches that investigators have cleared or confirmed."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

from detectors.rules.shapes import SHAPES
from pipeline.common.dates import (
    REST_OF_A_DAY_US,
    evident_order,
    is_only_a_date,
    parse_formatted_time,
    parse_time,
)
from pipeline.common.errors import Fault, Place, RunError, quote, suggestion
from pipeline.common.units import zone_named
from pipeline.formats.header import matches
from pipeline.settings.input import InputSettings
from pipeline.settings.lists import cells_of
from pipeline.settings.rules import RuleSettings
from pipeline.settings.values import FilePath, Section, decimal

CLEARED, CONFIRMED = "cleared", "confirmed"

_REQUIRED = "rule", "accounts"
_OPTIONAL = "until", "max_amount", "note", "mark", "case", "transactions"
COLUMNS = *_REQUIRED, *_OPTIONAL

_YEAR = r"20\d\d"
_MISTAKEN_FOR_SECONDS = rf"{_YEAR}([01]\d[0-3]\d)?|[45]\d{{4}}"
"""A year, a date without dashes, or a spreadsheet's number of a day."""
_GUARDED_FORMULA = re.compile("^'(?='*[-=+@\t\r\uff1d\uff0b\uff0d\uff20])")
"""The report puts an apostrophe before text that a spreadsheet would run."""


class ClearedSettings(Section):
    """Matches that have been looked into, and are to raise no more alerts."""

    file: FilePath
    """A table with the columns rule and accounts, and optionally until, max_amount and note."""


class Mark(NamedTuple):
    """One row of the file."""

    rule: str
    accounts: tuple[str, ...]  # sorted, and each once
    until_us: int | None
    max_amount: float | None
    is_confirmed: bool
    transactions: tuple[str, ...]
    line: int
    cells: dict[str, str]
    """The row as it is written: the columns of COLUMNS, and then the user's own."""

    def covers(self, time_us: int, amount: float) -> bool:
        """Return whether a new transaction is neither too late nor too large. A missing amount is NaN."""
        is_late = self.until_us is not None and time_us > self.until_us
        return not (is_late or (self.max_amount is not None and amount > self.max_amount))


def read_marks(path: Path, settings: InputSettings, place: Place, warn: Callable[[str], None]) -> list[Mark]:
    """Raises RunError or ConfigError if the file cannot be used."""
    marks, optional = [], (*_OPTIONAL, *_own_columns(path))
    for line, texts in cells_of(path, _REQUIRED, place, warn, optional):
        cells = {
            name: _GUARDED_FORMULA.sub("", text or "")
            for name, text in zip((*_REQUIRED, *optional), texts, strict=True)
        }
        try:
            marks.append(_mark(line, cells, settings))
        except ValueError as error:
            raise RunError(f"{Place(str(path), line)}: {error}") from None
    return marks


def idle_marks(marks: Iterable[Mark], rules: Iterable[RuleSettings], path: Path) -> list[Fault]:
    """Return a warning for the first row that can clear nothing, of each rule that has such rows."""
    by_name, idle = {rule.name: rule for rule in rules}, dict[str, Fault]()
    for mark in marks:
        if mark.is_confirmed or mark.rule in idle:
            continue
        if not (rule := by_name.get(mark.rule)):
            cause = f"there is no rule {quote(mark.rule)}{suggestion(mark.rule, by_name)}"
        elif len(mark.accounts) not in (possible := _possible_accounts(rule)):
            expected = f"{possible[0]} to {possible[-1]}" if len(possible) > 1 else possible[0]
            cause = f"it joins {len(mark.accounts)} by |, and a match of {rule.name} has {expected}"
            cause = f"accounts: {cause}{'' if SHAPES[rule.shape].is_path else ', its centre'}"
        else:
            continue
        idle[mark.rule] = Fault(Place(str(path), mark.line), f"the row clears nothing: {cause}")
    return list(idle.values())


def contradictions(marks: Sequence[Mark], path: Path) -> Iterator[Fault]:
    """Yield a warning for each row that clears what another confirms."""
    confirmed = {(mark.rule, mark.accounts): mark.line for mark in marks if mark.is_confirmed}
    for mark in marks:
        if not mark.is_confirmed and (line := confirmed.get((mark.rule, mark.accounts))):
            yield Fault(
                Place(str(path), mark.line), f"the row keeps quiet what line {line} confirms as fraud"
            )


def _own_columns(path: Path) -> list[str]:
    """Return the names of any further columns, which the report keeps when it saves the marks."""
    from pipeline.formats.sample import first_rows  # Slow to import.

    names = first_rows(path, InputSettings()).columns if path.is_file() else ()
    return [name for name in names if not any(matches(known, [name]) for known in COLUMNS)]


def _possible_accounts(rule: RuleSettings) -> range:
    shape = SHAPES[rule.shape]
    if rule.max_hops:
        beyond_the_hops = 0 if shape.closes else 1
        return range(rule.min_hops + beyond_the_hops, rule.max_hops + beyond_the_hops + 1)
    return range(shape.centres, shape.centres + 1)


def _mark(line: int, cells: dict[str, str], settings: InputSettings) -> Mark:
    if not (cells["rule"] and (accounts := _items(cells["accounts"]))):
        raise ValueError("the row lacks a rule or its accounts")
    if (kind := cells["mark"].lower() or CLEARED) not in (CLEARED, CONFIRMED):
        hint = suggestion(kind, [CLEARED, CONFIRMED])
        raise ValueError(f"mark {quote(cells['mark'])} is neither {CLEARED} nor {CONFIRMED}{hint}")
    until_us = _until_us(cells["until"], settings) if cells["until"] else None
    max_amount = _max_amount(cells["max_amount"]) if cells["max_amount"] else None
    transactions = _items(cells["transactions"])
    return Mark(cells["rule"], accounts, until_us, max_amount, kind == CONFIRMED, transactions, line, cells)


def _items(cell: str) -> tuple[str, ...]:
    """Split a cell at each `|`, unless a backslash comes before that."""
    parts = (part.strip().replace("\\|", "|") for part in re.split(r"(?<!\\)\|", cell))
    return tuple(sorted(set(filter(None, parts))))


def _until_us(text: str, settings: InputSettings) -> int:
    """Read a time as the input's are read, or in any usual spelling. A date means all of that day."""
    zone, order = zone_named(settings.timezone) or UTC, settings.date_order or evident_order(text)
    if settings.time_format and not re.fullmatch(_YEAR, text):  # As a spreadsheet's day, 2025 is in 1905.
        with suppress(ValueError, OverflowError):
            time_us = parse_formatted_time(text, settings.time_format, zone)
            return time_us + (REST_OF_A_DAY_US if is_only_a_date(text, settings.time_format) else 0)
    if re.fullmatch(_MISTAKEN_FOR_SECONDS, text) and settings.time_unit == "s":
        raise ValueError(f"until {quote(text)} would be seconds since 1970; write a date, as in 2026-03-31")
    with suppress(ValueError):
        return int(decimal(text) * decimal(str(settings.unit_us)))
    try:
        time_us = parse_time(text, zone, order)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"until {quote(text)} {error}") from None
    return time_us + (REST_OF_A_DAY_US if is_only_a_date(text) else 0)


def _max_amount(text: str) -> float:
    """A spreadsheet may have marked thousands, or decimals by a comma. `1,000` could be either."""
    plain = re.sub(r"\s", "", text)
    if re.fullmatch(r"[0-9]{1,3}(,[0-9]{3})+\.[0-9]+", plain):
        plain = plain.replace(",", "")
    elif re.fullmatch(r"[0-9]+(\.[0-9]{3})*,([0-9]{1,2}|[0-9]{4,})", plain):
        plain = plain.replace(".", "").replace(",", ".")
    try:
        return float(decimal(plain))
    except ValueError as error:
        raise ValueError(f"max_amount {error}") from None
