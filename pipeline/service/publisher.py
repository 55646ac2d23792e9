"""Publishing that returns only when the broker has everything."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import KafkaProducer
from kafka.errors import (
    AuthorizationError,
    InvalidRecordError,
    InvalidTimestampError,
    InvalidTopicError,
    KafkaError,
    KafkaTimeoutError,
    MessageSizeTooLargeError,
    OutOfOrderSequenceNumberError,
    RecordListTooLargeError,
    UnsupportedVersionError,
)
from kafka.future import Future

from pipeline.errors import RunError
from pipeline.service import clients
from pipeline.service.messages import Message, Outgoing
from pipeline.service.metrics import Metrics
from pipeline.service.status import Status

log = logging.getLogger(__name__)

_BACKOFF_S = 0.5


_LASTING = (
    AuthorizationError,
    InvalidTopicError,
    InvalidRecordError,
    InvalidTimestampError,
    UnsupportedVersionError,
)


class InDoubtError(Exception):
    """What the broker has is not known. Only the committed offsets can tell where to go on."""


class Failure(NamedTuple):
    item: Outgoing
    error: Exception

    @property
    def too_large(self) -> bool:
        return isinstance(self.error, MessageSizeTooLargeError | RecordListTooLargeError)


class Publisher:
    """It learns the size that each topic takes from the broker's refusals, and shortens what is larger."""

    def __init__(self, new_producer: Callable[[], KafkaProducer], status: Status, metrics: Metrics) -> None:
        self._new_producer, self._status, self._metrics = new_producer, status, metrics
        self._limits: dict[str, int] = {}
        self.producer = new_producer()

    def publish(self, outgoing: Sequence[Outgoing]) -> None:
        """Blocks until each is acknowledged, however long the broker is away. It never skips one.

        Raises RunError if the broker refuses one for good, and StoppedError if the service must stop first.
        """
        while failures := self.try_once(outgoing):
            outgoing = [failure.item for failure in failures]
            self.replace_producer()

    def try_once(self, outgoing: Sequence[Outgoing]) -> list[Failure]:
        """Returns the failures that another try can mend."""
        fitted = list(map(self._fitted, outgoing))
        errors = self._errors_of([self._send(message) for _item, message in fitted])
        failures = [Failure(item, error) for (item, _), error in zip(fitted, errors, strict=True) if error]
        self._metrics.retries.inc(len(failures))
        if oversize := [failure for failure in failures if failure.too_large]:
            # One message that is too large fails others with it, so the largest takes the blame.
            item, error = max(oversize, key=lambda failure: failure.item.message().size)
            if not item.shortened():
                raise _refusal(Failure(item, error))
            self._limits[item.message().topic] = item.message().size * 3 // 4
        elif failures:
            if lasting := [failure for failure in failures if isinstance(failure.error, _LASTING)]:
                raise _refusal(lasting[0])
            if any(isinstance(failure.error, OutOfOrderSequenceNumberError) for failure in failures):
                raise InDoubtError("the broker may have lost messages that it had acknowledged")
            log.warning("publishing failed, and is tried again: %s", failures[0].error)
            time.sleep(_BACKOFF_S)
        return failures

    def close(self) -> None:
        """Without waiting: what matters has been acknowledged, or will be done again."""
        with suppress(KafkaError):
            self.producer.close(timeout=0)

    def replace_producer(self) -> None:
        """After a failure, an idempotent producer may refuse everything."""
        self.close()
        while True:
            self._status.keep_waiting()
            with suppress(KafkaTimeoutError):
                self.producer = self._new_producer()
                return

    def _fitted(self, item: Outgoing) -> tuple[Outgoing, Message]:
        whole = message = item.message()
        while message.size > self._limits.get(message.topic, clients.MAX_MESSAGE_BYTES // 2):
            if not (shorter := item.shortened()):
                break
            item, message = shorter, shorter.message()
        if message is not whole:
            self._metrics.shortened.inc()
        return item, message

    def _send(self, message: Message) -> Any:
        while True:
            try:
                return self.producer.send(message.topic, message.value, message.key, message.headers)
            except KafkaTimeoutError:  # It has no metadata for the topic yet.
                self._status.keep_waiting()
            except KafkaError as error:
                return Future().failure(error)

    def _errors_of(self, futures: Sequence[Any]) -> list[Exception | None]:
        """After one failure the client may never finish the rest, so those count as timed out."""
        for future in futures:
            while not future.is_done:
                self._status.keep_waiting()
                with suppress(KafkaError):
                    future.get(timeout=0.5)
                if not future.succeeded() and any(each.failed() for each in futures):
                    return [each.exception if each.is_done else KafkaTimeoutError() for each in futures]
        return [future.exception for future in futures]


def _refusal(failure: Failure) -> RunError:
    topic = failure.item.message().topic
    return RunError(f"cannot publish to the topic {topic}: {failure.error}; no offset past it was committed")
