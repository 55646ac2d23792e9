"""Writing columns of text from kernels, piece by piece.

Each `put` function takes the position at which to write and returns the next. Past the end of the buffer it
writes nothing and goes on counting, so a kernel never overruns, and shows how much room it needs.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from graphstore.runtime.columns import Texts
from graphstore.runtime.intrinsics import copy_bytes
from graphstore.runtime.jit import inline
from graphstore.runtime.memory import Array
from graphstore.runtime.text import Text

_ZERO = ord("0")
_SHORT, _MEDIUM, _LARGE = 32, 128, 1 << 14


def written(kernel: Callable[..., None], count: int, size_guess: int, *arguments: Any) -> Texts:
    """Return the column of `count` texts that a kernel writes into its last argument."""
    # Arrow's pool reuses its memory, whereas each large NumPy array costs fresh pages.
    memory = pa.allocate_buffer(size_guess) if size_guess > _LARGE else bytearray(size_guess)
    out = Texts(np.zeros(count + 1, np.int64), np.frombuffer(memory, np.uint8))
    kernel(*arguments, out)
    size = out.offsets.item(count)
    return out if size <= size_guess else written(kernel, count, size, *arguments)


def literal(text: str | bytes) -> Array:
    """Return constant text in the form that `put_literal` takes."""
    return np.frombuffer(bytearray(text.encode() if isinstance(text, str) else text), np.uint8)


@inline
def put(out: Array, at: int, text: Text) -> int:
    # A copy of constant size is a few instructions. The next piece overwrites what it copies in excess.
    has_room = at + _MEDIUM <= len(out) and text.start + _MEDIUM <= len(text.data)
    if has_room and text.size <= _SHORT:
        copy_bytes(out, at, text.data, text.start, _SHORT)
    elif has_room and text.size <= _MEDIUM:
        copy_bytes(out, at, text.data, text.start, _MEDIUM)
    elif at + text.size <= len(out):
        copy_bytes(out, at, text.data, text.start, text.size)
    return at + text.size


@inline
def put_literal(out: Array, at: int, text: Array) -> int:
    if at + len(text) <= len(out):
        copy_bytes(out, at, text, 0, len(text))
    return at + len(text)


@inline
def put_byte(out: Array, at: int, byte: int) -> int:
    if at < len(out):
        out[at] = byte
    return at + 1


@inline
def put_decimal(out: Array, at: int, number: int) -> int:
    """Write a whole number that is not negative."""
    digits, rest = 1, number
    while rest >= 10:
        digits, rest = digits + 1, rest // 10
    return put_digits(out, at, number, digits)


@inline
def put_digits(out: Array, at: int, number: int, digits: int) -> int:
    """Write this many digits of a whole number that is not negative, with zeros in front."""
    for place in range(digits - 1, -1, -1):
        put_byte(out, at + place, _ZERO + number % 10)
        number //= 10
    return at + digits
