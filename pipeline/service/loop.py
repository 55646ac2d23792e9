"""The service's loop: connect, then stand by or own the partitions, until told to stop."""

import logging
import time
from contextlib import ExitStack, closing
from functools import partial

from pipeline.broker.errors import BrokerError, PermissionDeniedError
from pipeline.broker.interface import Broker
from pipeline.common.errors import RunError
from pipeline.decoding.messages import schemas_for
from pipeline.engine.placement import NewEngine
from pipeline.service.delivering.at_least_once import AtLeastOnce
from pipeline.service.delivering.delivery import DeliveryContext
from pipeline.service.delivering.exactly_once import ExactlyOnce
from pipeline.service.membership import Membership
from pipeline.service.monitor import Layout, TopicMonitor
from pipeline.service.questions import WaitingQuestions
from pipeline.service.reading.registry_watch import RegistryWatch
from pipeline.service.reloading.rule_reloader import RuleReloader
from pipeline.service.session import ActiveSession, ServiceContext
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
        self._status, self._metrics, self._questions = status, metrics, questions
        self._monitor = TopicMonitor(kafka, broker.admin(), status, metrics)
        self._registry = RegistryWatch(schemas_for(reloader.current.config), status, metrics)
        self._session: ActiveSession | None = None
        self._term = 0
        metrics.lag.set_function(self._lag)
        metrics.active.set_function(lambda: status.active)

    def run(self) -> None:
        """Return once asked to stop. It waits for a broker that is away, and raises RunError if refused."""
        with closing(self._monitor):
            while not self._status.stopping:
                try:
                    with ExitStack() as opened:
                        context = self._connect(opened)
                        opened.callback(self._resign)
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
            self._reloader.apply_waiting(holding=False)
        membership = opened.enter_context(closing(Membership(self._broker.member(), metrics)))
        exactly_once = kafka.delivery == "exactly-once"
        producer = opened.enter_context(closing(self._broker.producer(transactional=exactly_once)))
        delivery_class = ExactlyOnce if exactly_once else AtLeastOnce
        delivery = delivery_class(DeliveryContext(producer, membership, monitor, status, metrics))
        opened.callback(delivery.abandon)
        return ServiceContext(
            kafka,
            self._broker,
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
                    self._resign()
        except HaltError:
            self._settle()
            raise
        self._settle()

    def _turn(self, context: ServiceContext) -> None:
        status, membership = self._status, context.membership
        status.beat()
        self._monitor.raise_refusal()
        self._keep_rules_current()
        term, role = membership.term, membership.role()
        if role == "owner":
            if not self._session or term != self._term:
                self._take_over(term, context)
            elif not status.active:
                self._be_active()
            else:
                self._session.step()
            return
        if role == "standby":
            self._stand_by()
        else:
            if status.active:
                log.warning("the group has not confirmed this instance as the owner, so it reads nothing")
            self._be_inactive("joining the group")
        membership.await_change()

    def _take_over(self, term: int, context: ServiceContext) -> None:
        self._be_inactive("restoring the window")
        self._term = term
        self._await_topics()
        if self._session:
            self._session.flush()
            if self._session.can_go_on(context.delivery.take_over(term)):
                return
        self._resign()
        commits = context.delivery.take_over(term)
        config, accounts, _feed = self._reloader.current
        session = ActiveSession(config, context)
        try:
            session.restore(partial(self._new_engine, config, accounts), self._await_topics(), commits)
        except BaseException:
            session.close()
            raise
        self._session = session

    def _be_active(self) -> None:
        self._status.active, self._monitor.group_lag = True, None
        self._status.report("loop", None)

    def _stand_by(self) -> None:
        if self._monitor.group_lag is not None or self._session:
            self._resign()
            log.info("standing by: another instance of the group owns the partitions")
        self._monitor.group_lag = None
        self._status.report("loop", None)

    def _be_inactive(self, why: str) -> None:
        self._status.active, self._monitor.group_lag = False, self._lag()
        self._status.report("loop", why)

    def _resign(self) -> None:
        self._be_inactive("restoring the window")
        session, self._session = self._session, None
        if session:
            session.close()
        self._status.report("publishing", None)
        self._metrics.note_resigned()

    def _settle(self) -> None:
        if self._session and self._status.active:
            try:
                self._session.settle()
            except StartOverError as error:
                log.warning("the last offsets were not committed: %s", error)

    def _keep_rules_current(self) -> None:
        reloaded = self._reloader.apply_waiting(holding=self._session is not None)
        config, accounts, feed = self._reloader.current
        if reloaded and self._session:
            self._session.adopt(config, accounts)
        if feed and (changed := feed.apply()) and self._session:
            self._session.note_changed(changed)

    def _lag(self) -> int:
        """A standby has no lag. An instance that should be reading, and is not, has the group's."""
        session = self._session
        return session.lag() if session else self._monitor.group_lag or 0

    def _stay_halted(self, halt: HaltError) -> None:
        """Exiting would only bring a restart, and the same again."""
        self._status.report("halt", f"halted: {halt}")
        self._metrics.halted.labels(halt.reason).set(1)
        log.error("halted, and reading nothing more until a restart: %s", halt)
        while not self._status.stopping:
            self._status.beat()
            time.sleep(0.1)
