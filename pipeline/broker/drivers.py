"""Choosing the Kafka client that `kafka.driver` names."""

from pipeline.broker.interface import Broker
from pipeline.broker.kafka_python import KafkaPythonBroker
from pipeline.settings.service import KafkaSettings


def broker_for(settings: KafkaSettings) -> Broker:
    if settings.driver == "librdkafka":
        from pipeline.broker.librdkafka import LibrdkafkaBroker  # It comes with an extra.

        return LibrdkafkaBroker(settings)
    return KafkaPythonBroker(settings)
