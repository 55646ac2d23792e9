"""Passing over pieces of JSON, and checking them as strictly as the general reader does.

Each function takes the position at which its piece begins in a document, and returns the one after it. For
anything wrong or unusual it returns UNSURE, which is past any end, so that all that follows fails too.
"""

import numpy as np

from graphstore.runtime.jit import inline, signed, step
from graphstore.runtime.memory import Array

UNSURE = 1 << 62

QUOTE, BACKSLASH, COMMA, COLON, MINUS, POINT, ZERO = b'"\\,:-.0'
OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, _CLOSE_ARRAY = b"{}[]"
LETTER_U, LETTER_N, LETTER_T, LETTER_F, _LETTER_E, _PLUS, _SPACE, _TAB, _LINE_FEED, _RETURN = b"untfe+ \t\n\r"
_LOWER_CASE = 0x20
_TRUE, _FALSE, _NULL = (np.frombuffer(word, np.uint8).copy() for word in (b"true", b"false", b"null"))
_DEEPEST, _LONGEST_NUMBER = 60, 100

_IS_PLAIN = np.array([_SPACE <= byte < 0x80 and byte not in b'"\\' for byte in range(256)])
"""Whether a byte stands for itself in a string."""
ESCAPED = np.zeros(256, np.uint8)
"""For the byte after a backslash, the one that the two stand for."""
ESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_HEX_VALUES = np.full(256, -1 << 16)
_HEX_VALUES[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]


@inline
def byte_at(data: Array, at: int, stop: int) -> int:
    """Return the byte at a position, or 0 past the document's end."""
    return signed(data[at]) if at < stop else 0


@inline
def after_spaces(data: Array, at: int, stop: int) -> int:
    while at < stop and data[at] <= _SPACE and data[at] in (_SPACE, _LINE_FEED, _TAB, _RETURN):
        at += 1
    return at


@inline
def after_byte(data: Array, at: int, stop: int, byte: int) -> int:
    """Pass over this byte, and any spaces round it."""
    at = after_spaces(data, at, stop)
    return after_spaces(data, at + 1, stop) if byte_at(data, at, stop) == byte else UNSURE


@inline
def after_string(data: Array, at: int, stop: int) -> tuple[int, bool]:
    """Also return whether the string has an escape."""
    if byte_at(data, at, stop) != QUOTE:
        return UNSURE, False
    at, has_escape = at + 1, False
    while True:
        while at < stop and _IS_PLAIN[data[at]]:
            at += 1
        byte = byte_at(data, at, stop)
        if byte == QUOTE:
            return at + 1, has_escape
        if byte == BACKSLASH:
            at, has_escape = escape_at(data, at, stop)[1], True
        elif byte >= 0x80:
            at = _after_character(data, at, stop)
        else:
            return UNSURE, False


@step
def escape_at(data: Array, at: int, stop: int) -> tuple[int, int]:
    """Return the code point that an escape stands for, and the position after it."""
    letter = byte_at(data, at + 1, stop)
    if letter != LETTER_U:
        return signed(ESCAPED[letter]), at + 2 if ESCAPED[letter] else UNSURE
    first = _code_unit(data, at, stop)
    if not 0xD800 <= first < 0xE000:
        return first, at + 6 if first >= 0 else UNSURE
    second = _code_unit(data, at + 6, stop)  # A character beyond 16 bits is written as two surrogates.
    is_pair = first < 0xDC00 <= second < 0xE000
    return 0x10000 + ((first - 0xD800) << 10) + second - 0xDC00, at + 12 if is_pair else UNSURE


@inline
def _code_unit(data: Array, at: int, stop: int) -> int:
    """Return the number in an escape of four hexadecimal digits, or a negative one if there is none."""
    if at + 6 > stop or data[at] != BACKSLASH or data[at + 1] != LETTER_U:
        return -1
    number = 0
    for i in range(at + 2, at + 6):
        number = 16 * number + _HEX_VALUES[data[i]]
    return number


@step
def _after_character(data: Array, at: int, stop: int) -> int:
    """Pass over a character of two to four bytes. UTF-8 allows only the shortest form, and no surrogate."""
    first = byte_at(data, at, stop)
    size = 2 if first < 0xE0 else 3 if first < 0xF0 else 4
    code = first & (0x7F >> size)
    for i in range(at + 1, at + size):
        byte = byte_at(data, i, stop)
        if byte & 0xC0 != 0x80:
            return UNSURE
        code = code << 6 | byte & 0x3F
    least = 0x80 if size == 2 else 0x800 if size == 3 else 0x10000
    is_valid = 0xC0 <= first < 0xF8 and least <= code <= 0x10FFFF and not 0xD800 <= code < 0xE000
    return at + size if is_valid else UNSURE


@inline
def _after_digits(data: Array, at: int, stop: int) -> int:
    """There must be at least one."""
    start = at
    while 0 <= byte_at(data, at, stop) - ZERO <= 9:
        at += 1
    return at if at > start else UNSURE


@inline
def after_number(data: Array, start: int, stop: int) -> tuple[int, bool]:
    """Also return whether it is written as an integer."""
    at = start + (byte_at(data, start, stop) == MINUS)
    at = whole_stop = at + 1 if byte_at(data, at, stop) == ZERO else _after_digits(data, at, stop)
    if byte_at(data, at, stop) == POINT:
        at = _after_digits(data, at + 1, stop)
    if byte_at(data, at, stop) | _LOWER_CASE == _LETTER_E:
        at = _after_digits(data, at + 1 + (byte_at(data, at + 1, stop) in (_PLUS, MINUS)), stop)
    return at if at - start <= _LONGEST_NUMBER else UNSURE, at == whole_stop


@step
def after_word(data: Array, at: int, stop: int) -> int:
    """Pass over `true`, `false` or `null`."""
    first = byte_at(data, at, stop)
    word = _TRUE if first == LETTER_T else _FALSE if first == LETTER_F else _NULL
    for i in range(len(word)):
        if byte_at(data, at + i, stop) != word[i]:
            return UNSURE
    return at + len(word)


@step
def after_value(data: Array, at: int, stop: int) -> int:
    """Pass over a value of any kind.

    Each object or array that is open is one bit of `in_objects`, the innermost lowest, and 1 for an object.
    """
    depth = in_objects = 0
    while at < stop:
        first, is_first = data[at], False
        if first == QUOTE:
            at = after_string(data, at, stop)[0]
        elif first in (OPEN_OBJECT, OPEN_ARRAY):
            depth, in_objects, is_first = depth + 1, 2 * in_objects + (first == OPEN_OBJECT), True
            at = at + 1 if depth <= _DEEPEST else UNSURE
        elif first in (LETTER_T, LETTER_F, LETTER_N):
            at = after_word(data, at, stop)
        else:
            at = after_number(data, at, stop)[0]
        while depth:
            at = after_spaces(data, at, stop)
            if byte_at(data, at, stop) != (CLOSE_OBJECT if in_objects & 1 else _CLOSE_ARRAY):
                break
            at, depth, in_objects, is_first = at + 1, depth - 1, in_objects >> 1, False
        if not depth:
            return at
        if not is_first:
            at = after_byte(data, at, stop, COMMA)
        if in_objects & 1:
            at = after_byte(data, after_string(data, at, stop)[0], stop, COLON)
    return UNSURE
