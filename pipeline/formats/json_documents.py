"""A file of JSON objects that each take several lines, as `jq` writes them, or of one such object."""

import re
from collections.abc import Iterator

from pipeline.common.errors import Place, RunError
from pipeline.formats.json_records import json_rows, picker_for
from pipeline.formats.lines import MAX_LINE_BYTES
from pipeline.formats.rows import Rows
from pipeline.formats.source import Source, Table

_START = re.compile(rb"(?m)^(?=\{)")


class JsonDocumentsTable(Table):
    """An object begins at each line that begins with a brace, since those within it are indented."""

    def __init__(self, source: Source) -> None:
        self._file, self._blocks, self._picker = source.name, source.blocks(), picker_for(source.reading)

    @staticmethod
    def recognises(source: Source) -> bool:
        return bool(
            re.match(rb'\s*\{[ \t]*\n\s*"|\s*\{"[^\n]*[\[{,][ \t]*\n[ \t]+["{]', source.first_lines())
        )

    def rows(self) -> Iterator[Rows]:
        line, unfinished = 1, b""
        for block in self._blocks:
            rest, *begun = _START.split(block.data)
            *documents, unfinished = unfinished + rest, *begun
            lines = []
            for document in documents:
                lines += [line] if document.strip() else []
                line += document.count(b"\n")
            if lines:
                yield json_rows(self._picker, [each for each in documents if each.strip()], lines)
            if len(unfinished) > MAX_LINE_BYTES:
                limit = f"{MAX_LINE_BYTES >> 20} MiB"
                raise RunError(f"{Place(self._file, line)}: the object passes the limit of {limit}")
        yield json_rows(self._picker, [unfinished], [line])
