"""A hash table that hands out small, reusable numbers: those of accounts, and those of edges.

It grows by linear hashing, one bucket for each new number, so there is never a pause to rehash.
It stores hash codes only. Callers walk a chain and compare the keys that they keep themselves.
"""

from typing import NamedTuple

import numpy as np

from graphstore.runtime.columns import Texts
from graphstore.runtime.intrinsics import prefetch
from graphstore.runtime.jit import inline, kernel, signed, step
from graphstore.runtime.memory import Array, record_type
from graphstore.runtime.text import Text, item

SLOT = record_type(code=np.uint32, next=np.uint32, bucket=np.uint32)
"""Slot `n` holds the code of number `n`, the next number in its chain, and the first one of bucket `n`."""

TABLE_STATE = record_type(highest=np.int64, mask=np.int64, free=np.int64, size=np.int64, seed=np.int64)

_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
_SPLITS_AHEAD = 8  # how early the chain of a bucket is prefetched, before the bucket is split


class Table(NamedTuple):
    slots: Array  # SLOT[]; number 0 means "none". Buckets 0 to `highest` are in use
    state: Array  # TABLE_STATE[1]


@inline
def mix(code: int, value: int) -> int:
    """Fold an integer into a 64-bit hash code."""
    product = np.uint64(code ^ value) * _ODD
    return int(np.int64(product ^ (product >> np.uint64(32))))


@inline
def hash_text(seed: int, text: Text) -> int:
    """A 64-bit code for `text`. A random seed keeps outsiders from choosing ids that collide."""
    code, word = mix(seed, text.size), 0
    for i in range(text.size):
        word = word << 8 | text.data[text.start + i]
        if i % 7 == 6:
            code, word = mix(code, word), 0
    return mix(mix(code, word), 0)


@kernel
def hash_texts(texts: Texts, codes: Array) -> None:
    """Replace each of `codes` (int64[n]) by the hash of the text at its position, with that code as the seed.

    So calls on several columns in turn give one hash for each row.
    """
    for i in range(len(codes)):
        codes[i] = hash_text(codes[i], item(texts, i))


@inline
def _bucket(table: Table, code: int) -> int:
    state = table.state[0]
    bucket: int = code & state.mask
    return bucket if bucket <= state.highest else bucket & (state.mask >> 1)


@inline
def prefetch_bucket(table: Table, code: int) -> None:
    prefetch(table.slots, _bucket(table, code))


@inline
def first_in_bucket(table: Table, code: int) -> int:
    """Return the first number in the bucket of `code`, whatever its own code, or 0."""
    return signed(table.slots[_bucket(table, code)].bucket)


@inline
def _skip_others(table: Table, number: int, code: int) -> int:
    while number and table.slots[number].code != np.uint32(code):
        number = table.slots[number].next
    return number


@inline
def first_match(table: Table, code: int) -> int:
    """Return the first number that is filed under `code`, or 0."""
    return _skip_others(table, first_in_bucket(table, code), code)


@inline
def next_match(table: Table, number: int) -> int:
    """Return the next number that has the same code as `number`, or 0."""
    return _skip_others(table, table.slots[number].next, table.slots[number].code)


@inline
def _chain(table: Table, number: int) -> None:
    home = table.slots[_bucket(table, table.slots[number].code)]
    table.slots[number].next = home.bucket
    home.bucket = number


@inline
def _add_bucket(table: Table) -> None:
    """Add one bucket, and move into it the numbers that belong there from the bucket that it splits."""
    state = table.state[0]
    state.highest += 1
    if state.highest > state.mask:
        state.mask = state.mask * 2 + 1
    split = table.slots[state.highest & (state.mask >> 1)]
    prefetch(table.slots, table.slots[(state.highest + _SPLITS_AHEAD) & (state.mask >> 1)].bucket)
    number, split.bucket = split.bucket, 0
    while number:
        following = table.slots[number].next
        _chain(table, number)
        number = following


@step
def claim_number(table: Table, code: int) -> int:
    """File an unused number under `code`, and return it. The caller has made sure of a spare slot."""
    state = table.state[0]
    number: int = state.free
    if number:
        state.free = table.slots[number].next
    else:
        _add_bucket(table)
        number = state.highest
    table.slots[number].code = code
    _chain(table, number)
    state.size += 1
    return number


@step
def release_number(table: Table, number: int) -> None:
    """Take `number` out of the table, so that it can be handed out again."""
    state, slot = table.state[0], table.slots[number]
    home = table.slots[_bucket(table, slot.code)]
    if home.bucket == number:
        home.bucket = slot.next
    else:
        before = table.slots[home.bucket]
        while before.next != number:
            before = table.slots[before.next]
        before.next = slot.next
    slot.next, state.free = state.free, number
    state.size -= 1
