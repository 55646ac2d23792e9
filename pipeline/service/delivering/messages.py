"""Alerts and dead letters as Kafka messages, and what to leave out of one that is too large."""

from typing import NamedTuple, Protocol

import msgspec

from pipeline.alerts.alert import KINDS, Alert, as_json
from pipeline.alerts.json_text import ID_BYTES
from pipeline.alerts.table import AlertTable
from pipeline.broker.types import Message
from pipeline.common.record import Record
from pipeline.formats.rows import Cause
from pipeline.settings.service import KafkaSettings


class Outgoing(Protocol):
    @property
    def topic(self) -> str: ...

    @property
    def size(self) -> int:
        """The bytes of its key and its value."""

    def message(self) -> Message: ...

    def shortened(self) -> "Outgoing | None":
        """Return the message at about half its size and marked so, or None if nothing more can go."""


class OutgoingAlert(NamedTuple):
    topic: str
    json: bytes

    @property
    def size(self) -> int:
        return ID_BYTES.stop - ID_BYTES.start + len(self.json)

    def message(self) -> Message:
        return Message(self.topic, self.json[ID_BYTES], self.json, [])

    def shortened(self) -> Outgoing | None:
        alert = msgspec.json.decode(self.json, type=Alert)
        if not (matches := alert.listed):
            return None
        if len(matches) == 1 and matches[0].centre and (members := matches[0].transactions):
            matches[0].transactions = members[(len(members) + 1) // 2 :]
        else:
            alert = alert.listing(matches[: len(matches) // 2])
        alert.shortened = True
        return self._replace(json=as_json(alert))


def with_topics(alerts: AlertTable, kafka: KafkaSettings) -> list[OutgoingAlert]:
    """Give each alert its topic. Those of a kind that has no topic are left out."""
    if not alerts:
        return []
    topics = {"alert": kafka.alerts_topic, "shadow": kafka.shadow_topic, "incomplete": kafka.incomplete_topic}
    lines = zip(alerts.rows["kind"].tolist(), alerts.lines.to_pylist(), strict=True)
    return [OutgoingAlert(topic, line[:-1]) for kind, line in lines if (topic := topics[KINDS[kind]])]


class DeadLetter(NamedTuple):
    topic: str
    record: Record
    cause: Cause
    kept_bytes: int | None = None

    @property
    def size(self) -> int:
        return self.message().size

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
