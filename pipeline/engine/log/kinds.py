"""The kinds of record in the log, each with its columns. This is stored data: add, and never change."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import pyarrow as pa

from pipeline.formats.rows import TEXT

Kind: TypeAlias = Literal["transactions", "cooldowns", "history"]

COLUMNS: dict[Kind, pa.Schema] = {
    "transactions": pa.schema(
        [
            *((name, TEXT) for name in ("id", "source", "target")),
            ("time_us", pa.int64()),
            ("amount", pa.float64()),
            ("fields", pa.large_binary()),
            ("retracted", pa.bool_()),
            ("exact", pa.bool_()),  # as in `Window.remove`
        ]
    ),
    "cooldowns": pa.schema([("rule", TEXT), ("ring", pa.int64()), ("alerted_us", pa.int64())]),
    # Further columns follow: `key:SERIES`, which is 0 for no member, and `value:COLUMN`, named as in `Plan`.
    "history": pa.schema([("removed", pa.bool_()), ("time_us", pa.int64()), ("identity", pa.int64())]),
}


def in_columns_of(kind: Kind, batches: Sequence[pa.RecordBatch]) -> pa.RecordBatch:
    """Join batches that have the same columns, and give them all those of their kind. Further ones stay."""
    rows = pa.concat_batches(batches)
    columns = dict(zip(rows.schema.names, rows.columns, strict=True))

    def column(field: pa.Field) -> pa.Array:
        if field.name not in columns:
            return pa.repeat(pa.scalar(False if field.type == pa.bool_() else b"", field.type), len(rows))
        return columns[field.name].cast(field.type)

    own = {field.name: column(field) for field in COLUMNS[kind]}
    return pa.record_batch(own | {name: values for name, values in columns.items() if name not in own})


def is_of(kind: Kind, batch: pa.RecordBatch) -> bool:
    return bool(batch.schema.names[0] == COLUMNS[kind].names[0])
