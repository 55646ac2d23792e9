"""Rules from Python: feed transactions in, and get alerts back."""

import json
import os
import warnings
from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from pipeline.alerts.alert import Kind
from pipeline.alerts.table import AlertTable
from pipeline.common.errors import ConfigError, Place
from pipeline.decoding.accounts import load_accounts
from pipeline.decoding.decoder import Decoded, Decoder
from pipeline.decoding.messages import record_picker
from pipeline.decoding.ordering import at_most
from pipeline.decoding.required_fields import SeenFields, needed_fields
from pipeline.engine.local import LocalEngine
from pipeline.engine.questions import Questions
from pipeline.formats.cells import with_fields_in_cells
from pipeline.formats.header import locate
from pipeline.formats.json_records import json_rows
from pipeline.formats.rows import Cause, Rows
from pipeline.formats.typed_columns import flattened, plain_column
from pipeline.settings.config import check_document, load_config
from pipeline.settings.document import parse_document

__all__ = ["ConfigError", "Detector", "Results"]

_BATCH_SIZE = 1024
_JSON = msgspec.json.Decoder()


class Results(NamedTuple):
    """What came of some transactions. Each alert is a dict, as its JSON would be read."""

    alerts: list[dict[str, Any]]
    shadow: list[dict[str, Any]]
    incomplete: list[dict[str, Any]]
    """Searches that ran out of budget before they found a match."""
    rejected: dict[int, str]
    """Why each unreadable record was left out, by its position in what was fed."""


class Detector:
    """A window of transactions and the rules that watch it. Use it from one thread at a time.

    `config` is the path of a YAML file, or a mapping with the same keys. Raises ConfigError with every fault.
    What `replay` would warn of is a Python warning here.
    """

    def __init__(
        self, config: str | os.PathLike[str] | Mapping[str, Any], *, threads: int | None = None
    ) -> None:
        if isinstance(config, Mapping):
            text = json.dumps(config, indent=1, ensure_ascii=False, default=str)
            loaded = check_document(parse_document(text, "config"), Path())
        else:
            loaded = load_config(Path(config))
        for warning in loaded.warnings:
            _warn(str(warning))
        self._engine = LocalEngine(loaded, threads, load_accounts(loaded, _warn))
        self._needed = needed_fields(loaded)
        self._picker = record_picker(loaded)
        self._decoder, self._decoder_of_checks = Decoder(loaded), Decoder(loaded)
        self._seen_fields, self._fed = SeenFields(self._needed), 0

    def feed(self, records: Iterable[Mapping[str, Any]] | Any) -> Results:
        """Take the next transactions, in the order given: mappings, or a pandas or Arrow table."""
        rows = self._rows(records)
        batch, causes, non_numbers = self._decode(rows, self._decoder)
        self._fed += len(rows.lines)
        first = not self._seen_fields.records
        self._seen_fields.note(rows)
        for message in [
            *(self._seen_fields.faults("the input") if first else ()),
            *self._decoder.warnings.take(),
        ]:
            _warn(str(message))
        for name, problems in non_numbers.items():
            _warn(f"{name} {next(iter(problems.values()))}, so the rules take it as missing")
        alerts = (self._engine.process(part).alerts for part in at_most(_BATCH_SIZE, [batch]))
        return _results(rows, causes, alerts)

    def check(self, record: Mapping[str, Any]) -> Results:
        """Return what `feed([record])` would, and change nothing: no transaction, stream time or cooldown."""
        if not isinstance(record, Mapping):
            raise TypeError("check takes one record, as a mapping")
        batch, causes, _non_numbers = self._decode(rows := self._rows([record]), self._decoder_of_checks)
        return _results(rows, causes, [Questions(self._engine).check(batch)])

    def _decode(self, rows: Rows, decoder: Decoder) -> Decoded:
        return decoder.decode(rows, lambda: pa.array(np.arange(len(rows.lines)) + self._fed + 1))

    def _rows(self, records: Any) -> Rows:
        if isinstance(records, Mapping):
            raise TypeError("feed takes several records; put a single one in a list")
        if not (hasattr(records, "__arrow_c_stream__") or hasattr(records, "__dataframe__")):
            documents = [msgspec.json.encode(record, enc_hook=_plain_value) for record in records]
            return json_rows(self._picker, documents, range(len(documents)))
        table = flattened(pa.table(records))
        positions = locate(table.column_names, self._needed, Place("the table"))
        columns = {name: plain_column(table.column(i).combine_chunks()) for name, i in positions.items()}
        return with_fields_in_cells(Rows(range(len(table)), columns), self._picker)


def _results(rows: Rows, causes: Mapping[int, Cause], tables: Iterable[AlertTable]) -> Results:
    results = Results([], [], [], {})
    for position, cause in causes.items():
        results.rejected[rows.lines[position]] = ": ".join(rows.cause(position, cause))
    lists: dict[Kind, list[dict[str, Any]]] = {
        "alert": results.alerts,
        "shadow": results.shadow,
        "incomplete": results.incomplete,
    }
    for alerts in tables:
        for kind, found in lists.items():
            found += _JSON.decode_lines(alerts.of_kind(kind).json_lines())
    return results


def _plain_value(value: Any) -> Any:
    if isinstance(value, date):  # pandas' Timestamp
        return value.isoformat()
    if isinstance(value, Mapping):
        return dict(value)
    return value.item() if isinstance(value, np.number | np.bool_) else str(value)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
