"""The quick reader gives the transactions and the dead letters that the general reader gives."""

import base64
import json
from random import Random

import msgspec
import pytest

from pipeline.common.record import Record, Records
from pipeline.common.spans import Spans
from pipeline.formats import messages
from pipeline.formats.messages import MessageReader
from pipeline.formats.picking import FieldPicker
from pipeline.formats.quick_json.paths import MOST_SCHEMAS
from pipeline.formats.quick_json.reader import quick_reader_for
from pipeline.formats.rows import OPTIONAL, as_text
from pipeline.formats.schemas import Schemas
from tests.support.messages import consume
from tests.support.needs import seeds_with_more_in_the_long_test
from tests.support.streams import settings

DECIMAL = "org.apache.kafka.connect.data.Decimal"
TYPES = [None, DECIMAL, DECIMAL, "org.apache.kafka.connect.data.Timestamp", "io.debezium.time.Date", "other"]
TYPES += [f"io.debezium.time.{unit}Timestamp" for unit in ("Micro", "Nano")]
KEYS = ["a", "b", "c", "0", "payload", "schema", "a.b", "b.c", "\xe9", "", "a or b"]
NAMES = ["a", "b", "a.b", "a.b.c", "a.0", "c.a", "\xe9", "a or b", "a.b or b.c or c", "schema.a", "payload"]
NAMES += ["payload.a", "payload.b", "payload.a or payload.c", "payload.c.a", "a.payload.b"]
SINGLE = [
    "0",
    "-0",
    "7",
    "-12",
    "1.50",
    "-0.0",
    "1E5",
    "2e-3",
    "1709285400123",
    "1709285400123456789",
    "9" * 19,
]
SINGLE += [
    "9" * 30,
    "1" * 120,
    "true",
    "false",
    "null",
    '""',
    '" "',
    '"x"',
    '"x y "',
    '"1.5"',
    '"\xe9\u20ac\U0001f600"',
]
SINGLE += [r'"\u00e9\u20AC\ud83d\ude00\u0000"', r'"\"\\\/\b\f\n\r\t"', r'"{\"b\": 1}"', '"\x7f"', '"\u2003x"']
WRAPPED = ['{"$date": 1709285400000}', '{"scale": 2, "value": "MDk="}', "[2024, 3, 1]", "[]", "{}"]
WRONG = [
    "01",
    "1.",
    ".5",
    "+1",
    "1e",
    "-",
    "tru",
    "NaN",
    r'"\x"',
    r'"\ud83d"',
    r'"\ude00\ud83d"',
    r'"\u12g4"',
]
WRONG += [
    '"\t"',
    "[1,]",
    '{"a":1,}',
    '{"a"}',
    "[1 2]",
    "[}",
    "{]",
    "[" * 70 + "]" * 70,
    "[" * 120 + "]" * 120,
]
BYTES = [*(bytes([byte]) for byte in b'{}[]",:\\ \n\0-.0eu\x80\xc3\xff'), b"", b"\xc0\x80", b"\xed\xa0\x80"]
BYTES += [b"\xf4\x90\x80\x80", b"\xe0\x80\x80", b"\xef\xbb\xbf"]


def random_value(random, depth):
    kind = random.choices(
        ["single", "digits", "object", "array", "wrapped", "wrong"], [20, 6, 12, 1, 0.5, 0.3]
    )[0]
    if kind == "digits":
        text = base64.b64encode(random.randbytes(random.randrange(10))).decode()
        return json.dumps(
            random.choice([text, text, text, text[:-1], text + "=", "A" + text[1:], "AB==", "AAB="])
        )
    if kind == "object" and depth:
        return random_object(random, depth - 1)
    if kind == "array" and depth:
        return "[" + ", ".join(random_value(random, depth - 1) for _ in range(random.randrange(3))) + "]"
    return random.choice({"wrapped": WRAPPED, "wrong": WRONG}.get(kind, SINGLE))


def random_object(random, depth):
    keys = random.sample(KEYS[:3], random.randint(0, 3)) + random.choices(KEYS, k=random.random() < 0.2)
    space = random.choice(["", "", " ", "\r\n\t"])
    members = (
        f"{json.dumps(key, ensure_ascii=random.random() < 0.5)}{space}:{space}{random_value(random, depth)}"
        for key in keys
    )
    return "{" + space + f"{space},{space}".join(members) + space + "}"


def random_schema(random, depth=2):
    schema = {
        "name": random.choice(TYPES),
        "parameters": {"scale": random.choice(["2", "0", 18, "-1", "30", None])},
    }
    return schema | {"fields": [random_schema(random, depth - 1) | {"field": key} for key in "abc" if depth]}


def random_document(random, schemas):
    text = random_object(random, 3)
    if random.random() < 0.5:
        members = [f'"schema":{random.choice(schemas)}', f'"payload":{random_object(random, 1)}']
        text = "{" + ",".join(random.sample(members, 2)) + "}"
    data = random.choices(
        [text, f" {text}\n", f"[{text},{text}]", f"{text}\n{text}", "[]", ""], [40, 2, 1, 1, 1, 1]
    )[0]
    document = bytearray(random.choices([b"", b"\0\0\0\0\7"], [9, 1])[0] + data.encode())
    if random.random() < 0.2:
        at = random.randint(0, len(document))
        document[at : at + random.choice([0, 1, 1, 10_000])] = random.choice(BYTES)
    return None if random.random() < 0.01 else bytes(document)


def described(rows):
    columns = {name: column.to_pylist() for name, column in rows.columns.items()}
    assert all(as_text(rows.columns[name]).to_pylist() == columns[name] for name in rows.trimmed)
    objects, names = msgspec.json.encode(list(rows.objects)), rows.record_names().to_pylist()
    return list(rows.lines), columns, rows.causes, rows.parts, rows.typed, objects, names


@pytest.mark.parametrize("seed", seeds_with_more_in_the_long_test(40, 400))
def test_both_readers_give_the_same_rows_and_the_same_causes(monkeypatch, seed):
    random, sure = Random(seed), 0
    needed = dict.fromkeys(random.sample(NAMES, random.randint(1, 3)), OPTIONAL._replace(key="input.fields"))
    picker = FieldPicker(needed, random.choice([None, ","]))
    quick = MessageReader(picker, Schemas())
    monkeypatch.setattr(messages, "quick_reader_for", lambda _picker, framed: None)
    general = MessageReader(picker, Schemas())
    count = random.choice([2, MOST_SCHEMAS + 2])
    schemas = ["null", '"text"', *(json.dumps(random_schema(random)) for _ in range(count))]
    for size in [1] * 300 + [5] * 20 + [200]:
        records = Records.of(
            [Record("in", 0, n, value=random_document(random, schemas)) for n in range(size)]
        )
        rows = quick.parse(records)
        assert described(rows) == described(general.parse(records)), records.values.to_list()
        sure += size == 1 and not isinstance(rows.objects, list)
    assert sure > 20


def envelope(schemas):
    row = {
        "id": 7,
        "payer": "Zo\xeb",
        "payee": "B",
        "at": 1709285400123456,
        "amount": "MDk=" if schemas else 123.45,
    }
    types = {
        "at": {"name": "io.debezium.time.MicroTimestamp"},
        "amount": {"name": DECIMAL, "parameters": {"scale": "2"}},
    }
    fields = [{"field": name} | types.get(name, {}) for name in row]
    payload = {"before": None, "after": row, "source": {"db": "bank", "lsn": 5}, "op": "c"}
    return {
        "schema": {"fields": [{"field": "after", "fields": fields}]} if schemas else None,
        "payload": payload,
    }


@pytest.mark.parametrize("schemas", [False, True])
def test_debeziums_envelope_needs_no_general_reader(schemas):
    names = [f"payload.after.{name} or payload.before.{name}" for name in ("id", "payer", "at", "amount")]
    reader = quick_reader_for(FieldPicker(dict.fromkeys(names, OPTIONAL), None), framed=True)
    rows = reader.rows(Spans.of([json.dumps(envelope(schemas)).encode()]), range(1), pytest.fail)
    time = "2024-03-01T09:30:00.123456Z" if schemas else "1709285400123456"
    assert [rows.columns[name][0].as_py() for name in names] == ["7", "Zo\xeb", time, "123.45"]


@pytest.mark.parametrize("seed", seeds_with_more_in_the_long_test(5, 50))
def test_both_readers_give_the_same_transactions_and_dead_letters(monkeypatch, seed):
    random, values = Random(seed), []
    for number in range(400):
        fields = {
            "source": f'"{random.choice("ABCD")}"',
            "target": f'"{random.choice("ABCD")}"',
            "time": number,
        }
        fields |= {
            name: random_value(random, 1)
            for name in ("id", "source", "time", "amount")
            if random.random() < 0.1
        }
        values.append(("{" + ",".join(f'"{name}":{value}' for name, value in fields.items()) + "}").encode())
    quickly = consume(values, settings())
    monkeypatch.setattr(messages, "quick_reader_for", lambda _picker, framed: None)
    assert repr(quickly) == repr(consume(values, settings()))
    assert (len(quickly.transactions) > 200, len(quickly.rejected) > 10) == (True, True)
