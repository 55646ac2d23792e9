"""Tables for other tools: a row for each hop of each alert, and a row of features for each transaction."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, BinaryIO

import msgspec
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
import pyarrow.parquet as parquet

from detectors.rules.shapes import DEFAULT_SHAPE, SHAPES
from pipeline.alerts.alert import Alert, Match
from pipeline.alerts.outcome import Outcome
from pipeline.formats.rows import TEXT
from pipeline.scoring.features import feature_schema, feature_table
from pipeline.settings.config import Config
from pipeline.settings.rules import RuleSettings

_TIME = pa.timestamp("us", "UTC")
_ROWS_IN_A_GROUP = 1 << 16


class _JsonLinesWriter:
    def __init__(self, file: BinaryIO, _schema: pa.Schema) -> None:
        self._file = file

    def write_table(self, table: pa.Table) -> None:
        self._file.write(msgspec.json.Encoder().encode_lines(table.to_pylist()))

    def close(self) -> None:
        """It holds nothing back."""


_WRITERS: dict[str, Callable[[BinaryIO, pa.Schema], Any]] = {
    ".csv": arrow_csv.CSVWriter,
    ".tsv": partial(arrow_csv.CSVWriter, write_options=arrow_csv.WriteOptions(delimiter="\t")),
    ".parquet": parquet.ParquetWriter,
    ".jsonl": _JsonLinesWriter,
}


class TableFile:
    """`ending` is one of `output_names.TABLES`."""

    def __init__(self, file: BinaryIO, ending: str, schema: pa.Schema) -> None:
        self._is_csv, self._writer = ending in (".csv", ".tsv"), _WRITERS[ending](file, schema)
        self._schema, self._pending, self._rows = schema, list[pa.RecordBatch](), 0

    def write(self, columns: list[pa.Array]) -> None:
        safe = list(map(_escape_formulas, columns)) if self._is_csv else columns
        self._pending.append(pa.record_batch(safe, self._schema))
        self._rows += len(columns[0])
        if self._is_csv or self._rows >= _ROWS_IN_A_GROUP:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._writer.close()

    def _flush(self) -> None:
        if self._rows:
            self._writer.write_table(pa.Table.from_batches(self._pending))
        self._pending, self._rows = [], 0


def _escape_formulas(column: pa.Array) -> pa.Array:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    if column.type != TEXT:
        return column
    marked = pc.binary_replace_slice(column, 0, 0, "'")
    formula = pc.match_substring_regex(column, "^[=+@\\-\t\r\uff1d\uff0b\uff0d\uff20]")
    number = pc.match_substring_regex(column, r"^[-+]\d+(\.\d+)?$")
    return pc.if_else(pc.and_not(formula, number), marked, column)


def _values_of(rule: RuleSettings, config: Config) -> Iterator[tuple[str, pa.DataType]]:
    """Yield the name and the type of each of the `values` that a rule's matches have."""
    for entry in config.history_in(rule.where) if rule.where and not SHAPES[rule.shape].is_searched else ():
        yield entry.name, pa.float64() if entry.gives == "number" else TEXT
    yield from ((item.name, pa.float64()) for item in rule.accumulate)


class HopExport:
    def __init__(self, file: BinaryIO, ending: str, config: Config) -> None:
        rules = config.settings.rules
        self._values = dict(value for rule in rules for value in _values_of(rule, config))
        self._fields = list(dict.fromkeys(name for rule in rules for name in rule.include))
        self._has_shapes = any(rule.shape != DEFAULT_SHAPE for rule in rules)
        self._schema = pa.schema(
            [
                *((name, TEXT) for name in ("alert", "rule", "severity", "cycle", "ring")),
                *((name, pa.int64()) for name in ("hop", "hops")),
                *((name, TEXT) for name in ("transaction", "source", "target")),
                ("time", _TIME),
                ("amount", pa.float64()),
                *((f"value_{name}", kind) for name, kind in self._values.items()),
                *((f"field_{name}", TEXT) for name in self._fields),
                *((name, TEXT) for name in ("shape", "centre", "centre_end") if self._has_shapes),
            ]
        )
        self.table = TableFile(file, ending, self._schema)

    def note(self, _batch: pa.RecordBatch, outcome: Outcome) -> None:
        rows = [
            row
            for alert in outcome.alerts.of_kind("alert")
            for match in alert.listed
            for row in self._rows(alert, match)
        ]
        if rows:
            columns = zip(zip(*rows, strict=True), self._schema.types, strict=True)
            self.table.write(
                [pa.array(values, TEXT if kind == _TIME else kind).cast(kind) for values, kind in columns]
            )

    def _rows(self, alert: Alert, match: Match) -> Iterator[tuple[Any, ...]]:
        """A group's hops are numbered among all its transactions, of which the latest are listed."""
        hops = match.counts["transactions"] if match.counts else len(match.transactions)
        shape = [alert.shape, *(match.centre or ()), None, None][: 3 * self._has_shapes]
        for number, hop in enumerate(match.transactions, hops - len(match.transactions) + 1):
            yield (
                *(alert.id, alert.rule, alert.severity, match.id, match.ring, number, hops),
                *(hop.id, hop.source, hop.target, hop.time, hop.amount),
                *map(match.values.get, self._values),
                *map((hop.fields or {}).get, self._fields),
                *shape,
            )


class FeatureExport:
    def __init__(self, file: BinaryIO, ending: str, config: Config) -> None:
        self._config, self.table = config, TableFile(file, ending, feature_schema(config))

    def note(self, batch: pa.RecordBatch, outcome: Outcome) -> None:
        self.table.write(feature_table(self._config, batch, outcome))
