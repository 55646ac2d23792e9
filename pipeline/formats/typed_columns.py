"""Tables whose columns have types of their own: Parquet files, and tables that come from Python."""

import pyarrow as pa

from pipeline.formats.rows import TEXT


def flattened(table: pa.Table) -> pa.Table:
    """Structs as columns with dotted names."""
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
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
    if not isinstance(value, bytes):
        return str(value)
    text = value.decode(errors="surrogateescape")
    return text if text.isprintable() else f"0x{value.hex()}"
