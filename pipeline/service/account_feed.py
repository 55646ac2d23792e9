"""Following the compacted topic of account attributes."""

import logging
import queue
import threading
from collections.abc import Sequence
from contextlib import closing
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from kafka.errors import KafkaError
from kafka.structs import TopicPartition

from pipeline.accounts import Accounts
from pipeline.records.json_records import JsonReader
from pipeline.records.rows import TEXT, as_text, joined
from pipeline.service import clients
from pipeline.service.metrics import Metrics
from pipeline.settings.service import KafkaSettings

log = logging.getLogger(__name__)

_IDLE_S = 0.1


class AccountFeed:
    """Until `caught_up` is set, its thread fills `accounts`. From then on only `apply` changes them."""

    def __init__(
        self, kafka: KafkaSettings, topic: str, accounts: Accounts, decimal_mark: str | None, metrics: Metrics
    ) -> None:
        self._kafka, self._topic, self._accounts, self._metrics = kafka, topic, accounts, metrics
        self._reader = JsonReader(accounts.wanted, decimal_mark)
        self._updates: queue.Queue[list[Any]] = queue.Queue(16)
        self._offsets: dict[TopicPartition, int] = {}
        self.caught_up, self._closed = threading.Event(), threading.Event()
        threading.Thread(target=self._follow, name="accounts", daemon=True).start()

    def apply(self) -> set[str]:
        """Make the changes that have come in. Returns the ids of their accounts."""
        return set().union(*(self._put(self._updates.get()) for _ in range(self._updates.qsize())))

    def close(self) -> None:
        self._closed.set()
        while not self._updates.empty():
            self._updates.get()

    def _follow(self) -> None:
        while not self._closed.is_set():
            try:
                with closing(clients.observer(self._kafka)) as consumer:
                    self._read(consumer)
            except KafkaError as error:
                log.warning("cannot read the topic %s, so attributes may be stale: %s", self._topic, error)
                self._closed.wait(2)

    def _read(self, consumer: Any) -> None:
        ends: dict[TopicPartition, int] = {}
        while not self._closed.is_set():
            partitions = {
                TopicPartition(self._topic, n) for n in consumer.partitions_for_topic(self._topic) or ()
            }
            if not partitions:
                raise KafkaError("it does not exist")
            if partitions != ends.keys():
                consumer.assign(sorted(partitions))
                for partition, offset in self._offsets.items():
                    consumer.seek(partition, offset)
                ends = clients.ask_offsets(consumer.end_offsets, partitions, 5_000)
            polled = consumer.poll(100, clients.POLL_RECORDS)
            self._offsets |= {partition: own[-1].offset + 1 for partition, own in polled.items()}
            if records := [record for own in polled.values() for record in own]:
                (self._updates.put if self.caught_up.is_set() else self._put)(records)
            if not self.caught_up.is_set() and all(consumer.position(tp) >= end for tp, end in ends.items()):
                self.caught_up.set()
            if not records:
                self._closed.wait(_IDLE_S)

    def _put(self, records: Sequence[Any]) -> set[str]:
        """A record is of the account in its value or else in its key. One with no value removes it."""
        accounts, places = self._accounts, range(len(records))
        values = self._reader.parse([record.value for record in records], places)
        keys = self._reader.parse([record.key for record in records], places)
        bare = as_text(pa.array([(r.key or b"").decode(errors="replace").strip('"') for r in records], TEXT))
        ids = accounts.ids_of(
            pc.coalesce(joined(values, accounts.key, ":"), joined(keys, accounts.key, ":"), bare)
        )
        for position, record in enumerate(records):
            if ids[position] is None or (record.value and position in values.causes):
                ids[position] = None
                cause = values.causes[position].reason if position in values.causes else "no account id"
                log.warning(
                    "skipped %s-%d at offset %d: %s", record.topic, record.partition, record.offset, cause
                )
                self._metrics.account_rejects.inc()
        self._metrics.non_numbers.labels("accounts").inc(len(accounts.put(ids, values)))
        latest = {name: record for name, record in zip(ids, records, strict=True) if name is not None}
        for name, record in latest.items():
            if not record.value:
                accounts.remove(name)
        self._metrics.account_updates.inc(len(ids) - ids.count(None))
        return set(latest)
