"""A warm standby has the owner's window and cooldowns, and never silences a ring that raised no alert."""

import json
from contextlib import contextmanager

import pytest

from pipeline.broker.types import Partition
from pipeline.service import standby as standby_module
from tests.support.memory_service import MemoryService
from tests.support.streams import Transfer, settings, stream

QUIET = {"cooldown": "1d"}
PROMPT = {"lateness": "0s"}


@pytest.fixture
def instance(memory_broker, tmp_path):
    memory_broker.create("in")

    def make(name, *rules, **sections):
        config = settings(*rules or [QUIET], input=PROMPT) | sections
        return MemoryService(memory_broker, tmp_path, config, name, standby="warm")

    return make


@contextmanager
def pair(owner, standby):
    with owner:
        owner.active().wait(lambda: owner.broker.commits)
        with standby:
            yield owner, standby.ready()


def send(owner, transfers):
    owner.broker.send(stream(transfers) if isinstance(transfers, str) else transfers)
    owner.wait(owner.broker.all_is_committed)


def times_of(alerts):
    return [int(alert["time"][-3:-1]) for alert in alerts]


def test_it_takes_over_with_the_window_and_the_cooldowns_and_reads_nothing_again(instance, memory_broker):
    with pair(instance("a"), instance("b")) as (owner, standby):
        send(owner, "AB@1 BA@2 CD@3")
        standby.wait(lambda: standby.metric("graph_transactions") == 3)
        assert [standby.metric(name) for name in ("warm_standby", "active", "alerts_total")] == [1, 0, 0]
        assert (standby.get("/readyz")[0], standby.get("/active")) == (200, (503, "standing by\n"))
        owner.stop()
        send(standby, "BA@4 DC@5")
        assert (standby.metric("restores_total"), standby.metric("warm_standby")) == (1, 0)
    assert (times_of(standby.alerts()), memory_broker.fetched) == ([2, 5], 3 + 3 + 2)
    assert "lost" not in standby.log


def test_it_goes_no_further_than_the_commits(instance, memory_broker):
    """Otherwise it would begin the cooldown of an alert that the broker never got."""
    with pair(instance("a"), instance("b")) as (owner, standby):
        send(owner, "AB@1")
        memory_broker.answering.clear()
        memory_broker.send(stream("BA@2"))
        owner.wait(lambda: owner.metric("processing_seconds_count") == 2)
        standby.wait(lambda: (standby.metric("graph_transactions"), standby.metric("lag_records")) == (1, 1))
        owner.kill()
        memory_broker.answering.set()
        standby.processed(1)
    assert times_of(standby.alerts()) == [2]


@pytest.mark.parametrize("deleted", [0, 1], ids=["the whole topic", "a topic whose start is deleted"])
def test_one_that_starts_late_learns_the_cooldowns_from_before_the_window(instance, memory_broker, deleted):
    memory_broker.most_at_once = 1
    with instance("a") as owner:
        send(owner, "PQ@0 PQ@10 PQ@100000 AB@200000 BA@200001 PQ@210000")
        memory_broker.delete_records(deleted)
        with instance("b") as standby:
            standby.ready()
            owner.stop()
            send(standby, "AB@210001 BA@210002")
            assert standby.metric("cooldowns_lost_until_seconds") == standby.metric("lost_records_total") == 0
    assert len(standby.alerts()) == 1


def test_one_with_other_rules_begins_no_cooldown_and_says_so(instance, monkeypatch):
    monkeypatch.setattr(standby_module, "_PATIENCE_S", 0)
    with pair(instance("a", QUIET | {"min_hops": 3}), instance("b")) as (owner, standby):
        send(owner, "AB@1 BA@2")
        standby.wait(lambda: standby.metric("cooldowns_lost_until_seconds", rule="ring") == 2 + 86_400)
        owner.stop()
        send(standby, "BA@3")
    assert times_of(standby.alerts()) == [3]


@pytest.mark.parametrize("first", ["owner", "standby"])
def test_it_changes_its_rules_at_the_offset_at_which_the_owner_did(instance, first):
    """Only the new rules match the ring of two. It goes round once between the two reloads."""
    before = QUIET | {"min_hops": 3}
    with pair(instance("a", before), instance("b", before)) as (owner, standby):
        send(owner, "AB@1")
        standby.wait(lambda: standby.metric("graph_transactions") == 1)
        if first == "owner":
            owner.reload(QUIET)
        else:
            standby.rewrite(QUIET)
            standby.wait(lambda: standby.reloader.waiting)
        send(owner, "BA@2")
        (standby if first == "owner" else owner).reload(QUIET)
        standby.wait(
            lambda: (standby.metric("reloads_total"), standby.metric("graph_transactions")) == (1, 2)
        )
        owner.stop()
        send(standby, "BA@3")
    assert times_of(standby.alerts()) == [2 if first == "owner" else 3]
    assert "lost" not in standby.log


def test_it_reloads_by_itself_if_the_owner_does_not(instance, monkeypatch):
    monkeypatch.setattr(standby_module, "_PATIENCE_S", 0.05)
    with pair(instance("a"), instance("b")) as (owner, standby):
        send(owner, "AB@1 PQ@9000")
        standby.reload(QUIET | {"window": "10h"})
        owner.stop()
        send(standby, "BA@9001")
    assert len(standby.alerts()) == 1


@pytest.mark.parametrize("changed", [False, True], ids=["the same attributes", "later attributes"])
def test_it_searches_only_with_the_attributes_that_the_owner_had(instance, memory_broker, changed):
    def set_risk(risk):
        memory_broker.send([json.dumps({"risk": risk}).encode()], topic="accounts", key=b"B")

    rule = QUIET | {"where": "not target.risk > 1"}
    memory_broker.create("accounts")
    set_risk(9 if changed else 0)
    with instance("a", rule) as owner:
        send(owner, "AB@1 BA@2")
        if changed:
            set_risk(0)
            owner.wait(lambda: owner.metric("account_updates_total") == 2)
        with instance("b", rule) as standby:
            standby.ready()
            owner.stop()
            send(standby, "BA@3")
    assert (times_of(standby.alerts()), "may be lost" in standby.log) == ([3 if changed else 2], changed)


def test_it_follows_a_new_partition(instance, memory_broker):
    with pair(instance("a"), instance("b")) as (owner, standby):
        send(owner, "AB@1")
        with memory_broker.lock:
            memory_broker.records[Partition("in", 1)], memory_broker.beginnings[Partition("in", 1)] = [], 0
        memory_broker.send([Transfer("t", "B", "C", 2)], partition=1)
        standby.wait(lambda: standby.metric("graph_transactions") == 2)
        owner.stop()
        send(standby, "CA@3")
    assert times_of(standby.alerts()) == [3]


def test_one_whose_records_are_deleted_before_it_reads_them_says_that_it_is_short(instance, memory_broker):
    with pair(instance("a"), instance("b")) as (owner, standby):
        send(owner, "AB@1")
        standby.wait(lambda: standby.metric("graph_transactions") == 1)
        with standby.frozen():
            send(owner, "CD@50 DC@51")
            memory_broker.delete_records(3)
        standby.wait(lambda: standby.metric("rule_short_until_seconds") == 51 + 3600)
        standby.wait(lambda: standby.metric("cooldowns_lost_until_seconds") == 86_451)
        assert standby.metric("lost_records_total") == 2
