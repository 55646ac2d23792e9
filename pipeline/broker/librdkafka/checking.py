"""Trying `kafka.client` on librdkafka, which has its own ranges, and rules between settings."""

from collections.abc import Mapping
from typing import Any

from confluent_kafka import Consumer, KafkaException, Producer

from pipeline.broker.librdkafka.connecting import Connector
from pipeline.broker.librdkafka.producer import producer_options
from pipeline.broker.librdkafka.reader import consumer_options
from pipeline.settings.service import KafkaSettings


def refused_settings(settings: KafkaSettings) -> str | None:
    """Return what librdkafka has against `kafka.client`, if anything. No broker is asked."""
    if not (words := _refusal(settings, settings.client)):
        return None
    others = {key: {k: v for k, v in settings.client.items() if k != key} for key in settings.client}
    blamed = [key for key, rest in others.items() if _refusal(settings, rest) != words] or list(others)
    return f"librdkafka refuses {' with '.join(blamed)}, and says: {words}"


def _refusal(settings: KafkaSettings, client: Mapping[str, Any]) -> str | None:
    unconnected = {"bootstrap_servers": (), "tls": None, "sasl": None, "client": client}
    connector = Connector(settings.model_copy(update=unconnected), None)
    try:
        Producer(connector.options(producer_options(settings, settings.delivery == "exactly-once")))
        Consumer(connector.options(consumer_options(settings))).close()
    except KafkaException as failure:
        return str(failure.args[0].str()).strip().removeprefix("Failed to create ")
    return None
