"""The service's peer: a loop that does the least that any consumer must, on librdkafka."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import get_context

import confluent_kafka
import msgspec

from benchmarks.running import PARTITIONS, Topics


def _alert_for(value: bytes) -> bytes | None:
    """A record says itself whether it closes a ring, so the relay needs no graph."""
    record = msgspec.json.decode(value)
    return msgspec.json.encode({"transaction": record["id"]}) if record["closes"] else None


def _relay(topics: Topics) -> None:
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


@contextmanager
def running_relay(topics: Topics) -> Iterator[None]:
    process = get_context("spawn").Process(target=_relay, args=(topics,), daemon=True)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()
