"""A file that is one JSON array of records."""

import re
from collections.abc import Iterator

import msgspec

from pipeline.common.errors import Place, RunError
from pipeline.formats.json_records import json_rows, picker_for
from pipeline.formats.lines import mend_code_page
from pipeline.formats.rows import Rows
from pipeline.formats.source import Source, Table

MAX_ARRAY_BYTES = 1 << 30
_RECORDS_AT_ONCE = 8192


class JsonArrayTable(Table):
    """Unlike JSON Lines, an array is held in memory whole, and one syntax error fails all of it."""

    def __init__(self, source: Source) -> None:
        self._file = source.name
        self._picker = picker_for(source.reading)
        self._blocks = mend_code_page(source.blocks(MAX_ARRAY_BYTES), source.name, source.reading.warn)

    @staticmethod
    def recognises(source: Source) -> bool:
        start = source.head[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
        arrays_on_lines = re.match(rb"\s*\[[^\n]*\][ \t\r]*\n\s*[\[{]", source.head)  # That is JSON Lines.
        return bool(re.match(rb"\s*\[\s*[{\]]", start)) and not arrays_on_lines

    def rows(self) -> Iterator[Rows]:
        data = bytearray()
        for block in self._blocks:
            data += block.data
            if len(data) > MAX_ARRAY_BYTES:
                raise RunError(
                    f"{self._file}: passes the limit of 1 GiB for a JSON array; save it as JSON Lines"
                )
        try:
            records = msgspec.json.decode(data, type=list[msgspec.Raw])
        except (msgspec.DecodeError, RecursionError) as error:
            at = re.search(r"byte (\d+)", str(error))
            place = Place(self._file, 1 + data.count(b"\n", 0, int(at[1]) if at else len(data) - 1))
            raise RunError(f"{place}: is not a JSON array: {error}") from None
        line, position = 1, 0
        for start in range(0, len(records), _RECORDS_AT_ONCE):
            documents, lines = list(map(bytes, records[start : start + _RECORDS_AT_ONCE])), []
            for document in documents:
                found = data.find(document, position)
                lines.append(line := line + data.count(b"\n", position, found))
                line, position = line + document.count(b"\n"), found + len(document)
            yield json_rows(self._picker, documents, lines)
