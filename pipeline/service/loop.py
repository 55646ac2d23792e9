"""The service's loop: connect, then stand by or own the partitions, until told to stop."""

import logging
import time
from contextlib import ExitStack, closing

from pipeline.broker.errors import BrokerError, PermissionDeniedError
from pipeline.broker.interface import Broker
from pipeline.common.errors import RunError
from pipeline.decoding.messages import schemas_for
from pipeline.engine.change import Change
from pipeline.engine.placement import NewEngine
from pipeline.service.context import ServiceContext
from pipeline.service.delivering.at_least_once import AtLeastOnce
from pipeline.service.delivering.delivery import DeliveryContext
from pipeline.service.delivering.exactly_once import ExactlyOnce
from pipeline.service.membership import Membership
from pipeline.service.monitor import Layout, TopicMonitor
from pipeline.service.questions import WaitingQuestions
from pipeline.service.reading.registry_watch import RegistryWatch
from pipeline.service.recovering.checkpoint import Committed
from pipeline.service.recovering.past import ArchiveError
from pipeline.service.recovering.recovery import recover
from pipeline.service.recovering.rereading import read_again
from pipeline.service.reloading.loaded_rules import LoadedRules
from pipeline.service.reloading.rule_reloader import RuleReloader
from pipeline.service.session import ActiveSession
from pipeline.service.standby import WarmStandby
from pipeline.service.status import HaltError, StartOverError, Status
from pipeline.settings.service import KafkaSettings
from pipeline.telemetry.logs import RATE_LIMITED
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

_PERMISSION_RETRY_S = 3


class Service:
    def __init__(
        self,
        kafka: KafkaSettings,
        broker: Broker,
        reloader: RuleReloader,
        new_engine: NewEngine,
        status: Status,
        metrics: Metrics,
        questions: WaitingQuestions | None = None,
    ) -> None:
        self._kafka, self._broker, self._reloader, self._new_engine = kafka, broker, reloader, new_engine
        self._status, self._metrics, self._questions = status, metrics, questions or WaitingQuestions()
        self._monitor = TopicMonitor(kafka, broker.admin(), status, metrics)
        self._registry = RegistryWatch(schemas_for(reloader.current.config), status, metrics)
        self._work: ActiveSession | WarmStandby | None = None
        """Whichever has the window, if there is one."""
        self._term = 0
        broker.throttle.on_delay = metrics.throttled.inc
        metrics.lag.set_function(self._lag)
        metrics.active.set_function(lambda: status.active)
        metrics.warm.set_function(lambda: status.warm)

    def run(self) -> None:
        """Return once asked to stop. It waits for a broker that is away, and raises RunError if refused."""
        with closing(self._monitor):
            while not self._status.stopping:
                try:
                    with ExitStack() as opened:
                        context = self._connect(opened)
                        opened.callback(self._resign, context)
                        self._serve(context)
                except HaltError as halt:
                    self._stay_halted(halt)
                except PermissionDeniedError as error:  # It has left the group, so that a standby can try.
                    self._status.report("permissions", str(error))
                    log.error("%s; waiting for it to be granted", error, extra=RATE_LIMITED)
                    self._status.pause(_PERMISSION_RETRY_S)
                except BrokerError as error:
                    raise RunError(f"Kafka: {error}") from None

    def _connect(self, opened: ExitStack) -> ServiceContext:
        """Join the group only once this instance could do the owner's work."""
        kafka, monitor, status, metrics = self._kafka, self._monitor, self._status, self._metrics
        status.report("loop", "connecting to the broker")
        monitor.current_layout()
        monitor.ask(lambda admin: admin.check_group_permissions())
        monitor.create_outputs()
        status.report("permissions", None)
        self._await_topics()
        while (feed := self._reloader.current.feed) and not feed.caught_up.is_set():
            status.report("loop", feed.problem or "reading the accounts topic")
            status.pause(0.05)
            if waiting := self._reloader.waiting:
                self._reloader.note_in_force(waiting)
        membership = opened.enter_context(closing(Membership(self._broker.member(), metrics)))
        exactly_once = kafka.delivery == "exactly-once"
        producer = opened.enter_context(closing(self._broker.producer(transactional=exactly_once)))
        delivery_class = ExactlyOnce if exactly_once else AtLeastOnce
        delivery = delivery_class(DeliveryContext(producer, membership, monitor, status, metrics))
        return ServiceContext(
            kafka,
            self._broker,
            self._new_engine,
            monitor,
            membership,
            delivery,
            self._registry,
            status,
            metrics,
            self._questions,
        )

    def _await_topics(self) -> Layout:
        while len((layout := self._monitor.current_layout()).topics) < len(set(self._kafka.topics)):
            self._status.pause(0.5)
        return layout

    def _serve(self, context: ServiceContext) -> None:
        try:
            while not self._status.stopping:
                try:
                    self._turn(context)
                except StartOverError as error:
                    log.warning(
                        "the window is given up, and work resumes from the committed offsets: %s", error
                    )
                    self._resign(context)
        except HaltError:
            self._settle()
            raise
        self._settle()

    def _turn(self, context: ServiceContext) -> None:
        status, membership = self._status, context.membership
        status.beat()
        self._monitor.raise_refusal()
        self._keep_rules_current(context)
        term, role, work = membership.term, membership.role(), self._work
        if role == "owner":
            if not isinstance(work, ActiveSession) or term != self._term:
                self._take_over(term, context)
            elif not status.active:
                self._be_active()
            else:
                work.step()
        elif isinstance(work, WarmStandby):
            work.step()
        elif role == "standby":
            self._stand_by(context)
        else:
            if status.active:
                log.warning("the group has not confirmed this instance as the owner, so it reads nothing")
            self._be_inactive("joining the group")
            membership.await_change()

    def _take_over(self, term: int, context: ServiceContext) -> None:
        work, self._term = self._work, term
        if isinstance(work, WarmStandby):
            with context.questions.answering_meanwhile(work.replica.lag):
                commits = context.delivery.take_over(term)
            work.catch_up(commits)
            replica = work.replica
        else:
            self._be_inactive("restoring the window")
            self._await_topics()
            if work:
                work.flush()
                if work.can_go_on(context.delivery.take_over(term)):
                    return
            self._resign(context)
            commits = context.delivery.take_over(term)
            replica = recover(
                self._reloader.current, context, self._await_topics(), commits, standing_by=False
            )
        replica.bookmarks.go_on_from(Committed(commits))
        self._work = ActiveSession(replica, context)
        log.info("searching with %s", replica.engine.arrangement)
        log.info("active, with %d transactions in the window", replica.engine.measure().transactions)

    def _stand_by(self, context: ServiceContext) -> None:
        if self._monitor.group_lag is not None or self._work:
            self._resign(context)
            log.info("standing by: another instance of the group owns the partitions")
        self._monitor.group_lag = None
        if self._kafka.standby == "warm":
            self._await_topics()
            commits = self._monitor.committed()
            replica = recover(
                self._reloader.current, context, self._await_topics(), commits, standing_by=True
            )
            self._work, self._status.warm = WarmStandby(replica, commits, context), True
        self._status.report("loop", None)
        if not self._work:
            context.membership.await_change()

    def _be_active(self) -> None:
        self._status.active, self._monitor.group_lag = True, None
        self._status.warm = False
        self._status.report("loop", None)

    def _be_inactive(self, why: str) -> None:
        self._status.report("loop", why)
        self._status.active, self._status.warm, self._monitor.group_lag = False, False, self._lag()

    def _resign(self, context: ServiceContext) -> None:
        self._be_inactive("restoring the window")
        work, self._work = self._work, None
        context.delivery.abandon()
        if work:
            work.replica.close()
        self._status.report("publishing", None)
        self._metrics.note_resigned()

    def _settle(self) -> None:
        if self._work and (self._status.active or self._status.warm):
            try:
                self._work.settle()
            except StartOverError as error:
                log.warning("the last offsets were not committed: %s", error)

    def _keep_rules_current(self, context: ServiceContext) -> None:
        work = self._work
        if (waiting := self._reloader.waiting) and self._is_ready_for(waiting):
            if work and (change := Change(work.replica.loaded.basis, waiting.config)).needs_from_the_topic:
                self._read_again(work, change, waiting, context)
            elif work:
                work.adopt(waiting)
            self._reloader.note_in_force(waiting)
        if (feed := self._reloader.current.feed) and (changed := feed.apply()) and self._work:
            self._work.note_changed(changed)

    def _is_ready_for(self, waiting: LoadedRules) -> bool:
        """An owner that the group has not confirmed could not publish what it has searched."""
        if isinstance(self._work, WarmStandby):
            return self._work.is_ready_for(waiting)
        return not self._work or self._status.active

    def _read_again(
        self, work: ActiveSession | WarmStandby, change: Change, waiting: LoadedRules, context: ServiceContext
    ) -> None:
        """Hold up the stream, and read from the topic what the new rules need of its past."""

        def between() -> None:
            self._status.pause(0)
            self._monitor.raise_refusal()

        work.settle()
        self._be_inactive("reading the window again from the topic, for the new rules")
        self._work = None
        try:
            replica = read_again(work.replica, change, waiting, context, between)
        except ArchiveError as error:
            self._reloader.refuse(waiting, str(error))
            raise StartOverError("it was being read again for rules that have been refused") from None
        if isinstance(work, WarmStandby):
            work.go_on_with(replica)
            self._work, self._status.warm, self._monitor.group_lag = work, True, None
            self._status.report("loop", None)
        else:
            self._work = ActiveSession(replica, context)
            self._be_active()

    def _lag(self) -> int:
        """A cold standby has no lag. An instance that should be reading, and is not, has the group's."""
        work = self._work
        return work.lag() if work else self._monitor.group_lag or 0

    def _stay_halted(self, halt: HaltError) -> None:
        """Exiting would only bring a restart, and the same again."""
        self._status.report("halt", f"halted: {halt}")
        self._metrics.halted.labels(halt.reason).set(1)
        log.error("halted, and reading nothing more until a restart: %s", halt)
        while not self._status.stopping:
            self._status.beat()
            time.sleep(0.1)
