"""Writing a time as ISO 8601 from a kernel, as `iso_time` does in Python."""

from graphstore.runtime.jit import inline, step
from graphstore.runtime.memory import Array
from pipeline.common.text_writing import put_byte, put_digits

_DASH, _COLON, _POINT, _LETTER_T, _LETTER_Z = b"-:.TZ"
_SECOND_US, _DAY_S = 1_000_000, 86_400
_DAYS_IN_400_YEARS, _DAYS_IN_4_YEARS, _DAYS_IN_5_MONTHS = 146_097, 1_461, 153
_DAYS_BEFORE_1970 = 719_468
"""Counted from March of the year 0. In years that begin with March, a leap day is the last of its year."""


@inline
def _date(days_since_1970: int) -> tuple[int, int, int]:
    """Return the year, month and day. Quarter days let one division allow for the leap days."""
    century, quarters = divmod(4 * (days_since_1970 + _DAYS_BEFORE_1970) + 3, _DAYS_IN_400_YEARS)
    year, quarters = divmod(quarters | 3, _DAYS_IN_4_YEARS)
    months_since_march, fifths = divmod(5 * (quarters // 4) + 2, _DAYS_IN_5_MONTHS)
    years_begun, month = divmod(months_since_march + 2, 12)
    return 100 * century + year + years_begun, month + 1, fifths // 5 + 1


@step
def put_time(out: Array, at: int, time_us: int) -> int:
    """Write a time of the years 1 to 9999, with a fraction only where there is one."""
    seconds, fraction = divmod(time_us, _SECOND_US)
    days, seconds = divmod(seconds, _DAY_S)
    year, month, day = _date(days)
    at = put_digits(out, at, year, 4)
    at = put_digits(out, put_byte(out, at, _DASH), month, 2)
    at = put_digits(out, put_byte(out, at, _DASH), day, 2)
    at = put_digits(out, put_byte(out, at, _LETTER_T), seconds // 3600, 2)
    at = put_digits(out, put_byte(out, at, _COLON), seconds // 60 % 60, 2)
    at = put_digits(out, put_byte(out, at, _COLON), seconds % 60, 2)
    if fraction:
        at = put_digits(out, put_byte(out, at, _POINT), fraction, 6)
    return put_byte(out, at, _LETTER_Z)
