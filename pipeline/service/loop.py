"""The service's loop: connect, then stand by or own the partitions, until told to stop."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, closing

from kafka.errors import KafkaError, KafkaTimeoutError
from kafka.structs import TopicPartition

from pipeline.engine import Engine
from pipeline.errors import RunError
from pipeline.service import clients
from pipeline.service.member import Member, RebalancedError
from pipeline.service.metrics import Metrics
from pipeline.service.probe import Probe
from pipeline.service.publisher import Publisher
from pipeline.service.status import Status
from pipeline.service.tenure import Surroundings, Tenure
from pipeline.service.topics import await_topics
from pipeline.settings.service import KafkaSettings

log = logging.getLogger(__name__)


class Service:
    def __init__(
        self, kafka: KafkaSettings, new_engine: Callable[[], Engine], status: Status, metrics: Metrics
    ) -> None:
        self._kafka, self._new_engine, self._status, self._metrics = kafka, new_engine, status, metrics
        self._tenure: Tenure | None = None
        metrics.lag.set_function(lambda: tenure.lag() if (tenure := self._tenure) else 0)

    def run(self) -> None:
        """Returns once asked to stop. Outlasts a broker that is away; raises RunError if it refuses us."""
        while not self._status.stopping:
            try:
                with ExitStack() as opened:
                    self._serve(self._connect(opened))
            except KafkaError as error:
                if not (getattr(error, "retriable", False) or isinstance(error, KafkaTimeoutError)):
                    raise RunError(f"Kafka: {error}") from None
                self._status.obstacle = "the broker does not answer"
                log.warning("waiting for %s: %s", ",".join(self._kafka.bootstrap_servers), error)
                self._status.pause(1)
            finally:
                self._resign()

    def _connect(self, opened: ExitStack) -> Surroundings:
        kafka, status, metrics = self._kafka, self._status, self._metrics
        status.obstacle = "connecting to the broker"
        await_topics(kafka, status)
        probe = opened.enter_context(closing(Probe(kafka, status)))
        producer = clients.producer(kafka)
        opened.callback(clients.abandon, producer)
        member = opened.enter_context(closing(Member(kafka, probe, metrics)))
        status.obstacle = "joining the group"
        return Surroundings(kafka, member, probe, Publisher(producer, status, metrics), status, metrics)

    def _serve(self, around: Surroundings) -> None:
        assignments = around.member.assignments
        while not self._status.stopping:
            self._status.beat()
            try:
                if (partitions := assignments.take()) is not None:
                    self._take_over(partitions, around)
                if self._tenure and assignments.settled:
                    self._tenure.step()
                else:
                    around.member.poll()
            except RebalancedError:
                continue
        if self._tenure:
            self._tenure.commit(wait=True)

    def _take_over(self, partitions: list[TopicPartition], around: Surroundings) -> None:
        commits = around.member.committed(partitions)
        if self._tenure and self._tenure.can_go_on(partitions, commits):
            self._tenure.go_on(partitions)
        elif partitions:
            self._resign()
            self._status.obstacle = "restoring the window"
            self._tenure = Tenure(self._new_engine(), around)
            self._tenure.restore(partitions, commits)
        else:
            self._resign()
            log.info("standing by: another instance of the group owns the partitions")
        self._metrics.active.set(bool(partitions))
        self._status.obstacle = None

    def _resign(self) -> None:
        self._tenure = None
        for gauge in (self._metrics.active, self._metrics.edges, self._metrics.accounts):
            gauge.set(0)
