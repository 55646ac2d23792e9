"""JSON objects, one to a line or one to a message. Numbers keep the text that they came in."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from types import NoneType
from typing import Any, cast

import msgspec
import numpy as np
import pyarrow as pa

from pipeline.formats.lines import MAX_LINE_BYTES
from pipeline.formats.rows import TEXT, Cause, NeededField, Rows
from pipeline.formats.source import Source, Table

MAX_DEPTH = 100

_TOO_SHORT_TO_BE_DEEP = 2 * MAX_DEPTH
_UNREADABLE = msgspec.DecodeError, UnicodeDecodeError, RecursionError, OverflowError
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_DECODER = msgspec.json.Decoder(dict[str, Any], float_hook=msgspec.Raw)


class JsonReader:
    """Picks fields out of JSON objects.

    Their names are dotted paths. One that plays a role must not hold an object or an array.
    Under a decimal comma, numbers are handed on with one, so that no setting can change their value.
    """

    def __init__(self, needed: Mapping[str, NeededField], decimal_mark: str | None) -> None:
        self._names, self._mark = list(needed), decimal_mark or "."
        self._scalars = {name for name, field in needed.items() if field.key.startswith("input.fields")}

    def parse(self, documents: Sequence[bytes | None], lines: Sequence[int]) -> Rows:
        if max(map(len, filter(None, documents)), default=0) <= _TOO_SHORT_TO_BE_DEEP:
            with suppress(TypeError, *_UNREADABLE):  # Then each is read by itself, to find the causes.
                return self.pick(list(map(_DECODER.decode, cast(Sequence[bytes], documents))), lines, {})
        records, causes = [], {}
        for i, document in enumerate(documents):
            try:
                records.append(_DECODER.decode(_within_limits(document or b"")))
            except _UNREADABLE as error:
                records.append({})
                causes[i] = _cause(document, error)
        return self.pick(records, lines, causes)

    def pick(self, records: Sequence[dict[str, Any]], lines: Sequence[int], causes: dict[int, Cause]) -> Rows:
        columns = {}
        for name in self._names:
            values = _values(records, name)
            if (kinds := set(map(type, values))) - {NoneType}:
                columns[name] = pa.array(self._texts(values, kinds, name, causes), TEXT)
        return Rows(lines, columns, causes, records)

    def _texts(
        self, values: list[Any], kinds: set[type], name: str, causes: dict[int, Cause]
    ) -> Sequence[str | None]:
        if kinds <= {str, NoneType}:
            return values
        if kinds <= {int, msgspec.Raw}:
            numbers = msgspec.json.encode(values)[1:-1].replace(b",", b" ")
            return numbers.decode().replace(".", self._mark).split()
        return [
            value if value is None or type(value) is str else self._text(value, name, i, causes)
            for i, value in enumerate(values)
        ]

    def _text(self, value: Any, name: str, position: int, causes: dict[int, Cause]) -> str:
        if type(value) is int:
            return str(value)
        if type(value) is msgspec.Raw:
            return str(value, "ascii").replace(".", self._mark)
        if name in self._scalars and isinstance(value, dict | list):
            detail = f"{name} holds an object or an array; name one value in it, as in {name}.id"
            causes.setdefault(position, Cause("not a single value", detail))
        return msgspec.json.encode(value).decode()


def _within_limits(document: bytes) -> bytes:
    if len(document) > MAX_LINE_BYTES:
        raise OverflowError
    if len(document) > MAX_DEPTH and document.count(b"[") + document.count(b"{") > MAX_DEPTH:
        codes = np.frombuffer(_STRING.sub(b"", document), np.uint8) | 0x20  # That turns [ ] into { }.
        if np.cumsum((codes == ord("{")).astype(np.int32) - (codes == ord("}"))).max(initial=0) > MAX_DEPTH:
            raise RecursionError
    return document


def _values(records: Sequence[dict[str, Any]], name: str) -> list[Any]:
    """Return one field of each record. The name `a.x or b.x` means the first of those that is present."""
    values = [_nested(r, name) for r in records] if "." in name else [r.get(name) for r in records]
    for path in name.split(" or ") if " or " in name else ():
        pairs = zip(records, values, strict=True)
        values = [_nested(record, path) if value is None else value for record, value in pairs]
    return values


def _nested(value: Any, path: str) -> Any:
    """Return the value at a dotted path. A key with dots of its own wins, and a number indexes an array."""
    while isinstance(value, dict | list):
        if isinstance(value, dict) and path in value:
            return value[path]
        key, dot, path = path.partition(".")
        if isinstance(value, dict):
            value = value.get(key)
        else:
            value = value[int(key)] if key.isdecimal() and int(key) < len(value) else None
        if not dot:
            return value
    return None


def _cause(document: bytes | None, error: Exception) -> Cause:
    if not document:
        return Cause("empty record", "the record has no value")
    if isinstance(error, RecursionError):
        return Cause("nested too deeply", f"the record passes the limit of {MAX_DEPTH} levels")
    if isinstance(error, OverflowError):
        return Cause("too large", f"the record passes the limit of {MAX_LINE_BYTES >> 20} MiB")
    if isinstance(error, msgspec.ValidationError):
        return Cause("not a JSON object", str(error))
    undecodable = isinstance(error, UnicodeDecodeError)
    return Cause("not JSON", "the record is not UTF-8" if undecodable else str(error))


class JsonLinesTable(Table):
    def __init__(self, source: Source) -> None:
        self._blocks = source.blocks()
        self._reader = JsonReader(source.reading.needed, source.reading.settings.decimal)

    @staticmethod
    def recognises(source: Source) -> bool:
        return bool(re.search(rb'(?m)^\s*\{\s*["}]', source.first_lines()))

    def rows(self) -> Iterator[Rows]:
        for block in self._blocks:
            lines = block.data.split(b"\n")
            kept = [i for i, line in enumerate(lines) if line.strip() and not line.startswith((b"#", b"//"))]
            yield self._reader.parse([lines[i] for i in kept], [block.line + i for i in kept])
