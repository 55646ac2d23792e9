"""A file that is one JSON array of records."""

import re
from collections.abc import Iterator

import msgspec

from pipeline.errors import Place, RunError
from pipeline.records.json_records import JsonReader
from pipeline.records.lines import Block
from pipeline.records.rows import Rows

MAX_ARRAY_BYTES = 1 << 30
_RECORDS_AT_ONCE = 8192


class JsonArrayTable:
    """Unlike JSON Lines, it is held in memory whole, and one slip in its syntax fails all of it."""

    decimal_comma_likely = False

    def __init__(self, blocks: Iterator[Block], file: str, reader: JsonReader) -> None:
        self._blocks, self._file, self._reader = blocks, file, reader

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
            yield self._reader.parse(documents, lines)
