"""The service's peer: a loop that does the least that any consumer must, on either client."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import get_context

import confluent_kafka
import kafka
import msgspec

from benchmarks.running import PARTITIONS, Topics


def _alert_for(value: bytes) -> bytes | None:
    """A record says itself whether it closes a ring, so the relay needs no graph."""
    record = msgspec.json.decode(value)
    return msgspec.json.encode({"transaction": record["id"]}) if record["closes"] else None


def _on_kafka_python(topics: Topics) -> None:
    # Without a backoff, since the client otherwise stalls for that long now and then; see `internals.fetch`.
    options = {"auto_offset_reset": "earliest", "max_poll_records": 2048, "retry_backoff_ms": 0}
    consumer = kafka.KafkaConsumer(bootstrap_servers=topics.address, metrics_enabled=False, **options)
    consumer.assign([kafka.TopicPartition(topics.input, number) for number in range(PARTITIONS)])
    producer = kafka.KafkaProducer(bootstrap_servers=topics.address, metrics_enabled=False, acks="all")
    gc.freeze()
    while True:
        for records in consumer.poll(100).values():
            for record in records:
                if alert := _alert_for(record.value):
                    producer.send(topics.alerts, alert)


def _on_librdkafka(topics: Topics) -> None:
    shared = {"bootstrap.servers": topics.address, "socket.nagle.disable": True}
    consumer = confluent_kafka.Consumer(shared | {"group.id": "relay", "enable.auto.commit": False})
    consumer.assign([confluent_kafka.TopicPartition(topics.input, number, 0) for number in range(PARTITIONS)])
    producer = confluent_kafka.Producer(shared | {"linger.ms": 0, "enable.idempotence": True})
    gc.freeze()
    while True:
        if (first := consumer.poll(0.1)) is not None:
            for message in (first, *consumer.consume(2048, 0)):
                if alert := _alert_for(message.value() or b""):
                    producer.produce(topics.alerts, alert)
        producer.poll(0)


_RELAYS: dict[str, Callable[[Topics], None]] = {
    "kafka-python": _on_kafka_python,
    "librdkafka": _on_librdkafka,
}


@contextmanager
def running_relay(driver: str, topics: Topics) -> Iterator[None]:
    process = get_context("spawn").Process(target=_RELAYS[driver], args=(topics,), daemon=True)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()
