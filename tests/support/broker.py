"""A broker for one test: noida-db on loopback, or the cluster that RINGWATCH_TEST_KAFKA names."""

import os
import time
import uuid
from contextlib import closing, contextmanager, suppress

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError
from kafka.structs import TopicPartition

from benchmarks.broker import free_port, launch

CLUSTER = os.environ.get("RINGWATCH_TEST_KAFKA")


own_broker = pytest.mark.skipif(bool(CLUSTER), reason="it needs a broker of its own, not a shared cluster")


def eventually(condition, what="", seconds=60):
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain: {what() if callable(what) else what}"
        time.sleep(0.05)
    return value


class Broker:
    """Topics and groups get a prefix of their own, so that a shared cluster can be used."""

    def __init__(self, folder):
        self._folder, self._port, self._process = folder, free_port(), None
        self.address = CLUSTER or f"127.0.0.1:{self._port}"
        self._prefix = f"ringwatch-test-{uuid.uuid4().hex[:8]}-"

    def start(self):
        self._process = launch(self._port, self._folder)

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.wait()

    def name(self, short):
        return self._prefix + short

    def admin(self):
        return closing(KafkaAdminClient(bootstrap_servers=self.address))

    def producer(self, **options):
        return closing(KafkaProducer(bootstrap_servers=self.address, **options))

    def create(self, topic, partitions=1, **configs):
        layout = {"num_partitions": partitions, "replication_factor": 1, "configs": configs}
        with self.admin() as admin:
            admin.create_topics({self.name(topic): layout}, wait_for_metadata=True)

    def send(self, values, topic="in", partition=0, key=None):
        """Each value is a Transfer, bytes or None. `partition` may be a function of the value."""
        with self.producer(linger_ms=5, batch_size=1 << 17, max_request_size=1 << 26) as producer:
            futures = [
                producer.send(
                    self.name(topic),
                    value.json() if hasattr(value, "json") else value,
                    b"key" if value is None and key is None else key,
                    partition=partition(value) if callable(partition) else partition,
                )
                for value in values
            ]
            producer.flush()
        assert all(future.succeeded() for future in futures)

    def read(self, topic):
        """Every committed record that the topic has now."""
        options = {"auto_offset_reset": "earliest", "isolation_level": "read_committed"}
        with closing(KafkaConsumer(bootstrap_servers=self.address, **options)) as consumer:
            numbers = consumer.partitions_for_topic(self.name(topic)) or ()
            partitions = [TopicPartition(self.name(topic), number) for number in numbers]
            consumer.assign(partitions)
            records = []
            for partition, end in consumer.end_offsets(partitions).items():
                while consumer.position(partition) < end:
                    records += [record for own in consumer.poll(100, 10_000).values() for record in own]
            return records

    def committed(self, topic="in", partition=0):
        options = {"group_id": self.name("group"), "enable_auto_commit": False}
        with closing(KafkaConsumer(bootstrap_servers=self.address, **options)) as consumer:
            return consumer.committed(TopicPartition(self.name(topic), partition))

    def delete_topics(self):
        with suppress(KafkaError), self.admin() as admin:
            admin.delete_topics([topic for topic in admin.list_topics() if topic.startswith(self._prefix)])


@contextmanager
def start_broker(folder):
    broker = Broker(folder)
    try:
        if not CLUSTER:
            broker.start()
        yield broker
    finally:
        broker.delete_topics() if CLUSTER else broker.stop()
