"""The broker's interface in memory, for quick tests of the service's logic. It has one group."""

import itertools
import math
import threading
import time

from pipeline.broker.errors import BrokerError, PositionLostError, UnavailableError
from pipeline.broker.interface import POLL_RECORDS, Admin, Broker, Member, Producer, Reader
from pipeline.broker.types import GroupStatus, Message, Partition, Topic
from pipeline.common.headers import pack_headers
from pipeline.common.record import Record, Records


class MemoryBroker:
    """Tests use it as they use `support.broker.Broker`, and each instance of the service has a `Connection`.

    `faults` has, for the name of a step, the errors that it raises next. While `answering` is cleared,
    messages are neither stored nor acknowledged.
    """

    address = "memory:9092"

    def __init__(self):
        self.records, self.beginnings, self.commits, self.members, self.faults = {}, {}, {}, [], {}
        self.generation, self.claimant, self.lock = 0, None, threading.RLock()
        self.most_at_once = POLL_RECORDS
        """How many records of each partition a poll returns."""
        self.fetched = 0
        """How many records all polls have returned."""
        self.answering = threading.Event()
        self.answering.set()

    def name(self, short):
        return short

    def create(self, topic, partitions=1):
        with self.lock:
            for partition in (Partition(topic, number) for number in range(partitions)):
                self.records[partition], self.beginnings[partition] = [], 0

    def partitions(self, topic):
        with self.lock:
            return tuple(partition for partition in self.records if partition.topic == topic)

    def send(self, values, topic="in", partition=0, key=None):
        """Each value is a Transfer, bytes or None. `partition` may be a function of the value."""
        with self.lock:
            for value in values:
                message = Message(topic, key, value.json() if hasattr(value, "json") else value, [])
                self.append(message, partition(value) if callable(partition) else partition)

    def append(self, message, partition=0):
        with self.lock:
            own, now_ms = self.records[Partition(message.topic, partition)], int(time.time() * 1000)
            own.append(
                Record(
                    message.topic, partition, len(own), now_ms, *message[1:3], pack_headers(message.headers)
                )
            )

    def read(self, topic):
        with self.lock:
            return [record for each in self.partitions(topic) for record in self.records[each]]

    def delete_records(self, before, topic="in", partition=0):
        self.beginnings[Partition(topic, partition)] = before

    def committed(self, topic="in", partition=0):
        commit = self.commits.get(Partition(topic, partition))
        return commit and commit.offset

    def all_is_committed(self):
        return all((self.committed(*each) or 0) == len(self.records[each]) for each in self.partitions("in"))


class Connection(Broker):
    """Once it is `cut`, nothing that its clients do has any effect."""

    def __init__(self, broker):
        self.broker, self.is_cut = broker, False

    def admin(self):
        return _Admin(self)

    def reader(self):
        return _Reader(self)

    def producer(self, *, transactional=False):
        return _Producer(self, transactional)

    def member(self):
        return _Member(self)

    def cut(self):
        with self.broker.lock:
            self.is_cut = True


class _Client:
    def __init__(self, connection):
        self._connection, self._broker = connection, connection.broker

    def _maybe_fail(self, step):
        if self._connection.is_cut:
            raise UnavailableError("the connection is cut")
        if self._broker.faults.get(step):
            raise self._broker.faults[step].pop(0)

    def close(self):
        pass


class _Admin(_Client, Admin):
    def topics(self, needs):
        return {name: Topic(name, own) for name in needs if (own := self._broker.partitions(name))}

    def create_topic(self, name):
        with self._broker.lock:
            if is_new := not self._broker.partitions(name):
                self._broker.create(name)
        return is_new

    def check_group_permissions(self):
        self._maybe_fail("permissions")

    def beginnings(self, partitions):
        return {partition: self._broker.beginnings[partition] for partition in partitions}

    def ends(self, partitions):
        with self._broker.lock:
            return {partition: len(self._broker.records[partition]) for partition in partitions}

    def offsets_at(self, partitions, time_ms):
        later = {p: [r for r in self._broker.records[p] if r.timestamp >= time_ms] for p in partitions}
        return {partition: records[0].offset for partition, records in later.items() if records}

    def committed(self, partitions):
        with self._broker.lock:
            return {each: commit for each, commit in self._broker.commits.items() if each in partitions}


class _Reader(_Client, Reader):
    def poll(self, paused=frozenset(), wait_s=0.002):
        broker, polled = self._broker, []
        self._maybe_fail("fetch")
        with broker.lock:
            wanted = {each: at for each, at in self.positions.items() if each not in paused}
            for partition, at in wanted.items():
                if not broker.beginnings[partition] <= at <= len(broker.records[partition]):
                    raise PositionLostError(partition)
            for partition, at in wanted.items():
                if new := broker.records[partition][at : at + broker.most_at_once]:
                    polled, self.positions[partition] = polled + new, at + len(new)
                    broker.fetched += len(new)
        time.sleep(0 if polled else min(wait_s, 0.002))
        return Records.of(polled)


class _Producer(_Client, Producer):
    def __init__(self, connection, transactional):
        super().__init__(connection)
        self._transactional = transactional
        self.reset()

    def connect(self):
        pass

    def send(self, messages):
        return list(map(self._send, messages))

    def _send(self, message):
        try:
            self._maybe_fail("send")
        except BrokerError as error:
            self._failure = error
        if not self._failure:
            self._unanswered.append(message)
        return self._failure or message

    def has_results(self, receipts):
        if self._broker.answering.is_set() and not self._connection.is_cut:
            for message in self._unanswered:
                (self._uncommitted.append if self._transactional else self._broker.append)(message)
            self._unanswered = []
        return not any(receipt is message for receipt in receipts[-1:] for message in self._unanswered)

    def results(self, receipts, keep_waiting):
        while not self.has_results(receipts):
            keep_waiting()
            time.sleep(0.002)
        return [receipt if isinstance(receipt, BrokerError) else None for receipt in receipts]

    def reset(self):
        self._unanswered, self._uncommitted, self._failure = [], [], None

    def claim(self, keep_waiting):
        self._maybe_fail("claim")
        self._broker.claimant = self

    def begin(self):
        self.reset()

    def commit(self, commits, standing, keep_waiting):
        broker = self._broker
        with broker.lock:
            self._maybe_fail("before commit")
            if broker.claimant is not self or standing.generation != broker.generation:
                raise UnavailableError("the producer is fenced off")
            for message in self._uncommitted:
                broker.append(message)
            broker.commits.update(commits)
            self._maybe_fail("after commit")


class _Member(_Client, Member):
    _numbers = itertools.count()
    _id = None

    def poll(self):
        broker = self._broker
        with broker.lock:
            if self not in broker.members:
                broker.members.append(self)
                self._id, broker.generation = f"member-{next(self._numbers)}", broker.generation + 1
            return GroupStatus(self._id, broker.generation, broker.members[0] is self, math.inf)

    def commit(self, commits):
        with self._broker.lock:
            self._maybe_fail("before commit")
            self._broker.commits.update(commits)

    def close(self):
        with self._broker.lock:
            if self in self._broker.members:
                self._broker.members.remove(self)
                self._broker.generation += 1
