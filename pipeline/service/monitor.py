"""Watching the input topics: which partitions there are, where they end, and whether the broker answers.

The consumer group is not asked for any of this, because it can be wrong. A static member that restarts gets
its old assignment back, without the partitions and topics that were added since.
"""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple, TypeVar

from pipeline.broker.errors import BrokerError, HandshakeError, PermissionDeniedError, UnavailableError
from pipeline.broker.interface import Access, Admin
from pipeline.broker.types import Commits, Offsets, Partition, Topic
from pipeline.service.status import Status
from pipeline.settings.service import KafkaSettings
from pipeline.telemetry.logs import RATE_LIMITED
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")

_INTERVAL_S = 1.0
_RETRY_S = 0.5
_CLOSE_S = 2


class Layout(NamedTuple):
    """The input topics that exist, as of one look."""

    topics: Mapping[str, Topic]
    ends: Offsets

    @property
    def partitions(self) -> list[Partition]:
        return [partition for topic in self.topics.values() for partition in topic.partitions]


class TopicMonitor:
    """Looks every second on a thread of its own, also during a long search and after a halt."""

    def __init__(self, kafka: KafkaSettings, admin: Admin, status: Status, metrics: Metrics) -> None:
        self._kafka, self._admin, self._status, self._metrics = kafka, admin, status, metrics
        self._needs: dict[str, Access] = dict.fromkeys(kafka.outputs, "Write")
        self._needs.update(dict.fromkeys(kafka.topics, "Read"))
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._away_since: float | None = None
        self._lacks_outputs = False
        self.layout = Layout({}, {})
        """The last that is known. It is kept while the broker is away."""
        self.refusal: BrokerError | None = None
        """Set while the broker answers, but denies what the service needs."""
        self.group_lag: int | None = 0
        """The offsets past the group's commits. Setting it to None stops it from being measured."""
        status.report("broker", "connecting to the broker")
        for topic in kafka.topics:
            metrics.note_written(topic)
        self._thread = threading.Thread(target=self._watch, name="monitor", daemon=True)
        self._thread.start()

    def refresh(self) -> bool:
        """Look now. Return False if the broker gave no answer."""
        with self._lock:
            try:
                self._look()
            except UnavailableError as error:
                self._note_away(error)
                return False
            except BrokerError as error:
                self.refusal = error
                self._note_answer()
                return False
            self.refusal = None
            self._note_answer()
            return True

    def current_layout(self) -> Layout:
        """Look until the broker answers. Raises the BrokerError of one that refuses."""
        while not self.refresh():
            self.raise_refusal()
            self._status.pause(_RETRY_S)
        return self.layout

    def raise_refusal(self) -> None:
        if refusal := self.refusal:
            raise refusal

    def ask(
        self, question: Callable[[Admin], Answer], keep_waiting: Callable[[], None] | None = None
    ) -> Answer:
        """Ask until the broker answers. Raises StoppedError if the service is told to stop first.

        If `keep_waiting` is given, it decides instead when to give up.
        """
        while True:
            with self._lock:
                try:
                    return question(self._admin)
                except UnavailableError as error:
                    log.warning("the broker is asked again: %s", error, extra=RATE_LIMITED)
            if keep_waiting:
                keep_waiting()
                time.sleep(_RETRY_S)
            else:
                self._status.pause(_RETRY_S)

    def beginnings(self, partitions: list[Partition]) -> Offsets:
        """Return where each partition begins. One whose topic has just been deleted begins at 0."""

        def of_those_that_exist(admin: Admin) -> Offsets:
            return admin.beginnings([each for each in partitions if each in self.layout.ends])

        return dict.fromkeys(partitions, 0) | self.ask(of_those_that_exist)

    def committed(self, keep_waiting: Callable[[], None] | None = None) -> Commits:
        """Return the group's commits. `keep_waiting` is as for `ask`."""
        return self.ask(lambda admin: admin.committed(self.layout.partitions), keep_waiting)

    def create_outputs(self) -> None:
        """Create the output topics that were missing at the last look, unless the broker is away."""
        if not self._lacks_outputs:
            return
        with self._lock:
            try:
                for topic in sorted(set(self._kafka.outputs) - self._admin.topics(self._needs).keys()):
                    if self._admin.create_topic(topic):
                        log.info("created the missing topic %s, with the broker's defaults", topic)
                self._lacks_outputs = False
            except UnavailableError as error:
                log.warning("cannot make sure of the output topics: %s", error, extra=RATE_LIMITED)

    def close(self) -> None:
        self._closed.set()
        self._thread.join(_CLOSE_S)  # A process that exits in the middle of a TLS handshake can crash.

    def _watch(self) -> None:
        while not self._closed.is_set():
            self.refresh()
            self._closed.wait(_INTERVAL_S)
        with self._lock:
            self._admin.close()

    def _look(self) -> None:
        try:
            found, denied = self._admin.topics(self._needs), None
        except PermissionDeniedError as error:  # The lag can still be known if only writing is denied.
            found, denied = self._admin.topics(dict.fromkeys(self._kafka.topics, "Read")), error
        self._lacks_outputs = not found.keys() >= set(self._kafka.outputs)
        topics = {name: found[name] for name in self._kafka.topics if name in found}
        partitions = Layout(topics, {}).partitions
        before, self.layout = self.layout, Layout(topics, self._admin.ends(partitions))
        for topic in {
            each.topic for each, end in self.layout.ends.items() if end > before.ends.get(each, end)
        }:
            self._metrics.note_written(topic)
        self._note_missing(before)
        if self.group_lag is not None:
            with suppress(UnavailableError):  # The group's coordinator may be away while the topics are not.
                self._measure_group_lag(partitions)
        if denied:
            raise denied

    def _measure_group_lag(self, partitions: list[Partition]) -> None:
        commits, beginnings = self._admin.committed(partitions), self._admin.beginnings(partitions)
        done = beginnings | {each: max(beginnings[each], commits[each].offset) for each in commits}
        lag = sum(max(0, end - done[each]) for each, end in self.layout.ends.items())
        if self.group_lag is not None:
            self.group_lag = lag

    def _note_missing(self, before: Layout) -> None:
        for name in before.topics.keys() - self.layout.topics.keys():
            log.error("the topic %s has been deleted; Ringwatch does not create it, but waits for it", name)
        missing = [name for name in self._kafka.topics if name not in self.layout.topics]
        obstacle = f"waiting for the topic {missing[0]}, which does not exist" if missing else None
        if self._status.report("topics", obstacle) and obstacle:
            log.warning("%s", obstacle)

    def _note_away(self, error: UnavailableError) -> None:
        self._away_since = self._away_since or time.monotonic()
        self._metrics.broker_up.set(0)
        refused = isinstance(error, HandshakeError)
        self._status.report("broker", str(error) if refused else "the broker does not answer")
        log.warning("waiting for %s: %s", ",".join(self._kafka.bootstrap_servers), error, extra=RATE_LIMITED)

    def _note_answer(self) -> None:
        away_since, self._away_since = self._away_since, None
        if away_since:
            log.info("the broker is back, after %.0f s", time.monotonic() - away_since)
        self._metrics.broker_up.set(1)
        self._status.report("broker", None)
