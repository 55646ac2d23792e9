"""However a value is wrapped, in a message or in a file, its ring gives the alert of the plain form."""

import csv
import io
import json

import pytest

from pipeline.common.headers import pack_headers
from pipeline.common.record import Record
from pipeline.library import Detector
from tests.pipeline.formats.test_contract import as_parquet
from tests.support.commands import replay
from tests.support.messages import SECONDS, TIME, consume, hops_of, plain_hops, plain_ring
from tests.support.serializers import connect_messages
from tests.support.streams import settings

pytestmark = pytest.mark.usefixtures("folder")


def as_lines(records):
    return b"\n".join(each if isinstance(each, bytes) else json.dumps(each).encode() for each in records)


def as_csv(records):
    writer = csv.writer(text := io.StringIO())
    writer.writerow(records[0])
    writer.writerows(
        [cell if isinstance(cell, str) else json.dumps(cell) for cell in r.values()] for r in records
    )
    return text.getvalue()


WAYS = {
    "messages": lambda records, config: consume(records, config).alerts,
    "lines": lambda records, config: replay(as_lines(records), config=config).alerts,
    "csv": lambda records, config: replay(as_csv(records), config=config).alerts,
    "parquet": lambda records, config: replay(as_parquet(records), config=config).alerts,
    "library": lambda records, config: Detector(config, threads=1).feed(records).alerts,
}
WRAPPED = [
    ("amount", {"scale": 2, "value": "MDk="}, 123.45),
    ("amount", {"scale": 3, "value": "/BU="}, -1.003),
    ("amount", {"scale": -2, "value": "AIA="}, 12800),
    ("amount", {"$numberDecimal": "1.2345E+2"}, 123.45),
    ("amount", {"$numberDouble": "9.500"}, 9.5),
    ("amount", {"$numberLong": "12"}, 12),
    ("amount", {"$numberInt": "-12"}, -12),
    ("amount", {"units": "123", "nanos": 450_000_000, "currencyCode": "EUR"}, 123.45),
    ("amount", {"units": -100, "nanos": 0}, -100),
    ("amount", {"nanos": 5_000_000, "currency_code": "EUR"}, 0.005),
    ("amount", {"double": 123.45}, 123.45),
    ("amount", "0xde0b6b3a7640000", 1e18),
    ("time", {"$date": SECONDS * 1000 + 250}, "2024-03-01T09:30:00.25Z"),
    ("time", {"$date": {"$numberLong": str(SECONDS * 1000)}}, TIME),
    ("time", {"$date": "2024-03-01T10:30:00+01:00"}, TIME),
    ("time", {"seconds": SECONDS}, TIME),
    ("time", {"seconds": str(SECONDS), "nanos": 123_456_789}, "2024-03-01T09:30:00.123456Z"),
    ("time", {"seconds": -1, "nanos": 500_000_000}, "1969-12-31T23:59:59.5Z"),
    ("time", [2024, 3, 1, 9, 30], TIME),
    ("time", [2024, 3, 1, 9, 30, 5, 7000], "2024-03-01T09:30:05.000007Z"),
    ("time", [2024, 3, 1], "2024-03-01"),
    ("time", "0x65e1a018", TIME),
    ("id", {"$oid": "65e1a018aa"}, "65e1a018aa"),
]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("role", "sent", "meant"), WRAPPED, ids=str)
def test_a_wrapper_is_read_as_what_it_stands_for(way, role, sent, meant):
    assert hops_of(WAYS[way](plain_ring(**{role: sent}), settings())) == plain_hops(**{role: meant}) != []


@pytest.mark.parametrize("own", [{"decimal": ","}, {"time_unit": "d"}, {"time_format": "%d.%m.%Y"}], ids=str)
def test_no_setting_for_plain_values_changes_a_wrapper(own):
    ring = plain_ring(amount={"scale": 3, "value": "AeI6"}, time={"$date": SECONDS * 1000})
    assert hops_of(consume(ring, settings(input=own)).alerts) == plain_hops()


def test_a_local_time_is_in_the_configured_zone():
    ring = plain_ring(time=[2024, 3, 1, 10, 30])
    assert hops_of(consume(ring, settings(input={"timezone": "Europe/Berlin"})).alerts) == plain_hops()


@pytest.mark.parametrize(
    ("role", "sent", "words"),
    [
        ("amount", "MDk=", "decimal.handling.mode"),
        ("amount", "AeJA", "decimal.handling.mode"),
        ("amount", "4800 DR", "input.incoming_when"),
        ("amount", {"scale": 2, "value": "!"}, "as in amount.scale"),
        ("amount", {"scale": 10**9, "value": "MDk="}, "name one value"),
        ("amount", {"value": 5, "currency": "EUR"}, "as in amount.value"),
        ("time", [2024, 13, 1, 9, 30], "as in time.0"),
        ("time", {"seconds": 10**18}, "outside the years"),
        ("time", {"$date": None}, "name one value"),
    ],
)
def test_what_only_looks_like_a_wrapper_is_rejected_with_advice(role, sent, words):
    ((_offset, cause),) = consume(plain_ring(**{role: sent})[:1]).rejected
    assert words in cause.detail


def roles(root):
    names = {"id": "id", "source": "payer", "target": "payee", "time": "booked_at", "amount": "amount"}
    return settings(input={"fields": {role: root + name for role, name in names.items()}})


@pytest.mark.xdist_group("connect")
@pytest.mark.parametrize("way", ["messages", "lines"])
@pytest.mark.parametrize(
    "name",
    [
        "Timestamp",
        "numeric",
        "MicroTimestamp",
        "NanoTimestamp",
        "ZonedTimestamp",
        "Date",
        "VariableScaleDecimal",
    ],
)
def test_what_kafka_connect_writes(way, name):
    config = roles("payload." if name in ("Timestamp", "numeric") else "payload.after.")
    expected = plain_hops(time="2024-03-01") if name == "Date" else plain_hops()
    assert hops_of(WAYS[way](connect_messages()[name], config)) == expected


@pytest.mark.xdist_group("connect")
def test_connects_decimal_without_its_schema_is_rejected():
    config = roles("")
    config["input"]["time_unit"] = "ms"
    rejected = consume(connect_messages()["no schema"], config).rejected
    assert ["decimal.handling.mode" in cause.detail for _offset, cause in rejected] == [True] * 3


@pytest.mark.parametrize("way", WAYS)
def test_a_path_goes_on_into_text_that_holds_json(way):
    wrapped = {"amount": {"$numberDecimal": "123.45"}, "time": {"$date": SECONDS * 1000}}
    ring = [
        {"op": "c", "after": json.dumps(hop | wrapped | {"to": json.dumps({"ids": [hop["target"]]})})}
        for hop in plain_ring()
    ]
    fields = {role: f"after.{role}" for role in ("id", "source", "time", "amount")} | {
        "target": "after.to.ids.0"
    }
    assert hops_of(WAYS[way](ring, settings(input={"fields": fields}))) == plain_hops()


@pytest.mark.parametrize("way", ["messages", "lines"])
@pytest.mark.parametrize("schema_id", [7, 10, 13, 100_001])
def test_framed_json_needs_no_registry(way, schema_id):
    ring = [schema_id.to_bytes(5) + json.dumps(hop).encode() for hop in plain_ring()]
    assert hops_of(WAYS[way](ring, settings())) == plain_hops()


@pytest.mark.parametrize("join", [json.dumps, lambda parts: "\r\n".join(map(json.dumps, parts)) + "\n"])
def test_a_message_with_several_transactions_loses_only_its_bad_one(join):
    first, second, third = ({key: hop[key] for key in hop if key != "id"} for hop in plain_ring())
    result = consume([join([first, first | {"time": "soon"}, second]).encode(), third])
    assert [each["id"] for each in result.transactions] == ["in-0-0-0", "in-0-0-2", "in-0-1"]
    ((offset, cause),) = result.rejected
    assert (offset, cause.reason, "item 1" in cause.detail, len(result.alerts)) == (
        0,
        "unreadable time",
        True,
        1,
    )


def test_a_line_that_is_not_json_costs_no_other_and_a_damaged_document_is_one_dead_letter():
    pretty = json.dumps({"outer": [{"inner": 1}]}, indent=1).replace('{\n   "inner": 1\n  }', '{"inner": 1}')
    result = consume([as_lines([plain_ring()[0], b'{"id": ']), pretty[:-2].encode(), [], [1, 2]])
    assert (len(result.transactions), [offset for offset, _cause in result.rejected]) == (1, [0, 1, 2, 3])


def test_a_message_makes_a_bounded_number_of_dead_letters():
    rejected = consume([[{}] * 5000]).rejected
    assert (len(rejected), "4,990 later items" in rejected[-1][1].detail) == (10, True)


@pytest.mark.parametrize(
    "content",
    [
        lambda ring: as_lines([ring[:2], ring[2:]]),
        lambda ring: as_lines([ring[0], ring[1:]]),
        lambda ring: "\n".join(json.dumps(hop, indent=2) for hop in ring),
    ],
    ids=["arrays", "mixed", "indented"],
)
def test_a_dump_of_messages_is_read_as_they_would_be(content):
    assert hops_of(replay(content(plain_ring())).alerts) == plain_hops()


@pytest.mark.parametrize("way", ["messages", "lines", "library"])
def test_each_item_of_a_nested_array_is_a_transaction_with_the_fields_round_it(way):
    first, second, third = plain_ring(time=None)
    batches = [{"head": {"at": TIME}, "body": {"items": items}} for items in ([first, second], [], third)]
    fields = {role: f"body.items.{role}" for role in ("id", "source", "target", "amount")} | {
        "time": "head.at"
    }
    assert (
        hops_of(WAYS[way](batches, settings(input={"fields": fields, "each": "body.items"}))) == plain_hops()
    )


@pytest.mark.parametrize(
    ("source", "key"),
    [("$key", "{}"), ("$key", '"{}"'), ("$key.payload.id", '{{"schema": null, "payload": {{"id": "{}"}}}}')],
)
def test_the_key_the_timestamp_and_the_headers_are_fields(source, key):
    def record(offset, hop):
        value = json.dumps({"target": hop["target"], "amount": hop["amount"]}).encode()
        headers = [("ce_id", b"old"), ("empty", None), ("ce_id", hop["id"].encode())]
        return Record(
            "in", 0, offset, SECONDS * 1000, key.format(hop["source"]).encode(), value, pack_headers(headers)
        )

    config = settings(input={"fields": {"id": "$headers.ce_id", "time": "$timestamp", "source": source}})
    assert (
        hops_of(consume([record(*pair) for pair in enumerate(plain_ring())], config).alerts) == plain_hops()
    )


def test_an_empty_array_has_no_transactions_and_is_no_fault():
    assert consume([{"items": []}], settings(input={"each": "items"})) == ([], [], [])


def test_a_path_into_a_column_of_plain_values_is_refused_like_any_absent_column():
    result = replay(as_csv(plain_ring()), where="amount.value > 1")
    assert (result.status, 'where: in.csv has no column "amount.value"' in result.err) == (2, True)
