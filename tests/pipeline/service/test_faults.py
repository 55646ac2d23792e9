"""Seeded faults of brokers and instances, on three replicated nodes, while alerts are in flight."""

import os
import shutil
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from random import Random

import pytest
from kafka import KafkaProducer
from kafka.admin import ConfigResource
from kafka.errors import KafkaError

from deploy.local.cluster import Cluster
from pipeline.broker.kafka_python.internals import abandon
from tests.support.broker import DRIVERS, Broker, each_driver, eventually, needs_kafka
from tests.support.service import Service
from tests.support.streams import Transfer, alerts, settings

PARTITIONS = 3
RULE = {"max_hops": 4, "window": "120s", "distinct": "transactions", "max_cycles": "unlimited"}
INPUT = {"lateness": "30d"}  # The sender's retries put transactions far out of order.
SESSION_S = 6  # This is the shortest that a broker allows by default.


class Traffic(threading.Thread):
    """Sends 200 transactions a second until told to stop. What is not acknowledged is sent again."""

    def __init__(self, broker, seed):
        super().__init__(daemon=True)
        self._broker, self._random, self._producer = broker, Random(seed), None
        self.sent, self.finished = [], threading.Event()

    def run(self):
        while not self.finished.wait(0.05):
            numbers = range(len(self.sent), len(self.sent) + 10)
            batch = [Transfer(f"t{n}", *map(str, self._random.sample(range(70), 2)), n) for n in numbers]
            while not self._send(batch):
                time.sleep(0.2)
            self.sent += batch
        self._producer.close()

    def _send(self, batch):
        try:
            self._producer = self._producer or KafkaProducer(
                bootstrap_servers=self._broker.address, bootstrap_timeout_ms=2000, max_block_ms=2000
            )
            topic = self._broker.name("in")
            for future in [
                self._producer.send(topic, t.json(), partition=int(t.source) % PARTITIONS) for t in batch
            ]:
                future.get(timeout=3)
        except KafkaError:
            if self._producer:
                abandon(self._producer)
            self._producer = None
            return False
        return True


class Faults:
    """Each public method makes one fault, and undoes it."""

    def __init__(self, broker, services, folder, random):
        self._broker, self._services, self._folder, self._random = broker, services, folder, random

    def kill_the_owner(self):
        (owner := self._owner()).kill()
        owner.start()

    def stop_the_owner(self):
        (owner := self._owner()).stop()
        owner.start()

    def kill_the_owner_until_its_standby_takes_over(self):
        (owner := self._owner()).kill()
        self._owner()
        owner.start()

    def freeze_the_owner_until_its_standby_takes_over(self):
        (owner := self._owner()).freeze()
        self._owner(but=owner)
        time.sleep(self._random.random())
        owner.thaw()

    def kill_the_owner_during_a_snapshot(self):
        """As soon as the new manifest's draft is seen, which is after its segment has been appended to."""
        owner, deadline = self._owner(), time.monotonic() + 2
        draft = self._folder / owner.config["state_dir"] / "snapshot.json.new"
        while not draft.exists() and time.monotonic() < deadline:
            pass
        owner.kill()
        owner.start()

    def kill_the_owner_and_remove_its_state(self):
        (owner := self._owner()).kill()
        shutil.rmtree(self._folder / owner.config["state_dir"], ignore_errors=True)
        owner.start()

    def kill_a_broker(self):
        (node := self._node()).kill()
        time.sleep(self._random.choice([0, 0, 12]))  # After 9 s, its partitions get other leaders.
        node.start()

    def restart_a_broker(self):
        (node := self._node()).stop()
        node.start()

    def freeze_a_broker(self):
        (node := self._node()).freeze()
        time.sleep(self._random.choice([2, 7, 14]))
        node.thaw()

    def kill_the_owner_while_its_alerts_are_refused(self):
        """The alerts topic demands all three replicas, so with one gone only the input and commits flow."""
        owner, node = self._owner(), self._node()
        self._demand_replicas(3)
        node.stop()
        time.sleep(3)
        owner.kill()
        owner.start()
        node.start()
        self._demand_replicas(2)

    def _demand_replicas(self, count):
        def changed():
            topic = ConfigResource("TOPIC", self._broker.name("alerts"), {"min.insync.replicas": str(count)})
            with suppress(KafkaError), self._broker.admin() as admin:
                return admin.alter_configs([topic])

        eventually(changed)

    def _node(self):
        return self._random.choice(self._broker.cluster.nodes)

    def _owner(self, but=None):
        running = [each for each in self._services if each is not but and each.process.poll() is None]
        return eventually(
            lambda: next((s for s in running if s.get("/active")[0] == 200), None), self._logs, 120
        )

    def _logs(self):
        return "\n".join(f"{service.get('/readyz')}\n{service.log[-5000:]}" for service in self._services)

    def _await_alerts(self):
        """Every broker is in sync and the owner is publishing, so the next fault hits alerts in flight."""

        def in_sync():
            with suppress(KafkaError), self._broker.admin() as admin:
                partitions = [each for topic in admin.describe_topics() for each in topic["partitions"]]
                return all(len(partition["isr_nodes"]) == 3 for partition in partitions)

        def published():
            assert all(service.process.poll() is None for service in self._services), self._logs()
            return [service.metric("alerts_total") for service in self._services]

        eventually(in_sync, "the replicas", 120)
        before = published()
        eventually(
            lambda: any(now > then for now, then in zip(published(), before, strict=True)), self._logs, 120
        )


KINDS = [name for name in vars(Faults) if not name.startswith("_")]
SHORT_ROUND = [
    "kill_the_owner_and_remove_its_state",
    "kill_the_owner_while_its_alerts_are_refused",
    "kill_a_broker",
    "freeze_the_owner_until_its_standby_takes_over",
]
DELIVERIES = ["at-least-once", "exactly-once"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A node can say that it has started before the others have heard of it, so this waits for that too."""

    def knows_all(node):
        with suppress(KafkaError), Broker(f"127.0.0.1:{node.port}").admin() as admin:
            return len(admin.describe_cluster()["brokers"]) == 3

    with Cluster(tmp_path_factory.mktemp("kafka"), size=3) as running:
        eventually(lambda: all(map(knows_all, running.nodes)), "the brokers to know each other")
        yield running


def check_that_no_cycle_is_lost(cluster, folder, keys, kinds, seed):
    broker, random = Broker(cluster.address, cluster), Random(seed)
    broker.create("in", PARTITIONS)
    broker.create("alerts", PARTITIONS)
    config = settings(RULE, input=INPUT) | {"snapshot_interval": "1s"}
    keys |= {"client": {"session_timeout_ms": SESSION_S * 1000}}
    services = [Service(broker, folder, config | {"state_dir": name}, name, **keys) for name in "ab"]
    traffic, faults = Traffic(broker, seed), Faults(broker, services, folder, random)
    with ExitStack() as running:
        for service in services:
            running.enter_context(service)
        running.callback(traffic.finished.set)
        traffic.start()
        for kind in kinds:
            faults._await_alerts()
            time.sleep(random.random() / 2)
            print(time.strftime("%H:%M:%S"), kind)
            getattr(faults, kind)()
        faults._await_alerts()
        traffic.finished.set()
        traffic.join()
        ends = Counter(record.partition for record in broker.read("in"))
        eventually(
            lambda: all(broker.committed(partition=n) == end for n, end in ends.items()), faults._logs, 120
        )

    def cycles(found):
        return Counter(cycle["id"] for alert in found for cycle in alert["cycles"])

    expected, published = cycles(alerts(traffic.sent, RULE, input=INPUT)), cycles(services[0].alerts())
    print(f"{len(kinds)} faults, {len(traffic.sent)} transactions sent")
    print(f"{len(expected)} cycles, {published.total()} published")
    assert len(expected) > 20
    assert (len(expected.keys() - published.keys()), len(published.keys() - expected.keys())) == (0, 0)
    if keys["delivery"] == "exactly-once":
        assert published.total() == len(expected)


@needs_kafka
@pytest.mark.xdist_group("faults")
@pytest.mark.timeout(600)
@pytest.mark.parametrize(("delivery", "driver"), list(zip(DELIVERIES, DRIVERS, strict=True)))
def test_no_cycle_is_lost_in_a_short_round(cluster, tmp_path, delivery, driver):
    keys = {"delivery": delivery, "driver": driver, "standby": "warm"}
    check_that_no_cycle_is_lost(cluster, tmp_path, keys, SHORT_ROUND, delivery)


@needs_kafka
@pytest.mark.long
@pytest.mark.timeout(0)
@pytest.mark.parametrize("delivery", DELIVERIES)
@pytest.mark.parametrize("standby", ["cold", "warm"])
@each_driver
def test_no_cycle_is_lost_in_fifty_faults(cluster, tmp_path, delivery, standby, driver):
    seed = f"{delivery} {os.environ.get('RINGWATCH_SEED', '')}"
    kinds = KINDS * -(-int(os.environ.get("RINGWATCH_FAULTS", "50")) // len(KINDS))
    keys = {"delivery": delivery, "driver": driver, "standby": standby}
    check_that_no_cycle_is_lost(cluster, tmp_path, keys, Random(seed).sample(kinds, len(kinds)), seed)
