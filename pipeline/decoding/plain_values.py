"""Kernels that read a column of plain numbers or plain times, and give up at the first that is not.

Most columns are plain. The others go to `NumberReader` and `TimeReader`, which agree with these.
"""

import math

import numpy as np

from graphstore.runtime.columns import Texts
from graphstore.runtime.jit import inline, kernel, signed, step
from graphstore.runtime.memory import Array
from graphstore.runtime.text import Text, item

POINT_IS_DECIMAL, POINT_IS_DOUBTFUL, POINT_SEPARATES = range(3)
"""What `input.decimal` says of a point. Where it is doubtful, 1.500 could also be fifteen hundred."""

_ZERO, _MINUS, _PLUS, _POINT, _COLON, _LETTER_T, _LETTER_Z, _SPACE = b"0-+.:TZ "
_EXACT_INTEGERS = 1 << 53
_POWERS_OF_TEN = 10.0 ** np.arange(19)
_DAYS_IN_MONTHS = np.array([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_DAYS_BEFORE_1970 = 719_468
"""Counted from March of the year 0. In years that begin with March, a leap day is the last of its year."""
_NO_TIME = -(1 << 63)
_FARTHEST_US = 6e16
"""A time that is no further from 1970 is within the years 1 to 9999."""


@kernel
def read_plain_numbers(texts: Texts, point: int, numbers: Array) -> bool:
    for i in range(len(numbers)):
        numbers[i] = _number(item(texts, i), point)
        if math.isnan(numbers[i]):
            return False
    return True


@kernel
def read_plain_times(texts: Texts, point: int, unit_us: int, is_utc: bool, times_us: Array) -> bool:
    """Read counts of a unit since 1970, and ISO 8601. A time that names no zone is plain only if `is_utc`."""
    for i in range(len(times_us)):
        number = _number(item(texts, i), point)
        if abs(number) * unit_us < _FARTHEST_US:
            whole = math.floor(number)
            times_us[i] = whole * unit_us + round((number - whole) * unit_us)
        else:
            times_us[i] = _iso_time_us(item(texts, i), is_utc)
            if times_us[i] == _NO_TIME:
                return False
    return True


@step
def _number(text: Text, point: int) -> float:
    """Read digits with an optional minus and fraction, or return NaN.

    The digits and the power of ten are both exact as floats, so their quotient is rounded rightly.
    """
    start = 1 if _byte(text, 0) == _MINUS else 0
    whole_digits = _count_digits(text, start)
    places = (
        _count_digits(text, start + whole_digits + 1) if _byte(text, start + whole_digits) == _POINT else 0
    )
    size = start + whole_digits + (places + 1 if places else 0)
    is_doubtful = point == POINT_IS_DOUBTFUL and places == 3 and whole_digits < 4
    if size != text.size or not 0 < whole_digits <= 18 - places or is_doubtful:
        return math.nan
    digits = _integer(text, start, whole_digits) * 10**places + _integer(text, size - places, places)
    if places and (digits > _EXACT_INTEGERS or point == POINT_SEPARATES):
        return math.nan
    return float((-1.0 if start else 1.0) * digits / _POWERS_OF_TEN[places])


@step
def _iso_time_us(text: Text, is_utc: bool) -> int:
    """Read `2024-03-01T09:30:00`, with up to six more digits and a zone, or return _NO_TIME."""
    year, month, day = _field(text, 0, 4, _MINUS), _field(text, 5, 2, _MINUS), _integer_at(text, 8, 2)
    hour, minute, second = _field(text, 11, 2, _COLON), _field(text, 14, 2, _COLON), _integer_at(text, 17, 2)
    if _byte(text, 10) not in (_LETTER_T, _SPACE) or not _is_date(year, month, day):
        return _NO_TIME
    places = _count_digits(text, 20) if _byte(text, 19) == _POINT else 0
    zone_minutes = _zone_minutes(text, 20 + places if places else 19, is_utc)
    if (
        not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 60 and places <= 6)
        or zone_minutes == _NO_TIME
    ):
        return _NO_TIME
    minutes = (_days_since_1970(year, month, day) * 24 + hour) * 60 + minute - zone_minutes
    return int((minutes * 60 + second) * 10**6 + _integer(text, 20, places) * 10 ** (6 - places))


@inline
def _zone_minutes(text: Text, at: int, is_utc: bool) -> int:
    """Return how far ahead of UTC the zone is with which the text ends, or _NO_TIME."""
    sign = _byte(text, at)
    if (text.size == at and is_utc) or (text.size == at + 1 and sign == _LETTER_Z):
        return 0
    hours, minutes = _field(text, at + 1, 2, _COLON), _integer_at(text, at + 4, 2)
    if text.size != at + 6 or sign not in (_PLUS, _MINUS) or not (0 <= hours < 24 and 0 <= minutes < 60):
        return _NO_TIME
    return (60 * hours + minutes) * (1 if sign == _PLUS else -1)


@inline
def _is_date(year: int, month: int, day: int) -> bool:
    if not (1000 <= year < 3000 and 1 <= month <= 12 and 1 <= day <= _DAYS_IN_MONTHS[month]):
        return False
    return month != 2 or day < 29 or (year % 4 == 0 and (year % 100 != 0 or year % 400 == 0))


@inline
def _days_since_1970(year: int, month: int, day: int) -> int:
    year, months_since_march = year - (month < 3), (month + 9) % 12
    days = 365 * year + year // 4 - year // 100 + year // 400 + (153 * months_since_march + 2) // 5
    return days + day - 1 - _DAYS_BEFORE_1970


@inline
def _byte(text: Text, at: int) -> int:
    """Return 0 past the end."""
    return signed(text.data[text.start + at]) if at < text.size else 0


@inline
def _count_digits(text: Text, start: int) -> int:
    stop = start
    while 0 <= _byte(text, stop) - _ZERO <= 9:
        stop += 1
    return stop - start


@inline
def _integer(text: Text, start: int, digits: int) -> int:
    number = 0
    for at in range(start, start + digits):
        number = 10 * number + _byte(text, at) - _ZERO
    return number


@step
def _integer_at(text: Text, start: int, digits: int) -> int:
    """Return -1 unless there are just so many digits here."""
    return _integer(text, start, digits) if _count_digits(text, start) == digits else -1


@inline
def _field(text: Text, start: int, digits: int, separator: int) -> int:
    """Return -1 unless there are so many digits here, and then this byte."""
    return _integer_at(text, start, digits) if _byte(text, start + digits) == separator else -1


def warm_up_plain_values(nothing: Texts) -> None:
    read_plain_numbers(nothing, POINT_IS_DECIMAL, np.empty(0))
    read_plain_times(nothing, POINT_IS_DECIMAL, 1, True, np.empty(0, np.int64))
