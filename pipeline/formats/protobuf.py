"""Protobuf, read by the descriptors of its schema. A field has the name that the .proto file gives it."""

import base64
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, Self

from google.protobuf import json_format, text_format
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from pipeline.common.errors import quote, suggestion
from pipeline.formats.rows import Cause
from pipeline.formats.schema_format import SchemaError, SchemaReader
from pipeline.formats.wrappers import scaled, single_precision, unwrapped

_MOST_VALUES = 1_000_000
"""Of one message. An empty message of two bytes gives a value for each of its fields."""
_COMPILE = "make one with: protoc --include_imports --descriptor_set_out=payments.desc payments.proto"
_CONFLUENTS_OWN = {
    "confluent/meta.proto": 'package: "confluent"',  # It defines only options, which need not be understood.
    "confluent/type/decimal.proto": """package: "confluent.type" syntax: "proto3"
        message_type { name: "Decimal"
        field { name: "value" number: 1 type: TYPE_BYTES }
        field { name: "precision" number: 2 type: TYPE_UINT32 }
        field { name: "scale" number: 3 type: TYPE_INT32 } }""",
}
"""Files that a registry takes as known, like Google's, so that no reference names them."""

_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_SINGLE_VALUES = {f"google.protobuf.{kind}Value" for kind in _WRAPPED}
_WELL_KNOWN: dict[str, Callable[[Any], Any]] = {
    "google.protobuf.Duration": lambda span: scaled(span.seconds * 10**9 + span.nanos, 9),
    "google.type.Decimal": lambda decimal: unwrapped({"$numberDecimal": decimal.value}),
    **{f"google.protobuf.{name}": json_format.MessageToDict for name in ("Struct", "Value", "ListValue")},
}
"""Timestamp, Money, Date and Confluent's Decimal stay objects, which are wrappers as they are in JSON."""


class _TooManyValuesError(Exception):
    pass


class ProtobufReader(SchemaReader):
    """`file` is the one whose types a frame's message indexes count. `message` serves without a frame."""

    def __init__(self, files: Mapping[str, FileDescriptorProto], file: str, message: str | None) -> None:
        self._pool, self._file = DescriptorPool(), files[file]
        try:
            for each in _with_imports(file, files, set()):
                self._pool.Add(each)
        except (TypeError, RecursionError) as error:
            raise SchemaError(str(error)) from None
        self._message, self._values = message, 0
        self._classes: dict[str, type[Message]] = {}
        self._fields: dict[Descriptor, list[tuple[str, bool, Callable[[Any], Any] | None]]] = {}

    @classmethod
    def from_registry(cls, schema: str, references: Mapping[str, str]) -> Self:
        files = {}
        for name, encoded in {**references, "(the schema)": schema}.items():
            try:
                files[name] = FileDescriptorProto.FromString(base64.b64decode(encoded))
            except (ValueError, DecodeError):
                raise SchemaError(f"{name} is not a Protobuf descriptor") from None
            files[name].name = name  # Imports go by the name of the reference.
        return cls(files, "(the schema)", None)

    @classmethod
    def from_file(cls, path: Path, message: str | None) -> Self:
        try:
            files = {file.name: file for file in FileDescriptorSet.FromString(path.read_bytes()).file}
        except DecodeError:
            files = {}
        homes = {
            name: file.name for file in files.values() for name in _names_in(file.package, file.message_type)
        }
        if not homes:
            raise SchemaError(f"it is not a set of Protobuf descriptors; {_COMPILE}")
        if (wanted := message or "") not in homes:
            raise SchemaError(f"it has no message {quote(wanted)}{suggestion(wanted, homes)}")
        return cls(files, homes[wanted], wanted)

    def read(self, data: bytes) -> Any:
        return self._read(self._message or "", data)

    def read_framed(self, data: bytes) -> Any:
        """The frame goes on with the message's indexes: its place in the file, then in each outer message.

        Their count comes first, and a count of zero stands for the first message.
        """
        codes, name, types = iter(data), self._file.package, self._file.message_type
        try:
            count = _index(codes)
            for _ in range(count or 1):
                chosen = types[_index(codes) if count else 0]
                name, types = f"{name}.{chosen.name}".lstrip("."), chosen.nested_type
        except (StopIteration, IndexError):
            return Cause("not Protobuf", "the frame's message indexes name no message of the schema")
        return self._read(name, bytes(codes))

    def _read(self, name: str, data: bytes) -> Any:
        if name not in self._classes:
            self._classes[name] = GetMessageClass(self._pool.FindMessageTypeByName(name))
        self._values = 0
        try:
            return self._plain(self._classes[name].FromString(data))
        except _TooManyValuesError:
            return Cause("too large", f"the record passes the limit of {_MOST_VALUES:,} values")
        except (DecodeError, ValueError, json_format.Error):
            return Cause(
                "not Protobuf", f"the value is no whole {name}, or is nested more than 100 levels deep"
            )

    def _plain(self, message: Any) -> Any:
        """A field that is not set has its default, such as 0, unless Protobuf can tell that it is absent."""
        kind = message.DESCRIPTOR
        if kind.full_name in _WELL_KNOWN:
            return _WELL_KNOWN[kind.full_name](message)
        if kind not in self._fields:
            self._fields[kind] = [(f.name, f.has_presence, self._converter(f)) for f in kind.fields]
        self._values += 1 + len(fields := self._fields[kind])
        if self._values > _MOST_VALUES:
            raise _TooManyValuesError
        plain = {}
        for name, may_be_absent, convert in fields:
            if not may_be_absent or message.HasField(name):
                plain[name] = convert(getattr(message, name)) if convert else getattr(message, name)
        return plain["value"] if kind.full_name in _SINGLE_VALUES else plain

    def _converter(self, field: Any) -> Callable[[Any], Any] | None:
        """Return what makes plain values of a field's, or None if they are plain already."""
        if field.message_type and field.message_type.GetOptions().map_entry:
            of_value = self._converter(field.message_type.fields_by_name["value"]) or _unchanged
            return lambda entries: {str(key): of_value(entries[key]) for key in sorted(entries)}
        of_item: Callable[[Any], Any] | None = None
        if field.message_type:
            of_item = self._plain
        elif field.enum_type:
            of_item = partial(_enum_name, {value.number: value.name for value in field.enum_type.values})
        elif field.type == FieldDescriptor.TYPE_FLOAT:
            of_item = single_precision
        return (lambda items: list(map(of_item or _unchanged, items))) if field.is_repeated else of_item


def _unchanged(value: Any) -> Any:
    return value


def _enum_name(names: Mapping[int, str], number: int) -> str | int:
    return names.get(number, number)


def _index(codes: Iterator[int]) -> int:
    """Read a small number in the zigzag encoding. Raises IndexError if it is negative or long."""
    zigzag = 0
    for shift in (0, 7, 14):
        zigzag |= ((code := next(codes)) & 0x7F) << shift
        if code < 0x80 and not zigzag & 1:
            return zigzag >> 1
        if code < 0x80:
            break
    raise IndexError


def _names_in(scope: str, types: Any) -> Iterator[str]:
    for each in types:
        yield (name := f"{scope}.{each.name}".lstrip("."))
        yield from _names_in(name, each.nested_type)


def _with_imports(
    name: str, files: Mapping[str, FileDescriptorProto], seen: set[str]
) -> Iterator[FileDescriptorProto]:
    """Yield a file after all that it imports."""
    if name not in seen:
        seen.add(name)
        file = files[name] if name in files else _well_known_file(name)
        for imported in file.dependency:
            yield from _with_imports(imported, files, seen)
        yield file


def _well_known_file(name: str) -> FileDescriptorProto:
    if name in _CONFLUENTS_OWN:
        return text_format.Parse(_CONFLUENTS_OWN[name], FileDescriptorProto(name=name))
    folder, _slash, stem = name.removesuffix(".proto").rpartition("/")
    try:
        if folder in ("google/protobuf", "google/type") and stem.isidentifier():
            module = import_module(f"{folder.replace('/', '.')}.{stem}_pb2")
            return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    except ImportError:
        pass
    raise SchemaError(f"it imports {quote(name)}, and does not include that or refer to it")
