"""The settings of kafka-python that a configuration may pass through."""

from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer

DEFAULTS: dict[str, Any] = KafkaAdminClient.DEFAULT_CONFIG | KafkaProducer.DEFAULT_CONFIG
DEFAULTS |= KafkaConsumer.DEFAULT_CONFIG
