"""Recognising the time: its columns, its zone, and its unit or format."""

import re
from datetime import UTC
from typing import Any

import numpy as np

from pipeline.commands.init.profile import Column, called, without
from pipeline.commands.init.recognised import CHECK, Recognised, either
from pipeline.common.dates import SPREADSHEET, parse_time
from pipeline.decoding.input_warnings import SPREADSHEET_DAYS

# Each pattern is matched against a name's words, and the earlier the better.
_DATE = r"date|datum|buchungstag|booked|day|dt"
_TIMES = [r"unix|epoch", r"timestamp|timestamps|ts", r"datetime|time|at|dt tm", _DATE]
_COUNTS = r"step|block|blockno"
_ZONES = r"\w*zone|tz|(utc|gmt) offset|^offset$|fuseau|zona"
_NO_ZONES = r"currency|ccy|asset|coin|token|symbol|country|state"
_ZONE = r"[A-Z]{1,4}T|UTC|Z|(UTC|GMT)? ?[-+]\d\d?(:?\d\d)?|[A-Z]\w+/[\w/+-]+"
_CLOCK = r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?"
_EPOCH = r"1[0-9]{9}([0-9]{3}){0,3}(\.[0-9]+)?"
_UNITS = [
    ("ns", "nanoseconds", 1e17),
    ("us", "microseconds", 1e14),
    ("ms", "milliseconds", 1e11),
    ("s", "seconds", 1e8),
]


def times_among(columns: list[Column]) -> list[Column]:
    """Return the columns whose names and values are those of a time, the likeliest first."""
    named = without(called(columns, *_TIMES), called(columns, _ZONES)) + called(columns, _COUNTS)
    return [each for each in dict.fromkeys(named) if each.is_numeric or each.is_dates]


def recognise_time(found: Recognised, written_at: tuple[str, str] | None) -> None:
    """`written_at` is the field and the unit of the time for transactions that have none of their own."""
    fitting = times_among(found.rest) or [each for each in found.rest if each.is_dates]
    if not fitting and (fitting := [each for each in found.rest if each.mostly(_EPOCH)]):
        found.doubt("time", "its values suggest this, and its name does not")
    if not fitting:
        if written_at:
            found.roles["time"] = [written_at[0]]
            found.doubt("time", "no field has a time, so this is when the record was written")
            found.settings |= {"time_unit": (written_at[1], "since 1970")} if written_at[1] else {}
        return
    time, clocks = fitting[0], [each for each in found.rest if each.mostly(_CLOCK)]
    parts = [time, *clocks[:1]] if time.is_dates and ":" not in time.values[0] else [time]
    zones = _zones(found.rest, parts[-1]) if time.is_dates and ":" in parts[-1].values[0] else []
    parts += [zone for zone in zones if _can_follow(parts, zone)][:1]
    found.assign("time", parts, without(fitting, [*parts, *called(fitting, _COUNTS)]))
    if zones and parts[-1] not in zones:
        found.doubt("time", f"{either(zones)} is not used; if it has the zone, set input.timezone")
    if time.is_numeric:
        found.settings |= _time_unit(time)


def _zones(columns: list[Column], time: Column) -> list[Column]:
    """The column after the time counts whatever its name, if its values are zones that can be read."""
    following = [each for each in columns[columns.index(time) + 1 :][:1] if not each.is_called(_NO_ZONES)]
    readable = [each for each in following if not each.is_numeric and all(map(_is_a_zone, set(each.values)))]
    return list(dict.fromkeys(called(columns, _ZONES) + readable))


def _is_a_zone(text: str) -> bool:
    try:
        parse_time(f"2024-01-01 00:00 {text}", UTC, None)
    except (ValueError, OverflowError):
        return False
    return bool(re.fullmatch(_ZONE, text))


def _can_follow(parts: list[Column], zone: Column) -> bool:
    """Return whether every row has a zone, and the times are read with those after them."""
    if len(zone.values) < len(zone.cells) or not zone.mostly(_ZONE):
        return False
    for order in ("dmy", "mdy"):
        try:
            parse_time(" ".join([*(part.values[0] for part in parts), "UTC"]), UTC, order)
        except (ValueError, OverflowError):
            continue
        return True
    return False


def _time_unit(time: Column) -> dict[str, tuple[Any, str]]:
    counts_blocks = time.is_called("block|blockno")
    spellings = {r"(19|20)\d\d[01]\d[0-3]\d": "%Y%m%d", r"(19|20)\d\d[01]\d[0-3]\d{7}": "%Y%m%d%H%M%S"}
    for pattern, spelling in spellings.items():
        if time.mostly(pattern) and not counts_blocks:
            return {"time_format": (spelling, f"times such as {time.values[0]}")}
    if time.mostly(SPREADSHEET_DAYS) and not counts_blocks and not time.is_called("step"):
        mark = "" if time.is_called(f"{_DATE}|datetime") else CHECK
        return {
            "time_format": (SPREADSHEET, f"{mark}numbers such as {time.values[0]} are a spreadsheet's days")
        }
    typical = float(np.nanmedian(time.numbers))
    for unit, words, least in _UNITS:
        if typical >= least:
            return {"time_unit": (unit, f"{words} since 1970")}
    if counts_blocks or typical > 100_000:
        return {"time_unit": ("s", f"{CHECK}these are no dates, so each block or step counts as one second")}
    why = f"{CHECK}small numbers are taken as days since 1970; write s, m or h if they are not"
    return {"time_unit": ("d", why)}
