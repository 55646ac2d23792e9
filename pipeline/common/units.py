"""Durations, instants and sizes: whole microseconds and bytes inside, text outside."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from pipeline.common.errors import quote

SECOND_US = 1_000_000
UNIT_US = {"us": 1, "ms": 1_000, "s": SECOND_US, "m": 60 * SECOND_US, "h": 3_600 * SECOND_US}
UNIT_US["d"] = 24 * UNIT_US["h"]

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_LONGEST_US = 10_000 * 366 * UNIT_US["d"]

_SPELLINGS = {
    "sec": "s",
    "second": "s",
    "min": "m",
    "minute": "m",
    "hr": "h",
    "hour": "h",
    "day": "d",
    "week": "w",
}
_DURATION_US = UNIT_US | {"w": 7 * UNIT_US["d"]}
_PART = re.compile(r"([0-9]{1,20}(?:\.[0-9]{1,20})?) *([a-z]+) *")


def parse_duration(text: str) -> int:
    """The microseconds in `7d`, `1.5h`, `1h 30m` or `30 days`. Raises ValueError for anything else."""
    total, position = Decimal(0), 0
    while part := _PART.match(text, position):
        unit = _SPELLINGS.get(part[2].removesuffix("s"), part[2])
        if unit not in _DURATION_US:
            break
        total, position = total + Decimal(part[1]) * _DURATION_US[unit], part.end()
    if position < len(text) or not text:
        raise ValueError(
            f"{quote(text)} is not a duration; write a number and a unit (us, ms, s, m, h, d), as in 7d"
        )
    if total > _LONGEST_US:
        raise ValueError(f"{quote(text)} is longer than the limit of 10,000 years")
    return round(total)


def format_duration(duration_us: int) -> str:
    """A span of stream time in its largest unit and the next, as in `2d 4h`."""
    parts: list[str] = []
    for unit, size_us in reversed(UNIT_US.items()):
        count, duration_us = divmod(duration_us, size_us)
        if count or parts:
            parts.append(f"{count}{unit}" if count else "")
    return " ".join(parts[:2]).strip() or "0s"


def zone_named(name: str) -> ZoneInfo | None:
    """Return the time zone of this name, such as Europe/Berlin, or None if there is none."""
    try:
        return ZoneInfo(name)
    except Exception:  # The lookup opens files and imports modules by that name, and can fail in any way.
        return None


def microseconds(moment: datetime) -> int:
    """An instant that knows its zone, counted from 1970."""
    return (moment - EPOCH) // _MICROSECOND


def format_time(time_us: int) -> str:
    """An instant to the second, for messages."""
    return (EPOCH + time_us * _MICROSECOND).replace(tzinfo=None).isoformat(" ", "seconds") + " UTC"


def iso_time(time_us: int) -> str:
    """An instant as alerts write it: in ISO 8601, with a fraction only where there is one."""
    return (EPOCH + time_us * _MICROSECOND).replace(tzinfo=None).isoformat() + "Z"


def parse_size(text: str) -> int:
    """The bytes in `4GiB`, `4Gi` or `500 MB`. Raises ValueError for anything else."""
    found = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]{1,9})?) *([kmgt])(i?)b?", text.lower())
    if not found or not float(found[1]):
        raise ValueError(f"{quote(text)} is not a size; write a number and a unit, as in 4GiB or 500MB")
    return int(float(found[1]) * (1024 if found[3] else 1000) ** ("kmgt".index(found[2]) + 1))


def format_size(size: int) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 10 << 30 else f"{size / 2**20:,.0f} MiB"
