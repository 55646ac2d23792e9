"""The service's peers: loops that do the least that any consumer must."""

import time
from typing import Any

import msgspec
from kafka import KafkaConsumer, KafkaProducer
from kafka.structs import TopicPartition


def reader(address: str, topic: str) -> KafkaConsumer:
    consumer = KafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest", max_poll_records=2048)
    consumer.assign([TopicPartition(topic, 0)])
    return consumer


def decoded(consumer: KafkaConsumer) -> list[Any]:
    return [msgspec.json.decode(record.value) for own in consumer.poll(100).values() for record in own]


def relay(address: str, topic: str, alerts: str) -> None:
    """Publish an alert for each record that is marked as closing a cycle, until killed."""
    consumer, producer = reader(address, topic), KafkaProducer(bootstrap_servers=address)
    while True:
        for record in decoded(consumer):
            if record["id"].startswith("closes"):
                producer.send(alerts, msgspec.json.encode({"transaction": record["id"]}))


def consuming_rate(address: str, topic: str, count: int) -> float:
    """Records a second, from the first that arrives."""
    consumer = reader(address, topic)
    while not (first := len(decoded(consumer))):
        pass
    started, done = time.perf_counter(), first
    while done < count:
        done += len(decoded(consumer))
    rate = (done - first) / (time.perf_counter() - started)
    consumer.close()
    return rate
