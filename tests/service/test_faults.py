"""Seeded faults against a flowing stream. RINGWATCH_FAULTS says how many each test makes."""

import os
import shutil
import signal
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from random import Random

import pytest
from kafka.admin import MemberToRemove
from kafka.errors import UnknownMemberIdError

from tests.support.broker import eventually, own_broker
from tests.support.service import Service
from tests.support.streams import Transfer, alerts, settings

FAULTS = int(os.environ.get("RINGWATCH_FAULTS", "6"))
PARTITIONS = 3
RULE = {"max_hops": 4, "window": "120s", "distinct": "transactions", "max_cycles": "unlimited"}
INPUT = {"lateness": "600s"}


class Traffic(threading.Thread):
    """Sends until told to stop, but not while `paused` is held."""

    def __init__(self, broker, seed):
        super().__init__(daemon=True)
        self._broker, self._random = broker, Random(seed)
        self.sent, self.paused, self.finished = [], threading.Lock(), threading.Event()

    def run(self):
        while not self.finished.wait(0.1):
            with self.paused:
                numbers = range(len(self.sent), len(self.sent) + 40)
                batch = [Transfer(f"t{n}", *map(str, self._random.sample(range(70), 2)), n) for n in numbers]
                self._broker.send(batch, partition=lambda transfer: int(transfer.source) % PARTITIONS)
                self.sent += batch


class Faults:
    def __init__(self, broker, traffic, services, folder, random):
        self._broker, self._traffic, self._services = broker, traffic, services
        self._folder, self._random = folder, random

    def _running(self):
        return [service for service in self._services if service.process]

    def _active(self):
        running = self._running()
        return eventually(
            lambda: next((service for service in running if service.metric("active")), None),
            lambda: [(service.get("/readyz"), service.log[-2000:]) for service in running],
        )

    def _signal_all(self, number):
        for service in self._running():
            service.process.send_signal(number)

    def kill(self):
        (service := self._active()).kill()
        service.start()

    def terminate(self):
        (service := self._active()).stop()
        service.start()

    def kill_mid_snapshot(self):
        """As soon as the new manifest's draft is seen, which is after its segment has been appended to."""
        service = self._active()
        draft, deadline = (
            self._folder / service.config["state_dir"] / "snapshot.json.new",
            time.monotonic() + 2,
        )
        while not draft.exists() and time.monotonic() < deadline:
            pass
        service.kill()
        service.start()

    def remove_the_state(self):
        (service := self._active()).kill()
        shutil.rmtree(self._folder / service.config["state_dir"], ignore_errors=True)
        service.start()

    def restart_the_broker(self):
        """This broker saves its data once, at SIGTERM, and loses what it acknowledges after that.

        So its clients are frozen until it is gone. It also forgets its transactions: it drops the records
        of an open one yet reports the commit as done, and no longer fences the producer off. So under
        exactly-once, no producer may outlive it.
        """
        with self._traffic.paused:
            self._signal_all(signal.SIGSTOP)
            time.sleep(0.2)
            self._broker.stop()
            for service in self._running():
                if service.config["kafka"]["delivery"] == "exactly-once":
                    service.kill()
                    service.start()
            self._signal_all(signal.SIGCONT)
            time.sleep(self._random.random())
            self._broker.start()

    def add_or_swap_an_instance(self):
        """The second joins. After that, the active one leaves the group, and comes back once replaced."""
        if not (second := self._services[1]).process:
            second.start()
            return
        (service := self._active()).kill()
        # A broker that was just restarted has forgotten the member already.
        with self._broker.admin() as admin, suppress(UnknownMemberIdError):
            member = MemberToRemove(group_instance_id=service.config["kafka"]["instance"])
            admin.remove_group_members(self._broker.name("group"), [member])
        self._active()
        service.start()


@own_broker
@pytest.mark.timeout(120 + 30 * FAULTS)
@pytest.mark.parametrize("delivery", ["at-least-once", "exactly-once"])
def test_no_cycle_is_lost(broker, tmp_path, delivery):
    random, traffic = Random(delivery), Traffic(broker, 1)
    broker.create("in", PARTITIONS)
    config = settings(RULE, input=INPUT) | {"snapshot_interval": "100ms"}
    services = [
        Service(broker, tmp_path, config | {"state_dir": name}, name, delivery=delivery) for name in "ab"
    ]
    faults = Faults(broker, traffic, services, tmp_path, random)
    kinds = [getattr(faults, name) for name in vars(Faults) if not name.startswith("_")]
    with ExitStack() as running:
        running.callback(lambda: [service.kill() for service in services if service.process])
        running.callback(traffic.finished.set)
        services[0].start()
        traffic.start()
        for number in range(FAULTS):
            time.sleep(random.random())
            if number % len(kinds) == 0:
                random.shuffle(kinds)
            kinds[number % len(kinds)]()
        traffic.finished.set()
        traffic.join()
        eventually(
            lambda: sum(broker.committed(partition=n) or 0 for n in range(PARTITIONS)) == len(traffic.sent),
            lambda: "\n".join(service.log for service in services if service.process),
        )

    def cycles(found):
        return Counter(cycle["id"] for alert in found for cycle in alert["cycles"])

    expected, published = cycles(alerts(traffic.sent, RULE, input=INPUT)), cycles(services[0].alerts())
    print(f"{FAULTS} faults, {len(traffic.sent)} sent, {len(expected)} cycles, {published.total()} published")
    assert published.keys() == expected.keys()
    assert len(expected) > 20
    if delivery == "exactly-once":
        assert published == expected
