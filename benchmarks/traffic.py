"""A sender and a reader of alerts that cost little, since they share the machine with what they measure."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from multiprocessing import get_context
from typing import NamedTuple

import msgspec
import numpy as np
from confluent_kafka import Consumer, Producer, TopicPartition

from benchmarks.measure import require
from benchmarks.running import ACCOUNTS, PARTITIONS, Topics
from graphstore.runtime.memory import Array

_RECORD = b'{"id":"t%d","source":"acct%08d","target":"acct%08d","time":%.3f,"amount":%.2f,"closes":%d}'
_TICK_S, _LINGER_MS = 0.004, 0.5
"""The sender wakes this often, and sends what is due in one request for each partition. With a request for
each record, the broker would need both cores."""
_HEAD_START_S = 2.5
"""The time that the sender's process has for starting."""
_GRACE_S = 30


class Schedule(NamedTuple):
    """Random payments at a fixed rate. One in `every` goes back along the one before, and closes a ring."""

    total: int
    rate: float
    every: int = 5
    start_s: float = 0

    def starting_soon(self) -> "Schedule":
        return self._replace(start_s=time.time() + _HEAD_START_S + self.total * 2e-6)

    def due_s(self, numbers: Array) -> Array:
        return self.start_s + numbers / self.rate

    def records(self) -> list[tuple[bytes, int]]:
        """Return each record with its partition. The two halves of a ring share one, to keep their order."""
        random, numbers = np.random.default_rng([self.total, self.every]), np.arange(self.total)
        sources = random.integers(ACCOUNTS, size=self.total)
        targets = (sources + random.integers(1, ACCOUNTS, size=self.total)) % ACCOUNTS
        closes = numbers % self.every == self.every - 1
        before = np.flatnonzero(closes) - 1
        sources[closes], targets[closes] = targets[before], sources[before]
        columns = numbers, sources, targets, self.due_s(numbers), random.lognormal(4, 1.5, self.total), closes
        values = (_RECORD % row for row in zip(*(column.tolist() for column in columns), strict=True))
        return list(zip(values, ((sources + targets) % PARTITIONS).tolist(), strict=True))


def send_at_once(topics: Topics, schedule: Schedule, dressed: Callable[[bytes], bytes] = bytes) -> None:
    unbounded = {"queue.buffering.max.messages": 0, "queue.buffering.max.kbytes": 2**31 - 1}
    producer = Producer(unbounded | {"bootstrap.servers": topics.address})
    for value, partition in schedule.records():
        producer.produce(topics.input, dressed(value), partition=partition)
    require(producer.flush(120) == 0, "the backlog was not sent")


def send_on_time(topics: Topics, schedule: Schedule) -> None:
    """Each record has the time at which it was due as its timestamp, so that a late sender hides nothing."""
    options = {"linger.ms": _LINGER_MS, "socket.nagle.disable": True, "queue.buffering.max.messages": 0}
    producer = Producer(options | {"bootstrap.servers": topics.address})
    producer.list_topics(topics.input, 10)
    due = zip(schedule.records(), schedule.due_s(np.arange(schedule.total)).tolist(), strict=True)
    for (value, partition), due_s in due:
        if (early_s := due_s - time.time()) > 0:
            producer.poll(0)
            time.sleep(max(early_s, _TICK_S))
        producer.produce(topics.input, value, partition=partition, timestamp=round(due_s * 1000))
    producer.flush(_GRACE_S)


class _Alert(msgspec.Struct):
    transaction: str


class AlertReader:
    """Reads a topic of alerts from its beginning."""

    def __init__(self, topics: Topics) -> None:
        self._consumer = Consumer(
            {"bootstrap.servers": topics.address, "group.id": "reader", "enable.auto.commit": False}
        )
        self._consumer.assign([TopicPartition(topics.alerts, 0, 0)])
        self._decoder = msgspec.json.Decoder(_Alert)

    def values(self) -> list[bytes]:
        """Return the new alerts as they were published. This waits a moment for the first."""
        if (first := self._consumer.poll(0.1)) is None:
            return []
        for message in (messages := [first, *self._consumer.consume(1000, 0)]):
            require(message.error() is None, f"the alerts cannot be read: {message.error()}")
        return [message.value() or b"" for message in messages]

    def poll(self) -> Iterator[tuple[int, float]]:
        """Yield the number of each new alert's transaction, and the time at which the alert came."""
        values, now_s = self.values(), time.time()
        return ((int(self._decoder.decode(value).transaction[1:]), now_s) for value in values)

    def close(self) -> None:
        self._consumer.close()


class Latencies(NamedTuple):
    """For each alert, when its transaction was due since the first, and how long the alert then took."""

    due_s: Array
    seconds: Array


def measure_latencies(topics: Topics, schedule: Schedule, meanwhile: Callable[[], None]) -> Latencies:
    """Send from another process, and read here until every ring has had its alert."""
    schedule = schedule if schedule.start_s else schedule.starting_soon()
    sender = get_context("spawn").Process(target=send_on_time, args=(topics, schedule), daemon=True)
    deadline = schedule.start_s + schedule.total / schedule.rate + _GRACE_S
    came_s, missing = np.zeros(schedule.total), schedule.total // schedule.every
    with closing(AlertReader(topics)) as reader:
        sender.start()
        while missing:
            require(time.time() < deadline, f"{missing} alerts never came")
            meanwhile()
            for number, now_s in reader.poll():
                missing -= number % schedule.every == schedule.every - 1 and not came_s[number]
                came_s[number] = now_s
    sender.join()
    numbers = np.flatnonzero(came_s)
    return Latencies(numbers / schedule.rate, came_s[numbers] - schedule.due_s(numbers))
