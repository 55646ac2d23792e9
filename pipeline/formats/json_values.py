"""From the bytes of one JSON document to Python's values. Numbers keep the text that they came in."""

import re
from typing import Any

import msgspec
import numpy as np

from pipeline.formats.lines import MAX_LINE_BYTES
from pipeline.formats.rows import Cause

MAX_DEPTH = 100
TOO_SHORT_TO_BE_DEEP = 2 * MAX_DEPTH
TOO_DEEP = Cause("nested too deeply", f"the record passes the limit of {MAX_DEPTH} levels")
EMPTY = Cause("empty record", "the record has no value")

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_MOST_LINES = 200_000

decode_json = msgspec.json.Decoder(float_hook=msgspec.Raw).decode


def json_value(document: bytes | None) -> Any:
    """Return the value of a document, or the Cause for which it has none."""
    if not document:
        return EMPTY
    if len(document) > MAX_LINE_BYTES:
        return Cause("too large", f"the record passes the limit of {MAX_LINE_BYTES >> 20} MiB")
    if len(document) > TOO_SHORT_TO_BE_DEEP and _is_too_deep(document):
        return TOO_DEEP
    try:
        return decode_json(document)
    except msgspec.DecodeError as error:
        return Cause("not JSON", str(error))
    except UnicodeDecodeError:
        return Cause("not JSON", "the record is not UTF-8")


def json_or_lines(message: bytes | None) -> Any:
    """As `json_value`, but a message of JSON Lines gives a list, with the value or the Cause of each line."""
    whole = json_value(message)
    if not (message and isinstance(whole, Cause) and whole.reason == "not JSON"):
        return whole
    lines = [line for line in message.removeprefix(b"\xef\xbb\xbf").split(b"\n", _MOST_LINES) if line.strip()]
    values = list(map(json_value, lines))
    # An indented object is rather a piece of one damaged document.
    has_record = any(
        type(value) is dict and line[:1] == b"{" for line, value in zip(lines, values, strict=True)
    )
    return whole if not has_record else values if len(values) > 1 else values[0]


def _is_too_deep(document: bytes) -> bool:
    if document.count(b"[") + document.count(b"{") <= MAX_DEPTH:
        return False
    codes = np.frombuffer(_STRING.sub(b"", document), np.uint8) | 0x20  # That turns [ ] into { }.
    return bool(
        np.cumsum((codes == ord("{")).astype(np.int32) - (codes == ord("}"))).max(initial=0) > MAX_DEPTH
    )
