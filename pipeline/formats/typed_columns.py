"""Tables whose columns have types of their own: Parquet files, and tables that come from Python."""

import msgspec
import pyarrow as pa

from pipeline.formats.picking import text_of_bytes
from pipeline.formats.rows import TEXT
from pipeline.formats.wrappers import is_wrapper


def flattened(table: pa.Table) -> pa.Table:
    """Structs as columns with dotted names. One that wraps a single value also stays whole."""
    wrappers: dict[str, pa.ChunkedArray] = {}
    while structs := [field for field in table.schema if pa.types.is_struct(field.type)]:
        wrappers |= {field.name: table[field.name] for field in structs if is_wrapper(field.type.names)}
        table = table.flatten()
    for name, column in wrappers.items():
        table = table.append_column(name, column)
    return table


def plain_column(column: pa.Array) -> pa.Array:
    """A column of a type that the decoder knows: numbers, times, or text."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if (
        pa.types.is_integer(kind)
        or pa.types.is_floating(kind)
        or pa.types.is_decimal(kind)
        or pa.types.is_temporal(kind)
    ):
        return column
    if pa.types.is_boolean(kind) or pa.types.is_string(kind) or kind == TEXT:
        return column.cast(TEXT)
    return pa.array([None if value is None else _spelled(value) for value in column.to_pylist()], TEXT)


def _spelled(value: object) -> str:
    if isinstance(value, bytes):
        return text_of_bytes(value)
    return msgspec.json.encode(value, enc_hook=str).decode() if isinstance(value, dict) else str(value)
