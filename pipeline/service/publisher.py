"""Publishing that returns only when the broker has everything."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from kafka import KafkaProducer
from kafka.errors import KafkaError, KafkaTimeoutError, MessageSizeTooLargeError, RecordListTooLargeError

from pipeline.errors import RunError
from pipeline.service.messages import Outgoing
from pipeline.service.metrics import Metrics
from pipeline.service.status import Status

log = logging.getLogger(__name__)


class Publisher:
    def __init__(self, producer: KafkaProducer, status: Status, metrics: Metrics) -> None:
        self._producer, self._status, self._metrics = producer, status, metrics

    def publish(self, outgoing: Sequence[Outgoing]) -> None:
        """Blocks until each is acknowledged, however long the broker is away. It never skips one.

        Raises RunError if the broker refuses one for good, and StoppedError if the service must stop first.
        """
        sent = [(item, self._send(item)) for item in outgoing]
        # A broker refuses whole batches, so only a message that travels alone can be blamed for its size.
        for item in [item for item, future in sent if self._error_of(future)]:
            self._metrics.retries.inc()
            while error := self._error_of(self._send(item)):
                item = self._next_try(item, error)

    def _send(self, item: Outgoing) -> Any:
        """A future, or the error that says the message is too large."""
        topic, key, value, headers = item.message()
        while True:
            try:
                return self._producer.send(topic, value, key, headers)
            except KafkaTimeoutError:  # It has no metadata for the topic yet.
                self._status.keep_waiting()
            except KafkaError as error:
                return error

    def _error_of(self, future: Any) -> Exception | None:
        if isinstance(future, Exception):
            return future
        while not future.is_done:
            self._status.keep_waiting()
            with suppress(KafkaError):
                future.get(timeout=0.5)
        return future.exception if future.failed() else None

    def _next_try(self, item: Outgoing, error: Exception) -> Outgoing:
        topic = item.message().topic
        if isinstance(error, MessageSizeTooLargeError | RecordListTooLargeError):
            if shorter := item.shortened():
                self._metrics.shortened.inc()
                return shorter
        elif isinstance(error, KafkaTimeoutError) or getattr(error, "retriable", False):
            self._status.keep_waiting()
            log.warning("publishing to %s failed and is tried again: %s", topic, error)
            return item
        raise RunError(f"cannot publish to the topic {topic}: {error}; no offset past it was committed")
