"""The sections that only the service reads."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field, ValidationInfo, field_validator

from pipeline.errors import quote
from pipeline.settings.values import Names, Section, Text, whole


def _kafka_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError(
            f"{quote(name)} is no Kafka name; use up to 249 letters, digits, dots, dashes and underscores"
        )
    return name


def _addresses(names: tuple[str, ...]) -> tuple[str, ...]:
    addresses = tuple(address.strip() for name in names for address in name.split(","))
    for address in addresses:
        found = re.fullmatch(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?", address)
        if not found or int(found[2] or 0) > 65535:
            raise ValueError(f"{quote(address)} is not host:port, as in localhost:9092")
    return addresses


KafkaName = Annotated[Text, AfterValidator(_kafka_name)]


class KafkaSettings(Section):
    """Where transactions come from, and where alerts go."""

    bootstrap_servers: Annotated[Names, AfterValidator(_addresses)]
    """One or more brokers, as host:port."""
    group: Text = "ringwatch"
    """The consumer group. A new one starts at the beginning of the topic."""
    instance: KafkaName | None = None
    """A name for static group membership, different for each instance."""
    topics: Annotated[Names, AfterValidator(lambda names: tuple(map(_kafka_name, names)))] = Field(
        alias="topic"
    )
    """The topic of the transactions, or a list of topics."""
    alerts_topic: KafkaName = "alerts"
    dead_letter_topic: KafkaName = "rejected"
    """Where records go that cannot be read."""
    incomplete_topic: KafkaName | None = None
    """Where searches go that ran out of budget before they found a cycle."""

    shadow_topic: KafkaName | None = None
    """Where the alerts of shadow rules go. Without it they are only counted."""

    @property
    def outputs(self) -> list[str]:
        return [
            topic
            for topic in (self.alerts_topic, self.dead_letter_topic, self.incomplete_topic, self.shadow_topic)
            if topic
        ]

    @field_validator("alerts_topic", "dead_letter_topic", "incomplete_topic", "shadow_topic")
    @classmethod
    def _no_loop(cls, name: str | None, info: ValidationInfo) -> str | None:
        if name in info.data.get("topics", ()):
            raise ValueError(
                f"{quote(str(name))} is also an input topic, so Ringwatch would read its own output"
            )
        return name


class MetricsSettings(Section):
    """Where /metrics, /healthz and /readyz are served."""

    host: Text = "127.0.0.1"
    port: Annotated[int, whole(0, 65535)] = 9108
