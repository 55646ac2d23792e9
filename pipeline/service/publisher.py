"""Publishing that returns only when the broker has everything."""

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
from pipeline.broker.types import Message
from pipeline.common.errors import RunError
from pipeline.service.messages import Outgoing
from pipeline.service.status import StartOverError, Status
from pipeline.telemetry.logs import RATE_LIMITED
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

_BACKOFF_S = 0.25
_SLOW_S = 5


class Failure(NamedTuple):
    item: Outgoing
    error: BrokerError

    @property
    def too_large(self) -> bool:
        return isinstance(self.error, TooLargeError)


class Publisher:
    """It learns the size that each topic takes from the broker's refusals, and shortens what is larger."""

    def __init__(
        self, producer: Producer, create_outputs: Callable[[], None], status: Status, metrics: Metrics
    ) -> None:
        self._producer, self._create_outputs = producer, create_outputs
        self._status, self._metrics = status, metrics
        self._limits: dict[str, int] = {}

    def publish(self, outgoing: Sequence[Outgoing]) -> None:
        """Block until each is acknowledged, however long the broker is away. It never skips one.

        Raises RunError if the broker refuses one for good, and StoppedError if the service must stop first.
        """
        while failures := self.try_once(outgoing):
            outgoing = [failure.item for failure in failures]
            self._producer.reset()
            if not any(failure.too_large for failure in failures):
                self.back_off(failures[0].error)
        self._status.report("publishing", None)

    def try_once(self, outgoing: Sequence[Outgoing]) -> list[Failure]:
        """Return the failures that another try can mend, and raise for the others."""
        fitted = list(map(self._fitted, outgoing))
        self._create_outputs()
        receipts = [self._producer.send(message) for _item, message in fitted]
        errors = self._producer.results(receipts, partial(self._keep_waiting, time.monotonic()))
        failures = [Failure(item, error) for (item, _), error in zip(fitted, errors, strict=True) if error]
        self._metrics.retries.inc(len(failures))
        if oversize := [failure for failure in failures if failure.too_large]:
            # One message that is too large fails others with it, so the largest takes the blame.
            item, error = max(oversize, key=lambda failure: failure.item.message().size)
            if not item.shortened():
                raise _refusal(item, error)
            self._limits[item.message().topic] = item.message().size * 3 // 4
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
        self._status.keep_waiting()

    def _keep_waiting(self, since: float) -> None:
        self._status.keep_waiting()
        self._create_outputs()  # The wait may be for a topic that has just been deleted.
        if time.monotonic() - since > _SLOW_S:
            self._status.report("publishing", "the broker is slow to acknowledge the alerts")

    def _fitted(self, item: Outgoing) -> tuple[Outgoing, Message]:
        whole = message = item.message()
        while message.size > self._limits.get(message.topic, MAX_MESSAGE_BYTES // 2):
            if not (shorter := item.shortened()):
                break
            item, message = shorter, shorter.message()
        if message is not whole:
            self._metrics.shortened.inc()
        return item, message


def _refusal(item: Outgoing, error: BrokerError) -> RunError:
    topic = item.message().topic
    return RunError(f"cannot publish to the topic {topic}: {error}; no offset past it was committed")
