"""One instance owns the partitions at a time, and a standby takes over when it is gone."""

import pytest

from tests.support.broker import eventually, needs_kafka
from tests.support.commands import sabotaged
from tests.support.service import Service
from tests.support.streams import Transfer, alerts, stream

pytestmark = needs_kafka

AB, BC, CA = stream("AB BC CA")


def test_an_owner_that_is_stopped_hands_over_without_waiting_for_its_session(broker, tmp_path):
    broker.create("in")
    broker.send([AB, BC])
    endless = {"session_timeout_ms": 300_000}
    with Service(broker, tmp_path, client=endless) as owner:
        owner.processed(2)
        with Service(broker, tmp_path, instance="two", client=endless) as standby:
            assert standby.ready().get("/active") == (503, "standing by\n")
            assert (owner.get("/active"), owner.metric("restores_total")) == ((200, "ok\n"), 1)
            assert (standby.metric("lag_records"), standby.metric("memory_used_bytes") > 0) == (0, True)
            owner.stop()
            broker.send([CA])
            standby.active().processed(1)
    assert standby.alerts() == alerts([AB, BC, CA])


def test_a_standby_warns_if_the_owner_does_not_read_its_topic(broker, tmp_path):
    for topic in ("in", "other"):
        broker.create(topic)
    with Service(broker, tmp_path) as owner:
        owner.active()
        with Service(broker, tmp_path, instance="two", topic=broker.name("other")) as second:
            second.logged(f"no instance reads {broker.name('other')}, since the group's owner reads only ")
        assert "no instance reads" not in owner.log


@pytest.mark.parametrize("delivery", [pytest.param("at-least-once", marks=pytest.mark.long), "exactly-once"])
def test_a_frozen_owner_that_wakes_stands_by_and_publishes_nothing(broker, tmp_path, delivery):
    broker.create("in")
    broker.send([AB, BC])
    keys = {"delivery": delivery, "client": {"session_timeout_ms": 6000}}
    with Service(broker, tmp_path, instance="a", **keys) as first:
        first.wait(lambda: broker.committed() == 2)
        with Service(broker, tmp_path, instance="b", **keys) as second:
            second.ready()
            first.freeze()
            second.active()
            broker.send([CA])
            second.processed(1)
            first.thaw()
            first.wait(lambda: first.get("/active") == (503, "standing by\n"))
            broker.send([Transfer("t4", "B", "A", 4)])
            second.processed(2)
            assert (first.metric("transactions_total"), second.metric("restores_total")) == (2, 1)
    assert [alert["transaction"] for alert in second.alerts()] == ["t3", "t4"]


def test_an_owner_whose_session_ended_keeps_its_window_if_nobody_took_over(broker, tmp_path):
    def members():
        with broker.admin() as admin:
            return admin.describe_groups([broker.name("group")])[broker.name("group")]["members"]

    broker.create("in")
    broker.send([AB, BC])
    with Service(broker, tmp_path, delivery="exactly-once", client={"session_timeout_ms": 6000}) as service:
        service.processed(2)
        service.freeze()
        eventually(lambda: not members())
        service.thaw()
        broker.send([CA])
        service.processed(3)
        assert service.metric("restores_total") == 1
    assert service.alerts() == alerts([AB, BC, CA])


def test_a_standby_that_comes_and_goes_does_not_disturb_a_long_restore(broker, tmp_path):
    hold_up = f"""
import os, sys, time
from pipeline.engine.local import LocalEngine
insert = LocalEngine.insert
def slowly(self, batch):
    print("inserting", file=sys.stderr, flush=True)
    while not os.path.exists({str(tmp_path / "go")!r}):
        time.sleep(0.05)
    insert(self, batch)
LocalEngine.insert = slowly"""
    broker.create("in")
    broker.send([AB, BC])
    with Service(broker, tmp_path) as first:
        first.wait(lambda: broker.committed() == 2)
    with Service(broker, tmp_path, command=sabotaged(hold_up)) as owner:
        owner.logged("inserting")
        with Service(broker, tmp_path, instance="two") as standby:
            standby.ready().stop()
        (tmp_path / "go").touch()
        broker.send([CA])
        owner.processed(1)
    assert (owner.log.count("inserting"), owner.alerts()) == (1, alerts([AB, BC, CA]))


def test_two_instances_with_one_name_do_not_both_go_on(broker, tmp_path):
    broker.create("in")
    (tmp_path / "other").mkdir()
    with Service(broker, tmp_path) as one, Service(broker, tmp_path / "other") as other:
        ended = eventually(lambda: [each for each in (one, other) if each.process.poll() is not None])
        assert ended[0].process.returncode == 1
        assert "give each instance its own kafka.instance" in ended[0].log.splitlines()[-1]
