"""Kafka records as rows: the transactions in their values, and the fields of the records themselves."""

from collections.abc import Callable, Sequence
from typing import Any

from pipeline.common.headers import unpack_headers
from pipeline.common.record import Record, Records
from pipeline.common.spans import Spans
from pipeline.formats.header import column_choices
from pipeline.formats.json_records import json_values
from pipeline.formats.json_values import json_value
from pipeline.formats.picking import FieldPicker, text_of_bytes
from pipeline.formats.quick_json.reader import quick_reader_for
from pipeline.formats.rows import OPTIONAL, Cause, Rows
from pipeline.formats.schemas import Schemas
from pipeline.formats.wrappers import instant_text

WHOLE_KEY = "$key"


class MessageReader:
    """A message that cannot be read gets a cause. Only a registry that is away raises: RegistryError."""

    def __init__(self, picker: FieldPicker, schemas: Schemas) -> None:
        self._picker, self._schemas = picker, schemas
        own_fields: dict[str, Callable[[Record], Any]] = {
            WHOLE_KEY: self._key_of,
            "$timestamp": _timestamp_of,
            "$headers": _headers_of,
        }
        roots = {choices[-1] for name in picker.needed for choices in column_choices(name)}
        self._own_fields = {name: read for name, read in own_fields.items() if name in roots}
        self.reads_headers = "$headers" in self._own_fields
        self._quick = None if self._own_fields else quick_reader_for(picker, framed=True)

    def parse(self, records: Records) -> Rows:
        """Return a row for each transaction. Its line is the position of its record."""
        lines = range(len(records))
        if self._quick:
            rows = self._quick.rows(records.values, lines, self._values_of)
        else:
            rows = self._picker.split(self._values_of(records.values), lines)
            for name, read in self._own_fields.items():
                own = list(map(read, records))
                for line, transaction in zip(rows.lines, rows.objects or (), strict=True):
                    transaction.setdefault(name, own[line])
            rows = self._picker.pick(rows)
        rows.records = records
        return rows

    def keys(self, records: Sequence[Record]) -> Rows:
        """Return a row for each record's key, with its needed fields, or else with WHOLE_KEY."""
        keys = [key if type(key) is dict else {WHOLE_KEY: key} for key in map(self._key_of, records)]
        picker = FieldPicker({**self._picker.needed, WHOLE_KEY: OPTIONAL}, None)
        return picker.rows(keys, range(len(keys)))

    def _values_of(self, spans: Spans) -> list[Any]:
        documents, read = spans.to_list(), self._schemas.read
        return list(map(read, documents)) if self._schemas.has_local else json_values(documents, read)

    def _key_of(self, record: Record) -> Any:
        """Return a key as what it holds, if that is JSON or has a registry's frame, and otherwise as text."""
        if not (key := record.key):
            return None
        value = self._schemas.read_key(key) if key[0] == 0 else json_value(key) if key[0] in b'{["' else None
        return text_of_bytes(key) if value is None or isinstance(value, Cause) else value


def _timestamp_of(record: Record) -> str | None:
    return instant_text(record.timestamp, 1000) if record.timestamp >= 0 else None


def _headers_of(record: Record) -> dict[str, str | None]:
    """Of several headers with one name, the last counts, as in Kafka's own client."""
    headers = unpack_headers(record.headers)
    return {name: None if value is None else text_of_bytes(value) for name, value in headers}
