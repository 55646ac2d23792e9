"""Choosing how to read a Kafka value: as JSON, by the schema that its frame names, or by a local schema."""

import time
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from pipeline.formats.json_values import json_or_lines
from pipeline.formats.registry import Registry, UnknownSchemaError
from pipeline.formats.rows import Cause
from pipeline.formats.schema_format import MAX_BINARY_BYTES, TOO_LARGE, SchemaError, SchemaReader

SCHEMA_FORMATS = {"AVRO": ("avro", "AvroReader"), "PROTOBUF": ("protobuf", "ProtobufReader")}
"""By a registry's name for each format, its module and its class, which are imported only when needed."""

FRAME_BYTES = 5
"""A zero byte, and then the id of the schema."""

_MOST_KNOWN = 1000
_UNKNOWN_FOR_S = 10
"""An id that the registry does not know is not asked for again for this long."""
_NO_SCHEMA = Cause(
    "unknown schema",
    "the value begins as a schema registry's do, and is not JSON; set kafka.schema_registry or kafka.schema",
)


def missing_extra() -> str | None:
    """Say how to install the libraries for Avro and Protobuf, if they are absent."""
    if all(map(find_spec, ("fastavro", "google", "google.protobuf", "google.type"))):
        return None
    return 'needs the extra for Avro and Protobuf; in the checkout, run: pip install ".[schemas]"'


def reader_class(format_name: str) -> type[SchemaReader]:
    module, name = SCHEMA_FORMATS[format_name]
    found: type[SchemaReader] = getattr(import_module(f"pipeline.formats.{module}"), name)
    return found


class Schemas:
    """Its methods return a value or a Cause, and raise RegistryError while the registry is away."""

    def __init__(self, registry: Registry | None = None, local: SchemaReader | None = None) -> None:
        self._registry, self._local = registry, local
        self._known: dict[int, SchemaReader | Cause | None] = {}
        """None stands for a JSON Schema, without which a value can be read just as well."""
        self._ask_again_at: dict[int, float] = {}

    @property
    def has_local(self) -> bool:
        return self._local is not None

    def read(self, value: bytes | None) -> Any:
        if not value or not (value[0] == 0 or self._local):
            return json_or_lines(value)
        framed = value[0] == 0 and len(value) > FRAME_BYTES
        body = value[FRAME_BYTES:] if framed else value
        if body[0] in b"{[" or not (self._registry or self._local):
            as_json = json_or_lines(body)
            if not isinstance(as_json, Cause):
                return as_json
            if not (self._registry or self._local):
                return _NO_SCHEMA if framed and body[0] not in b"{[" else as_json
        return TOO_LARGE if len(value) > MAX_BINARY_BYTES else self._read_binary(value, framed)

    def read_key(self, key: bytes) -> Any:
        """Read a key that begins with a zero byte. The local schema is that of the values, and is not used.

        What no schema explains, and has four or eight bytes, is a number as Java writes one.
        """
        found: Any = _NO_SCHEMA
        if FRAME_BYTES < len(key) <= MAX_BINARY_BYTES and any(key[:FRAME_BYTES]):
            found = json_or_lines(key[FRAME_BYTES:]) if key[FRAME_BYTES] in b'{["' else found
            found = self._read_by_id(key) if self._registry and isinstance(found, Cause) else found
        return int.from_bytes(key) if isinstance(found, Cause) and len(key) in (4, 8) else found

    def look_up(self, schema_id: int) -> SchemaReader | Cause | None:
        overdue = schema_id in self._ask_again_at and time.monotonic() > self._ask_again_at[schema_id]
        if overdue or schema_id not in self._known:
            if len(self._known) >= _MOST_KNOWN:
                self._known, self._ask_again_at = {}, {}
            self._known[schema_id] = self._fetch(schema_id)
        return self._known[schema_id]

    def _read_binary(self, value: bytes, framed: bool) -> Any:
        """An Avro value can begin with a zero byte without having a frame, so there both are tried."""
        if framed and self._registry:
            found = self._read_by_id(value)
            if not (self._local and isinstance(found, Cause) and found.reason == "unknown schema"):
                return found
            return found if isinstance(unframed := self._local.read(value), Cause) else unframed
        if not self._local:
            return json_or_lines(value)
        found = self._local.read(value)
        return self._local.read_framed(value[FRAME_BYTES:]) if framed and isinstance(found, Cause) else found

    def _read_by_id(self, framed: bytes) -> Any:
        reader, body = self.look_up(int.from_bytes(framed[1:FRAME_BYTES])), framed[FRAME_BYTES:]
        if reader is None:
            return json_or_lines(body)
        return reader if isinstance(reader, Cause) else reader.read_framed(body)

    def _fetch(self, schema_id: int) -> SchemaReader | Cause | None:
        assert self._registry
        try:
            format_name, schema, references = self._registry.schema(schema_id)
            self._ask_again_at.pop(schema_id, None)
            if format_name not in (*SCHEMA_FORMATS, "JSON"):
                raise SchemaError(f"it is of the unknown type {format_name}")
            if format_name == "JSON":
                return None
            return reader_class(format_name).from_registry(schema, references)
        except UnknownSchemaError as error:
            self._ask_again_at[schema_id] = time.monotonic() + _UNKNOWN_FOR_S
            return Cause("unknown schema", str(error))
        except SchemaError as error:
            return Cause("unknown schema", f"the schema {schema_id} cannot be used: {error}")
