"""Avro and Protobuf by the schemas in a real Apicurio Registry."""

import json

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference

from pipeline.broker.types import Message
from pipeline.common.headers import pack_headers
from pipeline.common.record import Record
from pipeline.formats.registries.registry import RegistryError
from tests.pipeline.formats.test_schemas import PAYMENT, PROTOBUF_FIELDS, RING, payment, transfer, using
from tests.support.apicurio import running_apicurio
from tests.support.memory_service import MemoryService
from tests.support.messages import consume, hops_of, plain_hops, plain_ring, with_kafka
from tests.support.needs import ROOT
from tests.support.serializers import avro_record, bare_avro, framed_avro

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.xdist_group("apicurio")]

PROTOS = ROOT / "tests" / "support" / "protos"


@pytest.fixture(scope="module")
def apicurio(tmp_path_factory):
    with running_apicurio(tmp_path_factory.mktemp("apicurio")) as running:
        for number in range(2):  # So that global ids and content ids differ.
            running.create(f"twin-{number}", "AVRO", json.dumps(avro_record("Twin", other="long")))
        yield running


@pytest.fixture(scope="module")
def protobuf_ids(apicurio):
    apicurio.create("account", "PROTOBUF", (PROTOS / "parties" / "account.proto").read_text())
    return apicurio.create(
        "payments",
        "PROTOBUF",
        (PROTOS / "payments.proto").read_text(),
        **{"parties/account.proto": "account"},
    )


def with_headers(value, **headers):
    return Record(
        "in",
        0,
        0,
        value=value,
        headers=pack_headers([(f"apicurio.{key}", own) for key, own in headers.items()]),
    )


def test_avro_from_confluents_serializer(apicurio):
    ring = [framed_avro(apicurio, PAYMENT, hop) for hop in RING]
    assert hops_of(consume(ring, using(apicurio)).alerts) == plain_hops()


@pytest.mark.parametrize("way", ["globalId", "contentId", "nine bytes"])
def test_avro_with_a_reference_by_apicurios_own_ids(apicurio, way):
    party = avro_record("Party", id="string")
    apicurio.create(f"party-{way}".replace(" ", ""), "AVRO", json.dumps(party))
    types = {field["name"]: field["type"] for field in PAYMENT["fields"]}
    schema = json.dumps(avro_record(**types | {"source": "Party"}))
    ids = apicurio.create(way.replace(" ", ""), "AVRO", schema, Party=f"party-{way}".replace(" ", ""))
    values = [bare_avro(PAYMENT, hop) for hop in RING]  # A record of one text is written as that text is.
    if way in ids:
        ring = [with_headers(value, **{f"value.{way}": ids[way].to_bytes(8)}) for value in values]
    else:
        ring = [ids["globalId"].to_bytes(9) + value for value in values]
    assert ids["globalId"] != ids["contentId"]
    assert (
        hops_of(consume(ring, using(apicurio, input={"fields": {"source": "source.id"}})).alerts)
        == plain_hops()
    )


def test_protobuf_source_with_a_reference_a_map_and_an_optional_field(apicurio):
    client, kind = apicurio.client(), "PROTOBUF"
    client.register_schema("account.proto", Schema((PROTOS / "parties" / "account.proto").read_text(), kind))
    references = [SchemaReference("parties/account.proto", "account.proto", 1)]
    number = client.register_schema(
        "in-value", Schema((PROTOS / "payments.proto").read_text(), kind, references)
    )
    ring = [
        number.to_bytes(5) + b"\0" + payment(hop, labels={"a": "b"}).SerializeToString()
        for hop in plain_ring()
    ]
    (alert,) = consume(ring, using(apicurio, input=PROTOBUF_FIELDS, include=["labels.a", "fee"])).alerts
    hop = alert["cycles"][0]["transactions"][0]
    assert (hop.pop("fields"), hop) == ({"labels.a": "b", "fee": None}, plain_ring()[0])


def test_protobuf_whose_message_is_named_in_a_header_or_before_it(apicurio, protobuf_ids):
    first, second, third = (transfer(hop).SerializeToString() for hop in plain_ring())
    by_id = {"value.globalId": protobuf_ids["globalId"].to_bytes(8)}
    ring = [
        with_headers(first, **by_id, **{"protobuf.type": b"Transfer"}),
        with_headers(second, **by_id, **{"value.msgType": b"bank.Payments$Events$Transfer"}),
        protobuf_ids["globalId"].to_bytes(9) + b"\x0a\x0a\x08Transfer" + third,
    ]
    assert hops_of(consume(ring, using(apicurio)).alerts) == plain_hops()


def test_ids_that_it_cannot_have_make_dead_letters_and_the_stream_goes_on(apicurio, memory_broker, tmp_path):
    memory_broker.create("in")
    with MemoryService(memory_broker, tmp_path, schema_registry={"url": apicurio.url}) as service:
        memory_broker.send(
            [bytes.fromhex("00fffe0102ab"), (2**31 - 1).to_bytes(5) + b"x", (10**6).to_bytes(9) + b"x"]
        )
        memory_broker.append(Message("in", None, b"x", [("apicurio.value.contentId", (10**6).to_bytes(8))]))
        memory_broker.send([framed_avro(apicurio, PAYMENT, hop) for hop in RING])
        service.processed(3)
        service.wait(memory_broker.all_is_committed)
        assert (len(service.alerts()), service.metric("rejected_total", reason="unknown schema")) == (1, 4)


def test_a_wrong_url_is_no_fault_of_the_records(apicurio):
    config = with_kafka({"schema_registry": {"url": apicurio.url.replace("ccompat", "compat")}})
    with pytest.raises(RegistryError, match="check the url"):
        consume([framed_avro(apicurio, PAYMENT, RING[0])], config)
