"""The service's loop: connect, then stand by or own the partitions, until told to stop."""

import logging
import time
from contextlib import ExitStack, closing
from functools import partial

from kafka.errors import KafkaError
from kafka.structs import TopicPartition

from pipeline.errors import RunError
from pipeline.placement import NewEngine
from pipeline.service import clients
from pipeline.service.delivery import AtLeastOnce, ExactlyOnce
from pipeline.service.member import Member, RebalancedError
from pipeline.service.metrics import Metrics
from pipeline.service.probe import Probe
from pipeline.service.publisher import InDoubtError
from pipeline.service.rulebook import Rulebook
from pipeline.service.status import HaltError, Status
from pipeline.service.tenure import Surroundings, Tenure
from pipeline.service.topics import await_topics
from pipeline.settings.service import KafkaSettings

log = logging.getLogger(__name__)


class Service:
    def __init__(
        self,
        kafka: KafkaSettings,
        rulebook: Rulebook,
        new_engine: NewEngine,
        status: Status,
        metrics: Metrics,
    ) -> None:
        self._kafka, self._rulebook, self._new_engine = kafka, rulebook, new_engine
        self._status, self._metrics = status, metrics
        self._tenure: Tenure | None = None
        metrics.lag.set_function(lambda: tenure.lag() if (tenure := self._tenure) else 0)

    def run(self) -> None:
        """Returns once asked to stop. Outlasts a broker that is away; raises RunError if it refuses us."""
        while not self._status.stopping:
            try:
                with ExitStack() as opened:
                    around = self._connect(opened)
                    opened.callback(self._resign)
                    self._serve(around)
            except HaltError as halt:
                self._stay_halted(halt)
            except InDoubtError as error:
                log.warning("work resumes from the committed offsets: %s", error)
            except KafkaError as error:
                if not clients.is_passing(error):
                    raise RunError(f"Kafka: {error}") from None
                self._status.obstacle = "the broker does not answer"
                log.warning("waiting for %s: %s", ",".join(self._kafka.bootstrap_servers), error)
                self._status.pause(1)

    def _connect(self, opened: ExitStack) -> Surroundings:
        kafka, status, metrics = self._kafka, self._status, self._metrics
        status.obstacle = "connecting to the broker"
        await_topics(kafka, status)
        while (feed := self._rulebook.current.feed) and not feed.caught_up.is_set():
            status.obstacle = "reading the accounts topic"
            status.pause(0.05)
            self._rulebook.turn(holding=False)
        probe = opened.enter_context(closing(Probe(kafka, status)))
        member = opened.enter_context(closing(Member(kafka, probe, metrics)))
        kind = ExactlyOnce if kafka.delivery == "exactly-once" else AtLeastOnce
        delivery = opened.enter_context(closing(kind(kafka, member, status, metrics)))
        status.obstacle = "joining the group"
        return Surroundings(kafka, member, probe, delivery, status, metrics)

    def _serve(self, around: Surroundings) -> None:
        assignments = around.member.assignments
        while not self._status.stopping:
            self._status.beat()
            try:
                self._keep_rules_current()
                if (partitions := assignments.take()) is not None:
                    self._take_over(partitions, around)
                if self._tenure and assignments.settled:
                    self._tenure.step()
                else:
                    around.member.poll()
            except RebalancedError:
                continue
            except HaltError:
                self._settle()
                raise
        self._settle()

    def _settle(self) -> None:
        if self._tenure:
            self._tenure.settle()

    def _keep_rules_current(self) -> None:
        turned = self._rulebook.turn(holding=self._tenure is not None)
        config, accounts, feed = self._rulebook.current
        if turned and self._tenure:
            self._tenure.adopt(config, accounts)
        if feed and (changed := feed.apply()) and self._tenure:
            self._tenure.note_changed(changed)

    def _take_over(self, partitions: list[TopicPartition], around: Surroundings) -> None:
        if self._tenure and self._tenure.can_go_on(partitions, around.member.committed(partitions)):
            self._tenure.go_on(partitions)
        elif partitions:
            self._resign()
            self._status.obstacle = "restoring the window"
            around.delivery.claim()
            config, accounts, _feed = self._rulebook.current
            self._tenure = Tenure(config, around)
            new_engine = partial(self._new_engine, config, accounts)
            self._tenure.restore(new_engine, partitions, around.member.committed(partitions))
        else:
            self._resign()
            log.info("standing by: another instance of the group owns the partitions")
        self._metrics.active.set(bool(partitions))
        self._status.obstacle = None

    def _resign(self) -> None:
        tenure, self._tenure = self._tenure, None
        if tenure:
            tenure.close()
        self._metrics.note_resigned()

    def _stay_halted(self, halt: HaltError) -> None:
        """Exiting would only bring a restart, and the same again."""
        self._status.obstacle = f"halted: {halt}"
        self._metrics.halted.labels(halt.reason).set(1)
        log.error("halted, and reading nothing more until a restart: %s", halt)
        while not self._status.stopping:
            self._status.beat()
            time.sleep(0.1)
