"""Reading a column of times as whole microseconds since 1970."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphstore.runtime.memory import Array
from pipeline.common.dates import (
    REST_OF_A_DAY_US,
    SPREADSHEET,
    AmbiguousDateError,
    evident_order,
    is_only_a_date,
    parse_formatted_time,
    parse_time,
)
from pipeline.common.errors import quote
from pipeline.common.units import UNIT_US
from pipeline.decoding.batches import texts_of
from pipeline.decoding.inferred_locale import infer_nothing
from pipeline.decoding.numbers import HEXADECIMAL, NumberReader
from pipeline.decoding.plain_values import read_plain_times
from pipeline.formats.rows import TEXT, as_text
from pipeline.settings.input import InputSettings

_EARLIEST_US, _LATEST_US = -62_135_596_800 * 10**6, 253_402_300_799 * 10**6  # the years 1 to 9999
_NUMERIC = r"^[-+]?([0-9]*[.,]?[0-9]+([eE][-+]?[0-9]+)?|[0-9]{1,3}([.,' ][0-9]{3})+([.,][0-9]+)?)$"
_NUMERIC += f"|^{HEXADECIMAL}$"
_UTC = pa.timestamp("us", "UTC")


def evident_date_order(column: pa.Array) -> str | None:
    """Return the order of day and month that most of a column's unambiguous dates have, or None."""
    votes = Counter(filter(None, map(evident_order, as_text(column).drop_null().unique().to_pylist())))
    return votes.most_common(1)[0][0] if votes else None


class TimeReader:
    """Reads the times of one source. It calls `find_order` on the column if a date is ambiguous."""

    def __init__(
        self, settings: InputSettings, numbers: NumberReader, find_order: Callable[[pa.Array], str | None]
    ) -> None:
        self._settings, self._numbers, self._find_order = settings, numbers, find_order
        self._zone = ZoneInfo(settings.timezone)
        self.met_ambiguity = False

    def read(self, column: pa.Array) -> tuple[Array, dict[int, str]]:
        """Return the times as int64, and the problem with each unreadable one. Nulls are no problem."""
        if (plain_us := self._read_plain(column)) is not None:
            return plain_us, {}
        numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        if numeric and self._settings.time_format != SPREADSHEET:
            times_us, problems = self._from_numbers(column)
        elif (stamps := self._as_timestamps(column)) is not None:
            times_us, problems = stamps.cast(pa.int64()).fill_null(0).to_numpy(False, writable=True), {}
        else:
            times_us, problems = self._from_text(as_text(column))
        for i in np.flatnonzero((times_us < _EARLIEST_US) | (times_us > _LATEST_US)).tolist():
            problems[i] = f"{quote(as_text(column[i : i + 1])[0].as_py())} is outside the years 1 to 9999"
        return times_us, problems

    def _read_plain(self, column: pa.Array) -> Array | None:
        settings = self._settings
        if column.type != TEXT or column.null_count or settings.time_format or settings.time_unit == "ns":
            return None
        times_us, meaning = (
            np.empty(len(column), np.int64),
            (UNIT_US[settings.time_unit], settings.timezone == "UTC"),
        )
        return (
            times_us if read_plain_times(texts_of(column), self._numbers.point, *meaning, times_us) else None
        )

    def _as_timestamps(self, column: pa.Array) -> pa.Array | None:
        """The column in UTC, if it has a type for times or holds nothing but ISO 8601 of one kind."""
        if pa.types.is_timestamp(column.type) and column.type.tz:
            return column.cast(_UTC, safe=False)
        if not pa.types.is_temporal(column.type):
            if self._settings.time_format or not re.match(r"\d{4}-", _first(column)):
                return None
            if re.search(r":.*[-+Z]", _first(column)):
                with suppress(pa.ArrowInvalid):
                    return column.cast(_UTC)
                return None
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            local = column.cast(pa.timestamp("us"), safe=False)
            if self._settings.timezone == "UTC":
                return local
            # Arrow knows no daylight saving after 2037, and may have no zone database at all.
            if pc.max(pc.year(local)).as_py() in range(2038):
                return pc.assume_timezone(local, self._settings.timezone, ambiguous="earliest")
        return None

    def _from_text(self, text: pa.Array) -> tuple[Array, dict[int, str]]:
        if self._settings.time_format:
            return self._from_spellings(text)
        if pc.all(pc.ascii_is_decimal(text)).as_py() and pc.max(pc.binary_length(text)).as_py() < 19:
            return self._from_numbers(text.cast(pa.int64()))
        numeric = pc.match_substring_regex(text, _NUMERIC)
        if pc.all(numeric).as_py() is not False:
            return self._from_numbers(text)
        counted_us, problems = self._from_numbers(pc.if_else(numeric, text, None))
        spelled_us, more_problems = self._from_spellings(pc.if_else(numeric, None, text))
        return counted_us + spelled_us, problems | more_problems

    def _from_numbers(self, column: pa.Array) -> tuple[Array, dict[int, str]]:
        values, problems = self._numbers.read(column)
        unit_us = self._settings.unit_us
        values[np.isnan(values)] = 0
        beyond = (values < _EARLIEST_US / unit_us) | (values > _LATEST_US / unit_us)
        for i in np.flatnonzero(beyond).tolist():
            hint = self.unit_hint(values[i] * unit_us)
            problems[i] = f"{quote(str(column[i]))} is outside the years 1 to 9999{hint}"
        values[beyond] = 0
        if self._settings.time_unit == "ns":
            return _from_nanoseconds(column, values), problems
        whole = np.floor(values)
        rest_us = np.rint((values - whole) * unit_us).astype(np.int64)
        return whole.astype(np.int64) * int(unit_us) + rest_us, problems

    def unit_hint(self, time_us: float) -> str:
        """Return advice for the end of a message, if another unit or format explains an unlikely time."""
        number = time_us / self._settings.unit_us
        if re.fullmatch(r"(19|20)\d\d(0\d|1[0-2])[0-3]\d[0-2]\d[0-5]\d[0-5]\d", f"{number:.0f}"):
            return '; if that is a date and time, set input.time_format: "%Y%m%d%H%M%S"'
        if 3e17 < number < 4e18 and self._settings.time_unit != "ns":
            return "; it looks like nanoseconds, so set input.time_unit: ns"
        for unit, name in (("s", "seconds"), ("ms", "milliseconds"), ("us", "microseconds")):
            if unit != self._settings.time_unit and 3e14 < number * UNIT_US[unit] < 4e15:  # 1979 to 2096
                return f"; it looks like {name}, so set input.time_unit: {unit}"
        return ""

    def _from_spellings(self, text: pa.Array) -> tuple[Array, dict[int, str]]:
        encoded = text.dictionary_encode()
        times_us, problems = np.zeros(len(encoded.dictionary) + 1, np.int64), {}
        order: str | None = self._settings.date_order
        asked = False
        for i, value in enumerate(encoded.dictionary.to_pylist()):
            try:
                try:
                    times_us[i] = self._parse(value, order)
                except AmbiguousDateError:
                    if not asked:
                        order, asked = self._find_order(text), True
                    times_us[i] = self._parse(value, order or evident_order(value))
            except (ValueError, OverflowError) as problem:
                self.met_ambiguity |= isinstance(problem, AmbiguousDateError)
                clash = order and evident_order(value) not in (None, order)
                hint = f"; dates here are read as {order}" if clash else ""
                problems[i] = f"{quote(value)} {problem}{hint}"
        codes = encoded.indices.fill_null(len(encoded.dictionary)).to_numpy()
        wrong = np.flatnonzero(np.isin(codes, list(problems))).tolist()
        return times_us[codes], {i: problems[codes[i]] for i in wrong}

    def _parse(self, text: str, order: str | None) -> int:
        if time_format := self._settings.time_format:
            return parse_formatted_time(text, time_format, self._zone)
        return parse_time(text, self._zone, order)


def typed_time_us(text: str, settings: InputSettings, *, is_end: bool) -> int:
    """Read a time that a user has typed as the input's times are read, or else as ISO 8601.

    At the end of a range, a date means all of that day. Raises ValueError.
    """
    for own in (settings, settings.model_copy(update={"time_format": None})):
        reader = TimeReader(own, NumberReader(".", infer_nothing, False), infer_nothing)
        times_us, problems = reader.read(pa.array([text.strip()], TEXT))
        if not problems:
            is_whole_day = is_end and is_only_a_date(text.strip(), own.time_format)
            return int(times_us[0]) + (REST_OF_A_DAY_US if is_whole_day else 0)
    raise ValueError(problems[0])


def read_times(text: pa.Array, settings: InputSettings) -> tuple[Array, dict[int, str]]:
    """Read times other than the transactions' own, as floats with NaN for none, and return any problems too.

    Each is read by itself, in `time_format` or else in any spelling that is recognised.
    """
    if text.null_count == len(text):
        return np.full(len(text), np.nan), {}
    numbers = NumberReader(settings.decimal, infer_nothing, False)
    whole_us, problems = TimeReader(settings, numbers, infer_nothing).read(text)
    times_us = np.where(np.asarray(text.is_valid()), whole_us, np.nan)
    times_us[wrong := list(problems)] = np.nan
    if wrong and settings.time_format:
        times_us[wrong], left = read_times(
            text.take(wrong), settings.model_copy(update={"time_format": None})
        )
        problems = {wrong[i]: problem for i, problem in left.items()}
    return times_us, problems


def _from_nanoseconds(column: pa.Array, values: Array) -> Array:
    """Return whole microseconds. The floats in `values` lack the last digits, so plain integers are cut."""
    text = as_text(column)
    is_plain = pc.match_substring_regex(text, "^[0-9]{4,20}$").fill_null(False)
    cut_us = pc.utf8_slice_codeunits(pc.if_else(is_plain, text, "0000"), 0, -3).cast(pa.int64())
    return np.where(is_plain, cut_us, (values // 1000).astype(np.int64))


def _first(column: pa.Array) -> str:
    return str(column[0]) if len(column) else ""
