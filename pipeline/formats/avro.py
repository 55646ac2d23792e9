"""Avro's binary encoding, read by the schema that it was written with."""

import json
from collections.abc import Iterable, Mapping
from io import BytesIO
from pathlib import Path
from typing import Any, Self

from fastavro import schemaless_reader

from pipeline.formats.avro_schema import MAX_AVRO_DEPTH, TooDeepError, TooManyValuesError, safe_schema
from pipeline.formats.rows import Cause
from pipeline.formats.schema_format import SchemaError, SchemaReader

_TOO_DEEP = Cause("nested too deeply", f"the record passes the limit of {MAX_AVRO_DEPTH} levels")
_TOO_MANY = Cause("too large", "the record repeats a type that has far more values than bytes")
_DAMAGE = EOFError, IndexError, ValueError, OverflowError, StopIteration


class AvroReader(SchemaReader):
    def __init__(
        self, schema: str | bytes, references: Iterable[str] = (), *, as_array: bool = False
    ) -> None:
        try:
            *needed, own = map(json.loads, [*references, schema])
        except (ValueError, RecursionError) as error:
            raise SchemaError(f"it is not JSON: {error}") from None
        self._schema = safe_schema(own, needed, as_array=as_array)

    @classmethod
    def from_registry(cls, schema: str, references: Mapping[str, str]) -> Self:
        return cls(schema, references.values())

    @classmethod
    def from_file(cls, path: Path, message: str | None) -> Self:
        return cls(path.read_bytes())

    def read(self, data: bytes) -> Any:
        stream = BytesIO(data)
        try:
            whole: Any = schemaless_reader(stream, self._schema)
        except TooDeepError:
            return _TOO_DEEP
        except TooManyValuesError:
            return _TOO_MANY
        except _DAMAGE as error:
            fault = "is cut short" if isinstance(error, EOFError) else "is damaged"
            return Cause("not Avro", f"the value {fault}, or was written with another schema")
        if left := len(data) - stream.tell():
            return Cause("not Avro", f"{left:,} bytes are left over; was it written with another schema?")
        return whole["value"]
