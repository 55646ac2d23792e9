"""Sending messages, and seeing to it that the broker gets every one of them."""

import logging
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from pipeline.broker.errors import (
    BrokerError,
    LostMessagesError,
    PermissionDeniedError,
    RefusedError,
    TooLargeError,
)
from pipeline.broker.interface import MAX_MESSAGE_BYTES, Producer
from pipeline.common.errors import RunError
from pipeline.service.delivering.messages import Outgoing
from pipeline.service.status import StartOverError, Status
from pipeline.telemetry.logs import RATE_LIMITED
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

_BACKOFF_S = 0.25
_SLOW_S = 5


class Sent(NamedTuple):
    item: Outgoing
    receipt: object


class Failure(NamedTuple):
    item: Outgoing
    error: BrokerError

    @property
    def too_large(self) -> bool:
        return isinstance(self.error, TooLargeError)


class Publisher:
    """It learns the size that each topic takes from the broker's refusals, and shortens what is larger."""

    def __init__(
        self,
        producer: Producer,
        create_outputs: Callable[[], None],
        keep_waiting: Callable[[], None],
        status: Status,
        metrics: Metrics,
    ) -> None:
        self._producer, self._create_outputs, self._keep_waiting = producer, create_outputs, keep_waiting
        self._status, self._metrics = status, metrics
        self._limits: dict[str, int] = {}

    def send(self, outgoing: Sequence[Outgoing]) -> list[Sent]:
        """Queue messages, and do not wait for the broker."""
        self._create_outputs()
        items = list(map(self._fitted, outgoing))
        return list(map(Sent, items, self._producer.send([item.message() for item in items])))

    def finish(self, sent: Sequence[Sent]) -> None:
        """Block until each is acknowledged, however long the broker is away. It never skips one.

        `sent` must be all that is in flight. Raises RunError if the broker refuses a message for good, and
        StoppedError if the service must stop first.
        """
        while failures := self.failures(sent):
            self._producer.reset()
            if not any(failure.too_large for failure in failures):
                self.back_off(failures[0].error)
            sent = self.send([failure.item for failure in failures])
        self._status.report("publishing", None)

    def failures(self, sent: Sequence[Sent]) -> list[Failure]:
        """Wait for the answers. Return the failures that another try can mend, and raise for the others."""
        receipts = [each.receipt for each in sent]
        errors = self._producer.results(receipts, partial(self._while_unanswered, time.monotonic()))
        failures = [Failure(each.item, error) for each, error in zip(sent, errors, strict=True) if error]
        self._metrics.retries.inc(len(failures))
        if oversize := [failure for failure in failures if failure.too_large]:
            # One message that is too large fails others with it, so the largest takes the blame.
            item, error = max(oversize, key=lambda failure: failure.item.size)
            if not item.shortened():
                raise _refusal(item, error)
            self._limits[item.topic] = item.size * 3 // 4
            return failures
        for item, error in failures:
            if isinstance(error, PermissionDeniedError):
                raise error
            if isinstance(error, RefusedError):
                raise _refusal(item, error)
            if isinstance(error, LostMessagesError):
                raise StartOverError(str(error))
        return failures

    def back_off(self, error: BrokerError) -> None:
        """Make a failure known, and wait a moment before the next try."""
        self._status.report("publishing", f"publishing fails: {error}")
        log.warning("publishing failed, and is tried again: %s", error, extra=RATE_LIMITED)
        time.sleep(_BACKOFF_S)
        self._keep_waiting()

    def _while_unanswered(self, since: float) -> None:
        self._keep_waiting()
        self._create_outputs()  # The wait may be for a topic that has just been deleted.
        if time.monotonic() - since > _SLOW_S:
            self._status.report("publishing", "the broker is slow to acknowledge the alerts")

    def _fitted(self, whole: Outgoing) -> Outgoing:
        item = whole
        while item.size > self._limits.get(item.topic, MAX_MESSAGE_BYTES // 2):
            if not (shorter := item.shortened()):
                break
            item = shorter
        if item is not whole:
            self._metrics.shortened.inc()
            log.warning("a message is shortened to fit the topic %s", item.topic, extra=RATE_LIMITED)
        return item


def _refusal(item: Outgoing, error: BrokerError) -> RunError:
    return RunError(f"cannot publish to the topic {item.topic}: {error}; no offset past it was committed")
