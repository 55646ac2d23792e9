"""Sets of small numbers, with a bit for each. Such a set stays in the cache where an array would not."""

import numpy as np

from graphstore.runtime.jit import inline
from graphstore.runtime.memory import Array, lazy_zeros


def new_bit_set(size: int) -> Array:
    """Return an empty set that can hold the numbers below `size`."""
    return lazy_zeros((size + 63) // 64, np.int64)


@inline
def has(bits: Array, number: int) -> bool:
    return bool(bits[number >> 6] >> (number & 63) & 1)


@inline
def add(bits: Array, number: int) -> None:
    bits[number >> 6] |= 1 << (number & 63)


@inline
def discard(bits: Array, number: int) -> None:
    bits[number >> 6] &= ~(1 << (number & 63))
