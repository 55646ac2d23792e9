"""JSON Lines, and the reader that every file of JSON goes through."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, cast

import msgspec
import numpy as np

from pipeline.common.spans import Spans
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
        from pipeline.formats.quick_json.reader import quick_reader_for  # It loads the compiler.

        self._blocks, self._picker = source.blocks(), picker_for(source.reading)
        self._quick = quick_reader_for(self._picker, framed=False)

    @staticmethod
    def recognises(source: Source) -> bool:
        return bool(re.search(rb'(?m)^\s*(\[\s*)?\{\s*["}]', _FRAME.sub(b"", source.first_lines())))

    def rows(self) -> Iterator[Rows]:
        for block in self._blocks:
            lines = _lines_of(_FRAME.sub(b"", block.data) if b"\0" in block.data else block.data)
            numbers: Sequence[int] = range(block.line, block.line + len(lines.starts))
            if skipped := _blanks_and_comments(lines):
                kept = np.delete(np.arange(len(numbers)), skipped)
                lines, numbers = lines.take(kept), (block.line + kept).tolist()
            if self._quick:
                yield self._quick.rows(lines, numbers, lambda some: json_values(some.to_list(), json_value))
            else:
                yield json_rows(self._picker, lines.to_list(), numbers)


def _lines_of(data: bytes) -> Spans:
    stops = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    starts = np.concatenate([[0], stops + 1])[:-1]
    return Spans(data, starts, stops - starts)


def _blanks_and_comments(lines: Spans) -> list[int]:
    odd = np.flatnonzero(np.frombuffer(lines.data, np.uint8)[lines.starts] != ord("{"))
    texts = zip(odd.tolist(), lines.take(odd).to_list(), strict=True)
    return [i for i, line in texts if not line or line.isspace() or line.startswith((b"#", b"//"))]
