"""Finding and adding records by a 64-bit code."""

import numpy as np

from detectors.history.layout import Map
from graphstore.runtime.hash_table import claim_number, first_match, next_match
from graphstore.runtime.jit import inline, signed

_SERIES_STEP = 0x2545F4914F6CDD1D


@inline
def find(records: Map, code: int) -> int:
    """Return the number of the record with this code, or 0, whose record is all zeros."""
    number = first_match(records.table, code)
    while number and records.records[number].check != np.uint32(code >> 32):
        number = next_match(records.table, number)
    return number


@inline
def add(records: Map, code: int) -> int:
    """Return the number of a new record with this code. The caller has made sure of the room."""
    number = claim_number(records.table, code)
    records.records[number].check = code >> 32
    return number


@inline
def code_of(records: Map, number: int) -> int:
    return signed(records.records[number].check) << 32 | signed(records.table.slots[number].code)


@inline
def key_code(key: int, series: int) -> int:
    """Return the code of a key in one series. It leaves out the lowest bit, which is always set."""
    return (key >> 1) + series * _SERIES_STEP


@inline
def key_with_code(code: int, series: int) -> int:
    """The reverse of `key_code`."""
    return (code - series * _SERIES_STEP) << 1 | 1
