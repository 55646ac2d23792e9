import ssl

import pytest
import trustme

from pipeline.errors import ConfigError
from pipeline.service import clients
from tests.support.broker import own_broker
from tests.support.service import Service
from tests.support.streams import alerts, load, settings, stream
from tests.support.tls_proxy import tls_proxy

PASSWORD = "correct horse \u201cbattery\u201d"


@pytest.fixture
def secured(broker, tmp_path):
    """The address of a listener that demands a client certificate. ca.pem and client.pem are in tmp_path."""
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("ringwatch").private_key_and_cert_chain_pem.write_to_path(tmp_path / "client.pem")
    broker.create("in")
    with tls_proxy(int(broker.address.rpartition(":")[2]), context) as port:
        yield f"127.0.0.1:{port}"


@own_broker
def test_mutual_tls_and_sasl_plain(broker, secured, tmp_path, monkeypatch):
    monkeypatch.setenv("KAFKA_PASSWORD", PASSWORD)
    sasl = {"mechanism": "PLAIN", "username": "ringwatch", "password": "${KAFKA_PASSWORD}"}
    tls = {"ca_file": "ca.pem", "cert_file": "client.pem"}
    broker.send(stream("AB BA"))
    with Service(broker, tmp_path, bootstrap_servers=secured, tls=tls, sasl=sasl) as service:
        service.processed(2)
        assert "horse" not in service.log + service.get("/metrics")[1]
    assert service.alerts() == alerts("AB BA")


@own_broker
def test_a_broker_that_cannot_be_verified_is_not_talked_to(broker, secured, tmp_path):
    with Service(broker, tmp_path, bootstrap_servers=secured, tls=True) as service:
        service.wait(lambda: "certificate verify failed" in service.log)
        assert service.get("/readyz")[0] == 503


def kafka_settings(**keys):
    return load(settings() | {"kafka": {"bootstrap_servers": "127.0.0.1:1", "topic": "in"} | keys}).kafka_for(
        "run"
    )


def test_scram_and_other_settings_reach_the_client():
    class Client(dict):
        DEFAULT_CONFIG = clients.KafkaConsumer.DEFAULT_CONFIG

    sasl = {"mechanism": "scram-sha-512", "username": "u", "password": f" {PASSWORD}"}
    kafka = kafka_settings(
        sasl=sasl, tls={}, client={"fetch.max.bytes": "1e6", "check_crcs": "no", "linger_ms": 5}
    )
    made = clients._made(Client, kafka, **clients._shared(kafka))
    assert (made["security_protocol"], made["sasl_mechanism"]) == ("SASL_SSL", "SCRAM-SHA-512")
    assert made["sasl_plain_password"] == f" {PASSWORD}"
    assert (made["fetch_max_bytes"], made["check_crcs"], "linger_ms" in made) == (10**6, False, False)
    assert "horse" not in repr(kafka)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"client": {"acks": 0}}, "guarantees rest on it"),
        ({"client": {"linger": 5}}, 'did you mean "linger_ms"'),
        ({"tls": {"ca_file": "absent.pem"}}, "ca_file absent.pem cannot be used"),
        ({"sasl": {"mechanism": "PLAIN", "username": "u", "password": [PASSWORD]}}, "password: must be text"),
    ],
)
def test_faults(keys, words):
    with pytest.raises(ConfigError, match=words) as raised:
        kafka_settings(**keys)
    assert "horse" not in str(raised.value)
