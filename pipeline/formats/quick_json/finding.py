"""Finding the values of the needed fields in each document, in one pass that also checks all of it."""

import numpy as np

from graphstore.runtime.jit import inline, kernel, step
from graphstore.runtime.memory import Array, Record
from graphstore.runtime.text import Text, item
from pipeline.formats.lines import MAX_LINE_BYTES
from pipeline.formats.quick_json import layout, syntax
from pipeline.formats.quick_json.layout import Documents, Found, Paths
from pipeline.formats.quick_json.syntax import UNSURE, after_byte, after_spaces, after_string, byte_at

_FRAME_BYTES = 5
_NO_SCHEMA = -1
_YEAR_10000_US = 253_402_300_800 * 10**6
_BYTES_OF_A_CONVERSION = 64
_BASE_64_DIGITS = np.full(256, -1)
_BASE_64_DIGITS[list(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/")] = range(64)
_PADDING = ord("=")


@kernel
def find_fields(paths: Paths, documents: Documents, found: Found) -> tuple[int, int]:
    """Fill `found`. Return how many documents it is sure of, and the most bytes that their texts can take."""
    sure = room = 0
    for number in range(len(documents.starts)):
        start, size = documents.starts[number], documents.sizes[number]
        stop = start + size
        if documents.framed and size > _FRAME_BYTES and documents.data[start] == 0:
            start += _FRAME_BYTES
        is_sure = size <= MAX_LINE_BYTES and _read_document(paths, documents.data, start, stop, found)
        found.is_sure[number] = is_sure
        sure += is_sure
        for field in range(len(paths.choices)):
            value = found.values[field, number]
            value.kind = layout.NULL
            for key in paths.choices[field]:
                if is_sure and key and found.at_keys[key].kind > layout.OBJECT:
                    found.values[field, number] = found.at_keys[key]
                    room += _BYTES_OF_A_CONVERSION if value.kind >= layout.TIME else value.size
                    break
    return sure, room


@step
def _read_document(paths: Paths, data: Array, at: int, stop: int, found: Found) -> bool:
    """Note the value at each key of the paths. Return whether the document is an ordinary object."""
    for value in found.at_keys:
        value.kind = layout.UNSEEN
    at, parent, is_first, schema = after_byte(data, at, stop, syntax.OPEN_OBJECT), 0, True, _NO_SCHEMA
    while at < stop:
        at = after_spaces(data, at, stop)
        if byte_at(data, at, stop) == syntax.CLOSE_OBJECT:
            if parent == 0:
                is_whole = after_spaces(data, at + 1, stop) == stop
                return is_whole and (schema == _NO_SCHEMA or _convert(paths.conversions[schema], data, found))
            at, parent, is_first = at + 1, paths.keys[parent].parent, False
            continue
        start = at if is_first else after_byte(data, at, stop, syntax.COMMA)
        name_stop, has_escape = after_string(data, start, stop)
        at, is_first = after_byte(data, name_stop, stop, syntax.COLON), False
        if at >= stop or has_escape:
            return False
        number = _child_named(paths, parent, Text(data, start + 1, name_stop - start - 2))
        key, value = paths.keys[number], found.at_keys[number]
        if number == 0:
            at = syntax.after_value(data, at, stop)
        elif value.kind != layout.UNSEEN or key.roles & layout.IS_UNSURE:
            return False
        elif key.roles & layout.IS_SCHEMA and data[at] == syntax.OPEN_OBJECT:
            value.kind = layout.OBJECT
            schema, at = _read_schema(paths, data, at, stop, found.new_schema)
        elif not key.roles and data[at] == syntax.OPEN_OBJECT:
            value.kind, at, parent, is_first = layout.OBJECT, at + 1, number, True
        elif data[at] == syntax.QUOTE and key.first_child < key.children_stop:
            return False  # The path may go on into JSON that the text holds.
        else:
            at = _read_value(data, at, stop, value)
    return False


@inline
def _child_named(paths: Paths, parent: int, name: Text) -> int:
    """Return the number of the key with this name, or 0 if no path goes through it."""
    for number in range(paths.keys[parent].first_child, paths.keys[parent].children_stop):
        key = paths.keys[number]
        if key.name_size == name.size:
            same = 0
            while same < name.size and paths.names[key.name_start + same] == name.data[name.start + same]:
                same += 1
            if same == name.size:
                return number
    return 0


@inline
def _read_value(data: Array, at: int, stop: int, value: Record) -> int:
    """Note a single value. An object or an array may be a wrapper of one, which is for the general reader."""
    first = data[at]
    if first == syntax.QUOTE:
        after, has_escape = after_string(data, at, stop)
        value.kind = layout.ESCAPED_STRING if has_escape else layout.STRING
        value.start, value.size = at + 1, after - at - 2
        return after
    if first in (syntax.LETTER_T, syntax.LETTER_F, syntax.LETTER_N):
        after = syntax.after_word(data, at, stop)
        value.kind = layout.NULL if first == syntax.LETTER_N else layout.BOOLEAN
    else:
        after, is_integer = syntax.after_number(data, at, stop)
        value.kind = layout.INTEGER if is_integer else layout.FRACTION
        if after == at + 2 and first == syntax.MINUS and data[at + 1] == syntax.ZERO:
            at += 1  # As an integer, -0 is 0.
    value.start, value.size = at, after - at
    return after


@step
def _read_schema(paths: Paths, data: Array, at: int, stop: int, new_schema: Array) -> tuple[int, int]:
    """Return the number of the schema that begins here, and the position after it. A new one is noted."""
    for number in range(len(paths.conversions)):
        known = item(paths.schemas, number)
        if at + known.size <= stop:
            differences = 0
            for i in range(known.size):
                differences |= known.data[known.start + i] ^ data[at + i]
            if differences == 0:
                return number, at + known.size
    if new_schema[1] == 0:
        after = syntax.after_value(data, at, stop)
        new_schema[0], new_schema[1] = at, after - at if after <= stop else 0
    return _NO_SCHEMA, UNSURE


@step
def _convert(conversions: Array, data: Array, found: Found) -> bool:
    """Read the values that have a logical type as what they stand for. Return False if one is unusual."""
    for number in range(len(conversions)):
        conversion, value = conversions[number], found.at_keys[number]
        if conversion.kind == layout.AS_SENT or value.kind <= layout.OBJECT:
            continue
        if conversion.kind == layout.TO_TIME and value.kind == layout.INTEGER:
            is_ordinary = _convert_to_time(data, value, conversion.number)
        elif conversion.kind == layout.TO_DECIMAL and value.kind == layout.STRING:
            is_ordinary = _convert_to_decimal(data, value, conversion.number)
        else:  # Only integers and text are ever converted.
            is_ordinary = value.kind in (layout.FRACTION, layout.BOOLEAN)
        if not is_ordinary:
            return False
    return True


@inline
def _convert_to_time(data: Array, value: Record, per_second: int) -> bool:
    """Convert a count since 1970, if it is not negative, fits in 63 bits, and is before the year 10000."""
    first = byte_at(data, value.start, UNSURE) - syntax.ZERO
    if first < 0 or value.size > 19 or (value.size == 19 and first == 9):
        return False
    count = 0
    for at in range(value.start, value.start + value.size):
        count = 10 * count + byte_at(data, at, UNSURE) - syntax.ZERO
    seconds, rest = divmod(count, per_second)
    value.kind, value.start = layout.TIME, seconds * 10**6 + rest * 10**6 // per_second
    return seconds < _YEAR_10000_US // 10**6


@inline
def _convert_to_decimal(data: Array, value: Record, scale: int) -> bool:
    """Convert an integer of one to seven bytes, signed and with the highest first, from base 64."""
    stop = digits_stop = value.start + value.size
    while digits_stop > max(value.start, stop - 2) and data[digits_stop - 1] == _PADDING:
        digits_stop -= 1
    digits = digits_stop - value.start
    if value.size % 4 or not 2 <= digits <= 10:
        return False
    bits = 0
    for at in range(value.start, digits_stop):
        if _BASE_64_DIGITS[data[at]] < 0:
            return False
        bits = bits << 6 | _BASE_64_DIGITS[data[at]]
    spare, unused = 6 * digits % 8, 64 - 6 * digits // 8 * 8
    value.kind, value.start, value.size = layout.DECIMAL, (bits >> spare << unused) >> unused, scale
    return True
