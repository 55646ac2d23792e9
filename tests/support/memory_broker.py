"""The broker's interface in memory, for quick tests of the service's logic. It has one group."""

import itertools
import math
import threading
import time

from pipeline.broker.errors import BrokerError, PositionLostError, UnavailableError
from pipeline.broker.interface import Admin, Broker, Member, Producer, Reader
from pipeline.broker.types import GroupStatus, Partition, Topic
from pipeline.common.record import Record


class MemoryBroker(Broker):
    """Each topic has one partition. `faults` has, for the name of a step, the errors that it raises next.

    While `answering` is cleared, messages are neither stored nor acknowledged.
    """

    def __init__(self):
        self.records, self.commits, self.members, self.faults = {}, {}, [], {}
        self.generation, self.claimant, self.lock = 0, None, threading.RLock()
        self.answering = threading.Event()
        self.answering.set()

    def admin(self):
        return _Admin(self)

    def reader(self):
        return _Reader(self)

    def producer(self, *, transactional=False):
        return _Producer(self, transactional)

    def member(self):
        return _Member(self)

    def append(self, message):
        with self.lock:
            own = self.records[message.topic]
            own.append(Record(message.topic, 0, len(own), int(time.time() * 1000), *message[1:3]))

    def maybe_fail(self, step):
        if self.faults.get(step):
            raise self.faults[step].pop(0)


class _Client:
    def __init__(self, broker):
        self._broker = broker

    def close(self):
        pass


class _Admin(_Client, Admin):
    def topics(self, needs):
        return {name: Topic(name, (Partition(name, 0),)) for name in needs if name in self._broker.records}

    def create_topic(self, name):
        return self._broker.records.setdefault(name, new := []) is new

    def check_group_permissions(self):
        self._broker.maybe_fail("permissions")

    def beginnings(self, partitions):
        return dict.fromkeys(partitions, 0)

    def ends(self, partitions):
        return {partition: len(self._broker.records[partition.topic]) for partition in partitions}

    def offsets_at(self, partitions, time_ms):
        later = {p: [r for r in self._broker.records[p.topic] if r.timestamp >= time_ms] for p in partitions}
        return {partition: records[0].offset for partition, records in later.items() if records}

    def committed(self, partitions):
        return {each: commit for each, commit in self._broker.commits.items() if each in partitions}


class _Reader(_Client, Reader):
    def poll(self, paused=frozenset(), wait_s=0.005):
        self._broker.maybe_fail("fetch")
        polled = {}
        for partition in self.positions.keys() - paused:
            records, at = self._broker.records[partition.topic], self.positions[partition]
            if at > len(records):
                raise PositionLostError(partition)
            if new := records[at:]:
                polled[partition], self.positions[partition] = new, at + len(new)
        time.sleep(0 if polled else min(wait_s, 0.005))
        return polled


class _Producer(_Client, Producer):
    def __init__(self, broker, transactional):
        self._broker, self._transactional = broker, transactional
        self.reset()

    def connect(self):
        pass

    def send(self, message):
        try:
            self._broker.maybe_fail("send")
        except BrokerError as error:
            self._failure = error
        if not self._failure:
            self._unanswered.append(message)
        return self._failure or message

    def has_results(self, receipts):
        if self._broker.answering.is_set():
            for message in self._unanswered:
                (self._uncommitted.append if self._transactional else self._broker.append)(message)
            self._unanswered = []
        return not any(receipt is message for receipt in receipts[-1:] for message in self._unanswered)

    def results(self, receipts, keep_waiting):
        while not self.has_results(receipts):
            keep_waiting()
            self._broker.answering.wait(0.01)
        return [receipt if isinstance(receipt, BrokerError) else None for receipt in receipts]

    def reset(self):
        self._unanswered, self._uncommitted, self._failure = [], [], None

    def claim(self, keep_waiting):
        self._broker.claimant = self

    def begin(self):
        self.reset()

    def commit(self, commits, standing, keep_waiting):
        broker = self._broker
        with broker.lock:
            broker.maybe_fail("before commit")
            if broker.claimant is not self or standing.generation != broker.generation:
                raise UnavailableError("the producer is fenced off")
            for message in self._uncommitted:
                broker.append(message)
            broker.commits.update(commits)
            broker.maybe_fail("after commit")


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
        self._broker.maybe_fail("before commit")
        self._broker.commits.update(commits)

    def close(self):
        with self._broker.lock:
            if self in self._broker.members:
                self._broker.members.remove(self)
                self._broker.generation += 1
