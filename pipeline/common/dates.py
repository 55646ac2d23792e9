"""One date and time in any of the usual spellings."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

from pipeline.common.errors import quote
from pipeline.common.units import UNIT_US, microseconds, zone_named

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_ZONE_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "JST": 9,
}
_ZONE_HOURS |= {"EDT": -4, "EST": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}

_PART = r"[0-9]{1,4}|[a-z]{3,9}"
_SPELLING = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    rf"(?P<a>{_PART})(?:st|nd|rd|th)?(?P<separator>[-/. ]|\. )(?P<b>{_PART})(?:st|nd|rd|th)?(?:[-/. ]|[.,] )"
    r"(?P<c>[0-9]{1,4})\.?"
    r"(?:(?:T|,? | at )(?P<hour>[0-9]{1,2})[:.](?P<minute>[0-9]{2})"
    r"(?:[:.](?P<second>[0-9]{2})(?:[.,](?P<fraction>[0-9]+))?)? ?(?:(?P<half>[ap])\.?m(?!erica)\.?)?)?"
    r" ?(?P<zone>.*)",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])([0-9]{1,2}):?([0-9]{2})?(?: ?\[.*\]| ?\(.*\)| [A-Z]{3,4})?")

UNKNOWN = "is not a time; write ISO 8601, as in 2026-03-01T09:30:00Z, or set input.time_format"

SPREADSHEET = "spreadsheet"
"""The `time_format` of days since the end of 1899."""
_PLAIN_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?(Z|[-+]\d\d:[0-5]\d)?", re.ASCII)

REST_OF_A_DAY_US = UNIT_US["d"] - 1
"""What has to be added to the start of a day, where a date ends a range."""


class AmbiguousDateError(ValueError):
    """The date means different days under different orders of day and month."""


class _Day(NamedTuple):
    year: int
    month: int
    day: int


def parse_time(text: str, zone: tzinfo, order: str | None) -> int:
    """Return microseconds since 1970. `zone` and `order` apply where the text does not settle them.

    Raises ValueError with words that can follow the text in a message.
    """
    parts = _split(text)
    try:
        moment = _spelled(parts, order) if parts else datetime.fromisoformat(text)
    except AmbiguousDateError:
        raise
    except ValueError as error:
        raise ValueError(f"is not a time: {error}" if parts else UNKNOWN) from None
    if parts and parts["zone"]:
        zone = _zone(parts["zone"], moment, zone)
    return microseconds(moment if moment.tzinfo else moment.replace(tzinfo=zone))


def parse_formatted_time(text: str, time_format: str, zone: tzinfo) -> int:
    """Return microseconds since 1970 of a text in a format of `strptime`, or in SPREADSHEET.

    Raises ValueError with words that can follow the text in a message.
    """
    try:
        if time_format == SPREADSHEET:
            moment = _spreadsheet_time(text)
        else:
            moment = datetime.strptime(text, time_format)  # noqa: DTZ007
    except (ValueError, re.error):  # The second comes of a format that names one part twice.
        if not _PLAIN_ISO.fullmatch(text):  # A time that came in a wrapper is written so.
            raise ValueError(f"does not match input.time_format, {quote(time_format)}") from None
        moment = datetime.fromisoformat(text)
    return microseconds(moment if moment.tzinfo else moment.replace(tzinfo=zone))


def is_only_a_date(text: str, time_format: str | None = None) -> bool:
    """Return whether a text names a day, and no time of it. `time_format` is the one that it was read by."""
    if time_format == SPREADSHEET:
        return text.isdigit()
    if time_format:
        return not (re.search("%[HIXc]", time_format) or _PLAIN_ISO.fullmatch(text))
    return not re.search(r"\d[:T]\d", text) and bool(re.search(r"\d[-/. ]+\w+[-/., ]+\d", text))


def evident_order(text: str) -> str | None:
    """The order of day and month that a date such as 16/11/2021 proves."""
    parts = _split(text)
    if not parts or not (parts["a"] + parts["b"]).isdigit() or len(parts["a"]) > 2 or len(parts["b"]) > 2:
        return None
    first, second = int(parts["a"]), int(parts["b"])
    if first > 31 or second > 31 or (first > 12) == (second > 12):
        return None
    return "dmy" if first > 12 else "mdy"


def _spreadsheet_time(text: str) -> datetime:
    """A fraction of a day is seldom exact, so it is rounded to the second."""
    if not re.fullmatch(r"[0-9]{1,6}([.,][0-9]+)?", text):
        raise ValueError
    return datetime(1899, 12, 30) + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))  # noqa: DTZ001


def _split(text: str) -> re.Match[str] | None:
    return _SPELLING.fullmatch(" ".join(text.split())) if len(text) <= 100 else None


def _spelled(parts: re.Match[str], order: str | None) -> datetime:
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if parts["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("an hour before AM or PM must be in 1..12")
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    microsecond = int((parts["fraction"] or "").ljust(6, "0")[:6])
    day = _day(parts, order)
    if (hour, minute, second, microsecond) == (24, 0, 0, 0) and day.year < 9999:
        return datetime(*day) + timedelta(days=1)  # noqa: DTZ001
    return datetime(*day, hour, minute, 59 if second == 60 else second, microsecond)  # noqa: DTZ001


def _day(parts: re.Match[str], order: str | None) -> _Day:
    a, b, c = parts.group("a", "b", "c")
    if a.isalpha():
        order = "mdy"
    elif len(a) == 4:
        order = "ymd"
    elif b.isalpha():
        order = "dmy"
    elif order is None:
        order = _evident_order(parts)
    year, month, day = ((a, b, c)[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or not (year + day).isdigit():
        raise ValueError("it needs a day, a month and a year")
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    return _Day(century + int(year), _month(month), int(day))


def _evident_order(parts: re.Match[str]) -> str:
    if parts["separator"].startswith("."):
        return "dmy"
    if parts["separator"] == "-" and len(parts["c"]) == 2:
        raise ValueError("the year could be first or last; set input.date_order to dmy, mdy or ymd")
    if int(parts["a"]) == int(parts["b"]) or min(int(parts["a"]), int(parts["b"])) > 12:
        return "dmy"
    raise AmbiguousDateError(
        "is ambiguous: set input.date_order to dmy if the day is first, or to mdy if the month is"
    )


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    for number, name in enumerate(_MONTHS, 1):
        if name.startswith(text.lower()):
            return number
    raise ValueError("its month is not an English name or a number")


def _zone(text: str, moment: datetime, configured: tzinfo) -> tzinfo:
    if offset := _OFFSET.fullmatch(text):
        hours, minutes = int(offset[2]), int(offset[3] or 0)
        if hours < 24 and minutes < 60:
            return timezone(int(f"{offset[1]}1") * timedelta(hours=hours, minutes=minutes))
    name = text.strip("+()[]")
    for fold in (0, 1):
        if (local := moment.replace(tzinfo=configured, fold=fold)).tzname() == name:
            return timezone(local.utcoffset() or timedelta(0))
    if (hours_ahead := _ZONE_HOURS.get(name.upper())) is not None:
        return timezone(timedelta(hours=hours_ahead)) if hours_ahead else UTC
    if re.fullmatch("[A-Z]{3,5}", name):
        raise ValueError(
            f"has the ambiguous zone {name}; set input.timezone to the place, as in Asia/Kolkata"
        )
    if not (zone := zone_named(name)):
        raise ValueError(UNKNOWN)
    return zone
