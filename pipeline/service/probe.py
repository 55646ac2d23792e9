"""Asks the broker where the input topics begin and end, on a connection that no fetch can hold up."""

import threading
from collections.abc import Collection

from kafka.errors import KafkaError
from kafka.structs import TopicPartition

from pipeline.service import clients
from pipeline.service.status import Status
from pipeline.settings.service import KafkaSettings

_TIMEOUT_MS = 3_000
_INTERVAL_S = 1.0


class Probe:
    """Also asks in the background, which keeps the lag and the readiness current during a long search."""

    def __init__(self, settings: KafkaSettings, status: Status) -> None:
        self._consumer, self._topics, self._status = clients.observer(settings), settings.topics, status
        self._lock, self._closed = threading.Lock(), threading.Event()
        self.partitions: Collection[TopicPartition] = ()
        """Those to ask about. While there are none, the first of each topic shows that the broker answers."""
        self.ends: dict[TopicPartition, int] = {}
        threading.Thread(target=self._watch, name="probe", daemon=True).start()

    def refresh(self) -> bool:
        """Bring `ends` up to date. False if the broker did not answer."""
        partitions = list(self.partitions) or [TopicPartition(topic, 0) for topic in self._topics]
        with self._lock:
            try:
                self.ends = clients.ask_offsets(self._consumer.end_offsets, partitions, _TIMEOUT_MS)
            except KafkaError:
                self._status.broker_answers = False
            else:
                self._status.broker_answers = True
            return self._status.broker_answers

    def beginnings(self, partitions: Collection[TopicPartition]) -> dict[TopicPartition, int]:
        with self._lock:
            return clients.ask_offsets(self._consumer.beginning_offsets, partitions, _TIMEOUT_MS)

    def close(self) -> None:
        self._closed.set()

    def _watch(self) -> None:
        while not self._closed.is_set():
            self.refresh()
            self._closed.wait(_INTERVAL_S)
        self._consumer.close()
