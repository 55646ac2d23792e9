"""Any series of sends, reloads, kills and takeovers gives the alerts of a plain model.

The seed decides the series. Where a kill falls within the service's work is left to the threads.
"""

import os
from collections import Counter, defaultdict
from contextlib import ExitStack
from dataclasses import replace as with_other
from random import Random
from typing import NamedTuple

import pytest

from pipeline.settings.file_stamps import stamp_of
from pipeline.snapshots.manifest import read_manifest
from tests.support.memory_service import MemoryService, replace
from tests.support.plain_service import CONDITIONS, HISTORY_CONDITIONS, Files, PlainService, matches_in
from tests.support.streams import Transfer

SEEDS = 16 * int(os.environ.get("RINGWATCH_FUZZ_ROUNDS", "1"))
STEPS = 24
ACCOUNTS = "ABCDEFGHIJKLMN"
INPUT = {"lateness": "8s", "retract_when": "op == 'd'"}
WINDOWS, COOLDOWNS_S = ["10s", "25s", "60s"], [20, 90]
LISTED_IN_FULL = {"max_matches": "unlimited", "max_transactions": "unlimited"}
SHAPES = {
    "cycle": {"max_hops": 3, "distinct": "transactions", "max_cycles": "unlimited"},
    "chain": {"min_hops": 3, "max_hops": 3, "distinct": "transactions", "max_matches": "unlimited"},
    "fan_in": {"min_accounts": 3} | LISTED_IN_FULL,
    "fan_out": {"min_accounts": 3} | LISTED_IN_FULL,
    "gather_scatter": {"min_accounts": 2} | LISTED_IN_FULL,
    "scatter_gather": {"min_accounts": 2} | LISTED_IN_FULL,
    "transaction": {"window": None},
}
STEADY_RULE = {"name": "steady", "shape": "cycle", "window": WINDOWS[-1], "shadow": False, "same": ["coin"]}
STEADY_RULE |= {"where": 'status == "settled"'}
"""Beside a history, this keeps fixed what a redelivery is and what a retraction finds, whatever reloads."""


class Setup(NamedTuple):
    instances: int
    standby: str
    snapshots: bool


SETUPS = {
    "one instance with snapshots": Setup(1, "cold", True),
    "a cold standby": Setup(2, "cold", False),
    "a warm standby": Setup(2, "warm", False),
    "a warm standby with snapshots": Setup(2, "warm", True),
}


def random_keys(random, has_history):
    """Return a value for each key of a rule that a reload may change. None leaves the key out."""
    return {
        "shape": random.choice([*SHAPES, "cycle", "cycle", "fan_in", *["transaction"] * 2 * has_history]),
        "window": random.choice(WINDOWS),
        "where": random.choice(
            [*CONDITIONS, "target.id not in blocked", None, None, *[*HISTORY_CONDITIONS] * 3 * has_history]
        ),
        "same": random.choice([["coin"], None, None, None]),
        "include": random.choice([["status"], ["coin"], None, None]),
        "accumulate": random.choice([[{"name": "total", "sum": "amount"}], None]),
        "cooldown": random.choice([*(f"{length}s" for length in COOLDOWNS_S), None]),
        "shadow": random.random() < 0.3,
    }


def random_entry(random):
    fold = random.choice(
        [
            {"count": 1},
            {"distinct": "target.id"},
            *({name: "amount"} for name in ("sum", "max", "stddev", "last")),
        ]
    )
    where = random.choice([{}, {}, {"where": "amount >= 3"}, {"where": "target.id not in blocked"}])
    keys = random.choice([{"per": "source.id"}, {"per": "target.id", "for": "source.id"}, {"per": "coin"}])
    return keys | {"window": random.choice(["15s", "100s", "300s"])} | where | fold


class Series:
    """Does the same to the instances and to the model. Each public method is one step."""

    def __init__(self, setup, random, broker, folder, has_history):
        self._setup, self._random, self._broker, self._folder = setup, random, broker, folder
        self._partitions = random.choice([1, 1, 3])
        self._exactly_once = random.random() < 0.5
        broker.create("in", self._partitions)
        broker.most_at_once = random.choice([3, 4096]) if self._partitions == 1 else 4096
        self._model, self._sent, self._time = PlainService(), [], 1000
        self._unchecked, self._read, self._interrupted_at, self.checked = [], Counter(), [], 0
        self._cooldowns_are_exact, self._alerted_at, self._reloads = True, defaultdict(list), 0
        self._entries = {name: random_entry(random) for name in ("one", "two") if has_history}
        self._rules = [{"name": f"rule{number}"} | random_keys(random, has_history) for number in range(2)]
        self._write_files()
        keys = {"delivery": "exactly-once" if self._exactly_once else "at-least-once"}
        keys |= {"standby": setup.standby, "shadow_topic": "shadow"}
        self.services = [
            MemoryService(broker, folder, self._settings() | self._state_keys(name), name, **keys)
            for name in "ab"[: setup.instances]
        ]
        self._model.configure(self._settings(), self._files)

    def send(self):
        self._send_some()
        self._check()

    def reload_the_rules(self):
        self._change_the_rules()
        self._await_the_files()

    def filter_by_a_field_that_was_only_shown(self):
        for where in (None, 'status == "settled"'):
            self._set_the_rules(where=where, include=["status"], window=WINDOWS[-1], same=None)
            self.send()

    def reload_a_list_and_the_accounts(self):
        before = self._versions()
        self._write_files()
        self._await_the_files()
        assert self._versions().isdisjoint(before)

    def empty_the_list_by_accident(self):
        failures = [service.metric("reloads_total", result="failed") for service in self.services]
        contents = (path := self._folder / "blocked.txt").read_bytes()
        replace(path, b"")
        for service, before in zip(self.services, failures, strict=True):
            service.wait(lambda: service.metric("reloads_total", result="failed") > before)  # noqa: B023
        self.send()
        replace(path, contents)
        self._await_the_files()

    def stop_the_owner(self):
        self._interrupt(self._owner(), MemoryService.stop)

    def kill_the_owner(self):
        self._interrupt(self._owner(), MemoryService.kill)

    def kill_any_instance(self):
        self._interrupt(self._random.choice(self.services), MemoryService.kill)

    def restart_with_other_rules(self):
        for service in self._standbys_first():
            service.stop()
        self._change_the_rules()
        self._start_again(self.services)
        self._await_the_files()

    def edit_the_files_after_a_crash(self):
        """What came after the snapshot cannot be searched again, so its cooldowns may be lost."""
        self._set_the_rules(where="target.id not in blocked", cooldown=f"{max(COOLDOWNS_S)}s")
        self.send()
        for service in self._standbys_first():
            service.kill()
        self._write_files()
        self._model.configure(self._settings(), self._files)
        self._cooldowns_are_exact = False
        self._start_again(self.services)
        self._await_the_files()
        self.send()

    def edit_the_files_during_a_start(self):
        (owner := self._owner()).stop()
        self._cooldowns_are_exact &= len(self.services) == 1
        self._start_again([owner], once_read=self._write_files)
        self._await_the_files()

    def _interrupt(self, service, end):
        """End an instance with records in flight. A standby takes over before it is back."""
        self._send_some()
        end(service)
        self._interrupted_at.append(self._time)
        self._send_some()
        if len(self.services) > 1:
            self._check([each for each in self.services if each is not service])
        self._start_again([service])
        self._check()

    def _start_again(self, services, **keywords):
        if self._setup == SETUPS["a warm standby"] and (self._reloads or len(services) > 1):
            self._cooldowns_are_exact = False  # The topic does not show what earlier rules raised.
        for service in services:
            service.start(**keywords).ready()
        self._note_reported_losses(self.services)

    def _owner(self):
        return self.services[0].wait(
            lambda: next((s for s in self.services if s.get("/active")[0] == 200), None)
        )

    def _standbys_first(self):
        owner = self._owner()
        return sorted(self.services, key=lambda service: service is owner)

    # The configuration

    def _state_keys(self, name):
        interval = self._random.choice(["20ms", "1h"])
        return {"state_dir": name, "snapshot_interval": interval} if self._setup.snapshots else {}

    def _settings(self):
        rules = [rule | SHAPES[rule["shape"]] for rule in self._rules + [STEADY_RULE] * bool(self._entries)]
        rules = [{key: value for key, value in rule.items() if value is not None} for rule in rules]
        files = {"lists": {"blocked": {"file": "blocked.txt"}}, "accounts": {"file": "accounts.csv"}}
        return {"input": INPUT, "rules": rules, "history": dict(self._entries)} | files

    def _write_files(self):
        risks = {account: self._random.choice([0, 0, 1, 2]) for account in ACCOUNTS}
        self._files = Files(frozenset(self._random.sample(ACCOUNTS, 5)), risks)
        replace(self._folder / "blocked.txt", "\n".join(sorted(self._files.blocked)))
        replace(self._folder / "accounts.csv", "id,risk\n" + "".join(f"{a},{r}\n" for a, r in risks.items()))

    def _change_the_rules(self):
        for rule in self._rules:
            keys = random_keys(self._random, bool(self._entries)) | {"shadow": not rule["shadow"]}
            rule |= {key: keys[key] for key in self._random.sample(sorted(keys), self._random.randint(0, 3))}
        self._entries |= {
            name: random_entry(self._random) for name in self._entries if self._random.random() < 0.25
        }
        for service in self.services:
            service.rewrite(**self._settings())

    def _set_the_rules(self, **keys):
        self._rules = [rule | keys for rule in self._rules]
        for service in self.services:
            service.rewrite(**self._settings())
        self._await_the_files()

    def _versions(self):
        samples = (sample for service in self.services for sample in service.samples())
        return {sample.labels["version"] for sample in samples if sample.name == "ringwatch_rules_info"}

    def _await_the_files(self):
        """Wait until each instance has the files in force, and has a snapshot and a commit that say so."""

        def is_done(service):
            loaded = service.reloader.current
            if any(stamp != stamp_of(path) for path, stamp in loaded.config.stamps.items()):
                return False
            if folder := loaded.config.settings.state_dir:
                manifest = read_manifest(folder)
                if not manifest or manifest.basis != loaded.basis:
                    return False
            return any(loaded.name in commit.metadata for commit in self._broker.commits.values())

        for service in self.services:
            service.wait(lambda: is_done(service))  # noqa: B023
        self._model.configure(self._settings(), self._files)
        self._reloads += 1

    # The records

    def _send_some(self):
        records = [self._next_record() for _ in range(self._random.randint(1, 40))]
        self._unchecked += [found for record in records for found in self._model.take(record)]
        self._broker.send(records, partition=lambda record: ord(record.source) % self._partitions)

    def _next_record(self):
        """Records are out of time order only on one partition, since several have no order of arrival."""
        random, in_order = self._random, self._partitions > 1
        self._time += 1 if in_order else random.choice([0, 1, 1, 2])
        kind, earlier = random.random(), random.choice(self._sent[-30:] or [None])
        if earlier and kind < 0.08:
            time = self._time if in_order else random.choice([earlier.time, self._time, self._time + 500])
            return with_other(earlier, time=time, fields={"op": "d"})
        if earlier and kind < 0.25 and not in_order:
            return with_other(
                earlier, fields=earlier.fields | {"status": random.choice(["pending", "settled"])}
            )
        time = self._time - (0 if in_order else random.choice([0, 0, 0, 0, 3, 7, 30, 100]))
        fields = {"op": "c", "status": random.choice(["pending", "settled"]), "coin": random.choice("xxxyz")}
        ends = random.sample(ACCOUNTS, 2)
        self._sent.append(Transfer(f"t{len(self._sent)}", *ends, time, random.randrange(10), fields))
        return self._sent[-1]

    # The alerts

    def _check(self, running=None):
        running = running or self.services
        running[0].wait(self._broker.all_is_committed)
        for service in running:
            service.wait(lambda: service.metric("lag_records") == 0)  # noqa: B023
            assert service.metric("rule_short_until_seconds") == service.metric("lost_records_total") == 0
        self._note_reported_losses(running)
        found, published, self._unchecked = self._unchecked, self._newly_published(), []
        doubtful = [each for each in found if each.has_cooldown and not self._cooldowns_are_exact]
        may_come = Counter(each.match for each in doubtful)
        expected = Counter(each.match for each in found if not each.is_quiet and each.match not in may_come)
        certain = Counter({match: count for match, count in published.items() if match not in may_come})
        assert certain == expected if self._exactly_once else certain.keys() == expected.keys()
        for match, now, *_ in found:
            self._alerted_at[match.rule, match.shadow, match.ring] += [now] * (match in published)
        for match, now, *_ in doubtful:  # Whatever was lost, a ring is quiet only after an alert.
            times = self._alerted_at[match.rule, match.shadow, match.ring]
            assert any(0 <= now - then < self._longest_silence_after(then) for then in times), (match, times)
        self.checked += len(found)

    def _longest_silence_after(self, alerted):
        """Each standby that takes over without the earlier cooldowns can put off an alert by one more."""
        return (1 + max(1, sum(time >= alerted for time in self._interrupted_at))) * max(COOLDOWNS_S)

    def _newly_published(self):
        published = Counter()
        for topic in ("alerts", "shadow"):
            alerts = self.services[0].alerts(topic)[self._read[topic] :]
            self._read[topic] += len(alerts)
            published.update(match for alert in alerts for match in matches_in(alert, topic == "shadow"))
        return published

    def _note_reported_losses(self, running):
        """Only a cold instance without a snapshot may lose cooldowns unprovoked, and it must say so."""
        if any("may be lost" in service.log for service in running) and self._cooldowns_are_exact:
            assert self._setup == SETUPS["a cold standby"], running[0].log
            self._cooldowns_are_exact = False


KINDS_OF_STEP = {
    Series.send: 8,
    Series.reload_the_rules: 8,
    Series.filter_by_a_field_that_was_only_shown: 0.5,
    Series.reload_a_list_and_the_accounts: 1,
    Series.empty_the_list_by_accident: 0.5,
    Series.stop_the_owner: 2,
    Series.kill_the_owner: 2,
    Series.kill_any_instance: 1,
    Series.restart_with_other_rules: 1,
    Series.edit_the_files_after_a_crash: 0.4,
    Series.edit_the_files_during_a_start: 0.4,
}


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("setup", SETUPS)
def test_the_alerts_are_those_of_the_model(memory_broker, tmp_path, setup, seed):
    random = Random(f"{setup} {seed}")
    series = Series(SETUPS[setup], random, memory_broker, tmp_path, has_history=seed % 2 == 1)
    with ExitStack() as running:
        for service in series.services:
            running.enter_context(service).ready()
        steps = random.choices(list(KINDS_OF_STEP), list(KINDS_OF_STEP.values()), k=STEPS)
        for step in [Series.send, *steps, Series.send]:
            print(step.__name__)
            step(series)
        for service in series.services:
            service.stop()
    assert series.checked
    for manifest in map(read_manifest, [tmp_path / "a"] * SETUPS[setup].snapshots):
        assert len(list(tmp_path.glob("a/segment-*"))) == len(manifest.segments) <= 36
        assert all(
            each.latest_us >= manifest.horizon_us for each in manifest.segments if each.kind == "transactions"
        )
