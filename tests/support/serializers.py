"""Messages from the real serializers: Confluent's for Avro, Protobuf and JSON, and Kafka Connect's."""

import json
import subprocess
import sys
import tempfile
from functools import cache
from io import BytesIO
from pathlib import Path

import fastavro
import google.type.money_pb2
import pytest
from confluent_kafka.schema_registry import Schema
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from deploy.local.jars import class_path
from tests.support.broker import NO_KAFKA

_HERE = Path(__file__).parent
_CONTEXT = SerializationContext("payments", MessageField.VALUE)
_OPTIONS = {"subject.name.strategy.type": "TOPIC"}


def avro_record(name="Payment", **types):
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in types.items()]}


def framed_avro(registry, schema, value, references=()):
    own = Schema(json.dumps(schema), "AVRO", list(references))
    return AvroSerializer(registry.client(), own, conf=_OPTIONS)(value, _CONTEXT)


def bare_avro(schema, value):
    fastavro.schemaless_writer(data := BytesIO(), schema, value)
    return data.getvalue()


def avro_file(schema, values, **options):
    fastavro.writer(data := BytesIO(), schema, values, **options)
    return data.getvalue()


def framed_json(registry, value):
    return JSONSerializer('{"type": "object"}', registry.client(), conf=_OPTIONS)(value, _CONTEXT)


def framed_protobuf(registry, message):
    return ProtobufSerializer(type(message), registry.client(), _OPTIONS)(message, _CONTEXT)


@cache
def descriptors():
    """What protoc makes of tests/support/protos."""
    includes = [_HERE / "protos", Path(google.type.money_pb2.__file__).parents[2]]
    with tempfile.TemporaryDirectory() as folder:
        options = [*(f"-I{each}" for each in includes), "--include_imports", f"-o{folder}/out"]
        subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *options, "payments.proto"], check=True)
        return Path(folder, "out").read_bytes()


@cache
def _pool():
    pool = descriptor_pool.DescriptorPool()
    for file in descriptor_pb2.FileDescriptorSet.FromString(descriptors()).file:
        pool.Add(file)
    return pool


def protobuf(name, /, **fields):
    return message_factory.GetMessageClass(_pool().FindMessageTypeByName(name))(**fields)


@cache
def connect_messages():
    """For each name in ConnectMessages.java, the ring AB BC CA as Kafka Connect's JsonConverter writes it."""
    if NO_KAFKA:
        pytest.skip(f"it needs Kafka Connect's converter, and {NO_KAFKA}")
    command = ["java", "-XX:TieredStopAtLevel=1", "-cp", class_path(), _HERE / "ConnectMessages.java"]
    rings = {}
    for line in subprocess.run(command, check=True, capture_output=True).stdout.splitlines():
        name, _, message = line.partition(b"\t")
        rings.setdefault(name.decode(), []).append(message)
    return rings
