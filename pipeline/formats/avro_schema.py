"""Rewriting an Avro schema so that no value can harm the process that reads it with fastavro.

fastavro recurses in C without a limit, so a value of a recursive type can overflow the stack. It believes
the length of an array of nulls, which takes no bytes. And it needs minutes for a decimal of a megabyte. So:

- Each named type gets a copy for each depth at which it can occur, and the schema has no recursion left.
- Whatever is too deep, or could make many values out of few bytes, becomes a trap that raises when read.
- Logical types are read by `logical_types.py`, which also knows those that Kafka Connect names.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import fastavro
from fastavro.read import LOGICAL_READERS

from pipeline.formats.logical_types import INSTANTS, LOGICAL_TYPES, interpreted
from pipeline.formats.schema_format import SchemaError
from pipeline.formats.wrappers import Instant, single_precision

MAX_AVRO_DEPTH = 64

_SIZES = {"null": 0, "boolean": 1, "int": 1, "long": 1, "float": 4, "double": 8, "bytes": 1, "string": 1}
"""The fewest bytes that a value of each primitive type takes."""
_MOST_TYPES, _MOST_VALUES_OF_A_BYTE = 50_000, 8
_OWN = "ringwatch"
"""The logical type, for fastavro, of every value that is read here."""


class TooDeepError(Exception):
    pass


class TooManyValuesError(Exception):
    pass


_TRAPS = {"too deep": TooDeepError, "too many": TooManyValuesError}


def _read_logical(value: Any, schema: Any, _reader_schema: object) -> Any:
    meaning = schema["meaning"]
    if meaning in _TRAPS:
        raise _TRAPS[meaning]
    if meaning == "float":
        return single_precision(value)
    return interpreted(value, meaning, schema.get("scale"))


def _instant_reader(per_second: int) -> Callable[[int, object, object], Instant]:
    """Nearly every record has a timestamp, so these take the shortest way."""
    nanos = 10**9 // per_second
    return lambda count, _schema, _reader_schema: Instant(count // per_second, count % per_second * nanos)


LOGICAL_READERS.update({f"{kind}-{_OWN}": _read_logical for kind in (*_SIZES, "fixed")})
LOGICAL_READERS.update({f"long-{_OWN}-{name}": _instant_reader(units) for name, units in INSTANTS.items()})


class _Rewritten(NamedTuple):
    schema: Any
    size: int = 1
    """The fewest bytes that a value takes."""
    values: int = 1
    """How many Python objects those bytes make."""


def safe_schema(schema: Any, references: Iterable[Any] = (), *, as_array: bool = False) -> Any:
    """Return a schema for `fastavro.schemaless_reader`, of one value or of an array. Raises SchemaError."""
    rewriter = _Rewriter()
    try:
        for each in (*references, schema):
            rewriter.define(each, "")
        rewritten = rewriter.rewrite(schema, "", 0)
        if rewritten.values > _MOST_TYPES or (as_array and not rewritten.size):
            raise SchemaError("a value would have too many parts, or no bytes")
        inner = {"type": "array", "items": rewritten.schema} if as_array else rewritten.schema
        # fastavro parses a schema again for each value, unless it is a record.
        return fastavro.parse_schema({"type": "record", "name": "Whole", "fields": [_field("value", inner)]})
    except (
        KeyError,
        TypeError,
        AttributeError,
        RecursionError,
        fastavro.schema.SchemaParseException,
    ) as error:
        raise SchemaError(f"it is not an Avro schema ({type(error).__name__}: {error})") from None


def _field(name: str, schema: Any) -> dict[str, Any]:
    return {"name": name, "type": schema}


def _full_name(name: str, namespace: str) -> str:
    return name if "." in name or not namespace else f"{namespace}.{name}"


def _name_of(definition: dict[str, Any], namespace: str) -> str:
    return _full_name(definition["name"], definition.get("namespace", namespace))


def _trap(meaning: str) -> _Rewritten:
    return _Rewritten({"type": "null", "logicalType": _OWN, "meaning": meaning})


def _logical_keys(schema: dict[str, Any]) -> dict[str, Any]:
    names = schema.get("logicalType"), schema.get("connect.name"), schema["type"]
    if not (meaning := next((name for name in names if name in LOGICAL_TYPES or name == "float"), None)):
        return {}
    if meaning in INSTANTS and schema["type"] == "long":
        return {"logicalType": f"{_OWN}-{meaning}"}
    scale = schema.get("scale", schema.get("connect.parameters", {}).get("scale", 0))
    return {"logicalType": _OWN, "meaning": meaning, "scale": scale}


class _Rewriter:
    def __init__(self) -> None:
        self._definitions: dict[str, dict[str, Any]] = {}
        self._copies: dict[tuple[str, int], _Rewritten] = {}
        self._count = 0

    def define(self, schema: Any, namespace: str) -> None:
        """Take note of the named types in a schema."""
        if isinstance(schema, list):
            for branch in schema:
                self.define(branch, namespace)
        elif isinstance(schema, dict):
            if schema["type"] in ("record", "error", "enum", "fixed"):
                self._definitions[name := _name_of(schema, namespace)] = schema
                namespace = name.rpartition(".")[0]
            fields = [field["type"] for field in schema.get("fields", ())]
            self.define([schema["type"], schema.get("items"), schema.get("values"), *fields], namespace)

    def rewrite(self, schema: Any, namespace: str, depth: int) -> _Rewritten:
        self._count += 1
        if self._count > _MOST_TYPES:
            raise SchemaError(f"it passes the limit of {_MOST_TYPES:,} fields, its recursion written out")
        if depth > MAX_AVRO_DEPTH:
            return _trap("too deep")
        if isinstance(schema, list):
            return _Rewritten([self._repeatable(branch, namespace, depth, 1) for branch in schema])
        kind = schema if isinstance(schema, str) else schema["type"]
        if not isinstance(kind, str):
            return self.rewrite(kind, namespace, depth)
        if kind in _SIZES:
            keys = _logical_keys({"type": kind} if isinstance(schema, str) else schema)
            return _Rewritten({"type": kind} | keys if keys else kind, _SIZES[kind])
        if kind in ("array", "map"):
            key, own_bytes = ("items", 0) if kind == "array" else ("values", 1)
            return _Rewritten(
                {"type": kind, key: self._repeatable(schema[key], namespace, depth + 1, own_bytes)}
            )
        defined_here = isinstance(schema, dict) and kind in ("record", "error", "enum", "fixed")
        name = _name_of(schema, namespace) if defined_here else _full_name(kind, namespace)
        return self._named(name if name in self._definitions else kind, depth)

    def _repeatable(self, schema: Any, namespace: str, depth: int, own_bytes: int) -> Any:
        """Rewrite a type that the value decides to have, or how often: an item, or a branch of a union."""
        known = len(self._copies)
        rewritten = self.rewrite(schema, namespace, depth)
        if rewritten.values <= _MOST_VALUES_OF_A_BYTE * (rewritten.size + own_bytes):
            return rewritten.schema
        while len(self._copies) > known:  # Their definitions are dropped with it.
            self._copies.popitem()
        return _trap("too many").schema

    def _named(self, name: str, depth: int) -> _Rewritten:
        """Return the definition of a type's copy for this depth the first time, and later its name."""
        if (name, depth) in self._copies:
            return self._copies[name, depth]
        if not (definition := self._definitions.get(name)):
            raise SchemaError(f"it does not define the type {name}")
        copy = {"type": definition["type"], "name": f"Type{self._count}"}
        if definition["type"] == "enum":
            rewritten = _Rewritten(copy | {"symbols": definition["symbols"]})
        elif definition["type"] == "fixed":
            size = max(0, definition["size"])
            rewritten = _Rewritten(copy | {"size": size} | _logical_keys(definition), size)
        else:
            namespace = name.rpartition(".")[0]
            parts = [(f["name"], self.rewrite(f["type"], namespace, depth + 1)) for f in definition["fields"]]
            copy |= {"type": "record", "fields": [_field(key, part.schema) for key, part in parts]}
            rewritten = _Rewritten(copy, sum(p.size for _, p in parts), 1 + sum(p.values for _, p in parts))
        self._copies[name, depth] = rewritten._replace(schema=copy["name"])
        return rewritten
