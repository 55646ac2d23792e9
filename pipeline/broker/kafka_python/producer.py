"""Sending messages, alone or in transactions."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple, cast

from kafka import KafkaProducer
from kafka.errors import KafkaError
from kafka.structs import ConsumerGroupMetadata

from pipeline.broker.errors import BrokerError, UnavailableError
from pipeline.broker.interface import (
    MAX_MESSAGE_BYTES,
    REQUEST_MS,
    SENT_BATCH_BYTES,
    Producer,
    patience_for_sending_s,
)
from pipeline.broker.kafka_python import internals
from pipeline.broker.kafka_python.connecting import Connector
from pipeline.broker.kafka_python.translating import as_offsets, translated
from pipeline.broker.types import Commits, GroupStatus, Message


class _Receipt(NamedTuple):
    topic: str
    future: Any
    """The library's future, or the BrokerError for a message that could not be queued."""


class KafkaPythonProducer(Producer):
    def __init__(self, connector: Connector, transactional: bool) -> None:
        self._connector, self._settings, self._transactional = connector, connector.settings, transactional
        self._client: KafkaProducer | None = None
        self._failure: BrokerError | None = None
        self._patience_s = patience_for_sending_s(self._settings.client)

    def connect(self) -> None:
        topic = self._settings.alerts_topic
        with suppress(BrokerError), self._connected(topic) as client:
            client.partitions_for(topic)

    def send(self, messages: Sequence[Message]) -> Sequence[object]:
        receipts = list[_Receipt]()
        for topic, own in groupby(messages, attrgetter("topic")):
            receipts += self._send_to(topic, list(own))
        return receipts

    def has_results(self, receipts: Sequence[object]) -> bool:
        own = cast(Sequence[_Receipt], receipts)
        return all(isinstance(future, BrokerError) or future.is_done for _topic, future in own)

    def results(
        self, receipts: Sequence[object], keep_waiting: Callable[[], None]
    ) -> list[BrokerError | None]:
        own = cast(Sequence[_Receipt], receipts)
        futures = [receipt.future for receipt in own if not isinstance(receipt.future, BrokerError)]
        for future in futures:
            if not self._is_acknowledged(future, futures, keep_waiting):
                break
        return list(map(self._result, own))

    def reset(self) -> None:
        client, self._client, self._failure = self._client, None, None
        if client:
            internals.abandon(client)

    def claim(self, keep_waiting: Callable[[], None]) -> None:
        self.reset()
        with self._connected(self._settings.alerts_topic) as client:
            internals.Transactions(client, self._patience_s, keep_waiting).initialize()

    def begin(self) -> None:
        with self._connected(self._settings.alerts_topic) as client:
            client.begin_transaction()

    def commit(self, commits: Commits, standing: GroupStatus, keep_waiting: Callable[[], None]) -> None:
        settings = self._settings
        member = standing.generation, standing.member_id, settings.instance
        group = ConsumerGroupMetadata(settings.group, *member)
        with self._connected(" or ".join(settings.topics), "Read") as client:
            transactions = internals.Transactions(client, self._patience_s, keep_waiting)
            if commits:
                transactions.send_offsets(as_offsets(commits), group)
            transactions.commit()

    def close(self) -> None:
        self.reset()

    def _send_to(self, topic: str, messages: list[Message]) -> list[_Receipt]:
        if self._failure:  # Otherwise each topic of a batch would wait for the same timeout.
            return [_Receipt(topic, UnavailableError(f"an earlier message failed: {self._failure}"))] * len(
                messages
            )
        try:
            with self._connected(topic) as client:
                return [_Receipt(topic, future) for future in internals.send_all(client, topic, messages)]
        except BrokerError as error:
            self._failure = error
            return [_Receipt(topic, error)] * len(messages)

    def _result(self, receipt: _Receipt) -> BrokerError | None:
        topic, future = receipt
        if isinstance(future, BrokerError):
            return future
        if not future.is_done:
            return UnavailableError(f"a message to {topic} was not acknowledged in time")
        return translated(future.exception, self._settings, "Write", topic) if future.failed() else None

    @contextmanager
    def _connected(self, topics: str, access: str = "Write") -> Iterator[KafkaProducer]:
        if not self._client:
            self._client, _network = self._connector.connect(
                KafkaProducer,
                acks="all",
                batch_size=SENT_BATCH_BYTES,
                transactional_id=self._settings.transactional_id if self._transactional else None,
                max_block_ms=REQUEST_MS,
                max_request_size=MAX_MESSAGE_BYTES,
                request_timeout_ms=2 * REQUEST_MS,
                # A transaction that closely follows another is told to retry, and waits this long to do so.
                retry_backoff_ms=10 if self._transactional else 100,
            )
        try:
            yield self._client
        except (KafkaError, ValueError) as error:  # It raises ValueError for a topic that has just gone.
            raise translated(error, self._settings, access, topics) from None

    def _is_acknowledged(self, future: Any, others: Sequence[Any], keep_waiting: Callable[[], None]) -> bool:
        """Wait for the broker's answer to one message, and return whether it came.

        This gives up when the answer is overdue, and when one of the `others` has failed, since the library
        may then never finish this one.
        """
        began = time.monotonic()
        while not future.is_done:
            keep_waiting()
            with suppress(KafkaError):
                future.get(timeout=0.25)
            is_overdue = self._connector.throttle.is_overdue(began, self._patience_s)
            if not future.is_done and (is_overdue or any(each.failed() for each in others)):
                return False
        return True
