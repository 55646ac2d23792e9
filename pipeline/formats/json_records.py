"""JSON Lines, and the reader that every file of JSON goes through."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, cast

import msgspec

from pipeline.formats.json_values import TOO_SHORT_TO_BE_DEEP, decode_json, json_value
from pipeline.formats.picking import FieldPicker
from pipeline.formats.rows import Rows
from pipeline.formats.source import ReadOptions, Source, Table

_FRAME = re.compile(rb"(?ms)^\0.{4}(?=[{\[])")
"""A schema registry's, as a dump of a topic has it at the start of each line."""


def json_values(documents: Sequence[bytes | None], read: Callable[[bytes | None], Any]) -> list[Any]:
    """Apply `read` to each document, unless all are short and plainly JSON, which is quicker."""
    if max(map(len, filter(None, documents)), default=0) <= TOO_SHORT_TO_BE_DEEP:
        with suppress(TypeError, msgspec.DecodeError, UnicodeDecodeError):
            return list(map(decode_json, cast(Sequence[bytes], documents)))
    return list(map(read, documents))


def json_rows(picker: FieldPicker, documents: Sequence[bytes | None], lines: Sequence[int]) -> Rows:
    return picker.rows(json_values(documents, json_value), lines)


def picker_for(reading: ReadOptions) -> FieldPicker:
    return FieldPicker(reading.needed, reading.settings.decimal, reading.settings.each)


class JsonLinesTable(Table):
    def __init__(self, source: Source) -> None:
        self._blocks, self._picker = source.blocks(), picker_for(source.reading)

    @staticmethod
    def recognises(source: Source) -> bool:
        return bool(re.search(rb'(?m)^\s*(\[\s*)?\{\s*["}]', _FRAME.sub(b"", source.first_lines())))

    def rows(self) -> Iterator[Rows]:
        for block in self._blocks:
            lines = (_FRAME.sub(b"", block.data) if b"\0" in block.data else block.data).split(b"\n")[:-1]
            numbers: Sequence[int] = range(block.line, block.line + len(lines))
            if min(lines, default=b"") < b"{":  # Some may be blank, or comments.
                kept = [
                    i for i, line in enumerate(lines) if line.strip() and not line.startswith((b"#", b"//"))
                ]
                lines, numbers = [lines[i] for i in kept], [numbers[i] for i in kept]
            yield json_rows(self._picker, lines, numbers)
