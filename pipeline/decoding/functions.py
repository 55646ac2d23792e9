"""The values of the functions of expressions, for a whole batch at once.

A time is microseconds since 1970 as a float, with NaN where it is missing, like any other number.
"""

from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphstore.runtime.memory import Array
from pipeline.common.units import EPOCH, SECOND_US, UNIT_US
from pipeline.decoding.batches import mapped

_QUARTER_HOUR_US = 15 * UNIT_US["m"]
"""Clocks are changed only at whole quarters of an hour."""
_THURSDAY = 4  # 1 January 1970


def _local_us(times_us: Array, timezone: str) -> Array:
    """Return what the clocks of a zone showed, as if that were UTC."""
    if timezone == "UTC":
        return times_us
    quarters, places = np.unique(np.nan_to_num(times_us) // _QUARTER_HOUR_US, return_inverse=True)
    zone = ZoneInfo(timezone)
    offsets_us = np.array([_offset_us(quarter, zone) for quarter in quarters.tolist()])
    return np.asarray(times_us + offsets_us[places])


def _offset_us(quarter: float, zone: ZoneInfo) -> float:
    try:
        offset = (EPOCH + timedelta(microseconds=quarter * _QUARTER_HOUR_US)).astimezone(zone).utcoffset()
    except OverflowError:  # On the first or the last day of the calendar.
        return np.nan
    return offset.total_seconds() * SECOND_US if offset else 0.0


def _has_part(
    has: Callable[[str, tuple[str, ...]], bool], texts: pa.Array, parts: frozenset[str] | pa.Array
) -> Array:
    if isinstance(parts, frozenset):
        choices = tuple(parts)
        return mapped(lambda text: text is not None and has(text, choices), texts, np.bool_)
    pairs = zip(texts.to_pylist(), parts.to_pylist(), strict=True)
    return np.array(
        [text is not None and part is not None and has(text, (part,)) for text, part in pairs], np.bool_
    )


def _contains(text: str, parts: tuple[str, ...]) -> bool:
    return any(map(text.__contains__, parts))


def implementations(timezone: str) -> dict[str, Callable[..., Any]]:
    """Return what works out each of `detectors.language.functions.FUNCTIONS`, given its arguments' values."""
    return {
        "hour": lambda times_us: _local_us(times_us, timezone) // UNIT_US["h"] % 24,
        "weekday": lambda times_us: (_local_us(times_us, timezone) // UNIT_US["d"] + _THURSDAY - 1) % 7 + 1,
        "days_between": lambda earlier_us, later_us: (later_us - earlier_us) / UNIT_US["d"],
        "contains": partial(_has_part, _contains),
        "starts_with": partial(_has_part, str.startswith),
        "ends_with": partial(_has_part, str.endswith),
        "lower": pc.utf8_lower,
        "abs": np.abs,
    }
