"""Alerts and dead letters as Kafka messages, and what to leave out of one that is too large."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import msgspec

from pipeline.alerts.alert import Alert, as_json
from pipeline.broker.types import Message, Record
from pipeline.formats.rows import Cause
from pipeline.settings.service import KafkaSettings


class Outgoing(Protocol):
    def message(self) -> Message: ...

    def shortened(self) -> "Outgoing | None":
        """Return the message at about half its size and marked so, or None if nothing more can go."""


class OutgoingAlert(NamedTuple):
    topic: str
    alert: Alert

    def message(self) -> Message:
        return Message(self.topic, self.alert.id.encode(), as_json(self.alert), [])

    def shortened(self) -> Outgoing | None:
        if not (cycles := self.alert.cycles):
            return None
        shorter = msgspec.structs.replace(self.alert, cycles=cycles[: len(cycles) // 2], shortened=True)
        return self._replace(alert=shorter)


def with_topics(alerts: Iterable[Alert], kafka: KafkaSettings) -> list[OutgoingAlert]:
    """Give each alert its topic. Those of a kind that has no topic are left out."""
    topics = {"alert": kafka.alerts_topic, "shadow": kafka.shadow_topic, "incomplete": kafka.incomplete_topic}
    return [OutgoingAlert(topic, alert) for alert in alerts if (topic := topics[alert.kind])]


class DeadLetter(NamedTuple):
    topic: str
    record: Record
    cause: Cause
    kept_bytes: int | None = None

    def message(self) -> Message:
        record = self.record
        headers = {"topic": record.topic, "partition": record.partition, "offset": record.offset}
        headers |= {"cause": f"{self.cause.reason}: {self.cause.detail}"}
        key, value = record.key, record.value
        if self.kept_bytes is not None:
            headers["shortened"] = "true"
            key, value = (part and part[: self.kept_bytes] for part in (key, value))
        if key is None and value is None:  # The client sends no message that has neither.
            key = b""
        return Message(self.topic, key, value, [(name, str(text).encode()) for name, text in headers.items()])

    def shortened(self) -> Outgoing | None:
        _topic, key, value, _headers = self.message()
        longest = max(len(key or b""), len(value or b""))
        return self._replace(kept_bytes=longest // 2) if longest else None
