"""The parts of the service that outlast a session and its window."""

from typing import NamedTuple

from pipeline.broker.interface import Broker
from pipeline.engine.placement import NewEngine
from pipeline.service.delivering.delivery import Delivery
from pipeline.service.membership import Membership
from pipeline.service.monitor import TopicMonitor
from pipeline.service.questions import WaitingQuestions
from pipeline.service.reading.registry_watch import RegistryWatch
from pipeline.service.status import Status
from pipeline.settings.service import KafkaSettings
from pipeline.telemetry.metrics import Metrics


class ServiceContext(NamedTuple):
    kafka: KafkaSettings
    broker: Broker
    new_engine: NewEngine
    monitor: TopicMonitor
    membership: Membership
    delivery: Delivery
    registry: RegistryWatch
    status: Status
    metrics: Metrics
    questions: WaitingQuestions
