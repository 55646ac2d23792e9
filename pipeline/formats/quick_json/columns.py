"""Writing the values that have been found as columns of text, as `FieldPicker` would write them."""

from graphstore.runtime.columns import Texts
from graphstore.runtime.jit import inline, kernel, step
from graphstore.runtime.memory import Array, Record
from graphstore.runtime.text import Text
from pipeline.common.text_writing import put, put_byte, put_decimal, put_digits
from pipeline.common.time_text import put_time
from pipeline.formats.quick_json import layout, syntax

_FIRST_VISIBLE, _LAST_VISIBLE = b"!~"


@kernel
def write_columns(
    data: Array, values: Array, mark: int, traits: Array, is_present: Array, out: Texts
) -> None:
    """Write VALUE[fields, documents] as one column, field after field, and note the traits of each field.

    Numbers get this decimal mark. `is_present` gets a bit for each text, as Arrow has it.
    """
    place = 0
    for field in range(len(values)):
        own = 0
        for value in values[field]:
            start = at = out.offsets[place]
            if value.kind == layout.NULL:
                own |= layout.HAS_NULLS
            else:
                at = _put_value(out.data, at, data, value, mark)
                is_present[place >> 3] |= 1 << (place & 7)
                own |= layout.HAS_VALUES
                if value.kind in (layout.STRING, layout.ESCAPED_STRING, layout.TIME):
                    own |= layout.HAS_STRINGS
                if not (start < at and _is_visible(out.data[start]) and _is_visible(out.data[at - 1])):
                    own |= layout.MAY_NEED_TRIMMING
            place += 1
            out.offsets[place] = at
        traits[field] = own


@inline
def _is_visible(byte: int) -> bool:
    return _FIRST_VISIBLE <= byte <= _LAST_VISIBLE


@inline
def _put_value(out: Array, at: int, data: Array, value: Record, mark: int) -> int:
    if value.kind == layout.TIME:
        return put_time(out, at, value.start)
    if value.kind == layout.DECIMAL:
        return _put_scaled(out, at, value.start, value.size, mark)
    if value.kind == layout.ESCAPED_STRING:
        return _put_unescaped(out, at, data, value.start, value.start + value.size)
    stop = put(out, at, Text(data, value.start, value.size))
    if value.kind == layout.FRACTION and mark != syntax.POINT:
        for i in range(at, stop):
            out[i] = mark if out[i] == syntax.POINT else out[i]
    return stop


@step
def _put_scaled(out: Array, at: int, digits: int, scale: int, mark: int) -> int:
    """Write an integer with a decimal mark before its last `scale` digits: -5 and 2 give -0.05."""
    if digits < 0:
        at = put_byte(out, at, syntax.MINUS)
    whole, fraction = divmod(abs(digits), 10**scale)
    at = put_decimal(out, at, whole)
    return put_digits(out, put_byte(out, at, mark), fraction, scale) if scale else at


@step
def _put_unescaped(out: Array, at: int, data: Array, start: int, stop: int) -> int:
    while start < stop:
        if data[start] == syntax.BACKSLASH:
            code, start = syntax.escape_at(data, start, stop)
            at = _put_character(out, at, code)
        else:
            at, start = put_byte(out, at, data[start]), start + 1
    return at


@inline
def _put_character(out: Array, at: int, code: int) -> int:
    """Write a code point in UTF-8."""
    if code < 0x80:
        return put_byte(out, at, code)
    size = 2 if code < 0x800 else 3 if code < 0x10000 else 4
    at = put_byte(out, at, (0xFF00 >> size) & 0xFF | code >> 6 * (size - 1))
    for shift in range(6 * (size - 2), -1, -6):
        at = put_byte(out, at, 0x80 | (code >> shift) & 0x3F)
    return at
