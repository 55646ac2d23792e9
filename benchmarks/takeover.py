"""The time from the end of the owner until its standby's first alert, with the mules pack and a million held.

Payments keep coming meanwhile, on one partition so that their order is fixed. The alerts are compared with
those of a replay of the same payments. No standby has been the owner before, so none starts from a snapshot.
"""

import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import pairwise
from pathlib import Path

import yaml
from confluent_kafka import Producer

from benchmarks.checkouts import OWN
from benchmarks.measure import Bench, duration, require
from benchmarks.running import HELD, Build, Service, Topics, builds, local_broker, new_topics
from benchmarks.traffic import AlertReader, Schedule
from pipeline.settings.config import EXAMPLES

_PACK = EXAMPLES / "packs" / "mules.yaml"
_WINDOW_S = 7 * 86_400
_RATE, _AROUND_S, _LONGEST_S = 1000, 4, 300
"""Payments come at this rate, from so many seconds before the signal until as many after the first alert."""
_MOST_LIVE = 150_000


def run(bench: Bench) -> None:
    pace = HELD / _WINDOW_S
    schedule = Schedule(HELD + _MOST_LIVE, pace, 200, time.time() - (HELD + _MOST_LIVE) / pace)
    records = [value for value, _partition in schedule.records()]
    with local_broker() as address, tempfile.TemporaryDirectory() as folder:
        for build in builds(bench):
            for standby in (None, "warm") if build.checkout == OWN else (None,):
                own, name = build._replace(standby=standby), f"{build.name}, {standby or 'cold'} standby"
                for what, figures in _take_over_twice(own, new_topics(address), Path(folder), records):
                    bench.row(f"{what}, with {name}", figures)


def _take_over_twice(
    build: Build, topics: Topics, folder: Path, records: Sequence[bytes]
) -> Iterator[tuple[str, str]]:
    """Stop the first of three instances, and then kill the second."""
    pack, sender = yaml.safe_load(_PACK.read_text()), _Sender(topics, records)
    owner, *standbys = (Service(build, topics, folder, topics.input).with_settings(pack) for _ in range(3))
    sender.send(HELD)
    published = Counter[bytes]()
    with ExitStack() as running:
        running.enter_context(owner)
        alerts = running.enter_context(closing(AlertReader(topics)))
        _read_the_rest(owner, alerts, published)
        require(owner.metric("graph_transactions") >= HELD, "the window was not filled")
        for standby, ending in zip(standbys, (signal.SIGTERM, signal.SIGKILL), strict=True):
            began = time.perf_counter()
            running.enter_context(standby).await_ready()
            ready_s = time.perf_counter() - began
            with sender.sending():
                seconds = _until_first_alert(owner, standby, ending, alerts, published)
            _read_the_rest(owner := standby, alerts, published)
            expected = _replayed(records[: sender.sent], folder)
            lacking, extra = len(expected - published.keys()), len(published.keys() - expected)
            yield (
                f"from {ending.name} to the standby's first alert",
                f"{duration(seconds)}; ready in {duration(ready_s)}; of {len(expected):,} alerts so far, "
                f"{lacking:,} lacking, {extra:,} extra and {published.total() - len(published):,} repeated",
            )


class _Sender:
    def __init__(self, topics: Topics, records: Sequence[bytes]) -> None:
        self._producer = Producer({"bootstrap.servers": topics.address, "queue.buffering.max.messages": 0})
        self._topic, self._records, self.sent = topics.input, records, 0

    def send(self, count: int) -> None:
        for value in self._records[self.sent : self.sent + count]:
            self._producer.produce(self._topic, value, partition=0)
            self.sent += 1
        require(self._producer.flush(120) == 0, "the payments were not sent")

    @contextmanager
    def sending(self) -> Iterator[None]:
        def keep_sending() -> None:
            began, first = time.monotonic(), self.sent
            while not ended.wait(0.02):
                self.send(first + int((time.monotonic() - began) * _RATE) - self.sent)

        ended = threading.Event()
        (thread := threading.Thread(target=keep_sending)).start()
        try:
            yield
        finally:
            ended.set()
            thread.join()


def _until_first_alert(
    owner: Service, standby: Service, ending: signal.Signals, alerts: AlertReader, published: Counter[bytes]
) -> float:
    """The standby's first alert is the one that ends the longest silence after the signal."""

    def read_for(seconds: float) -> None:
        until = time.perf_counter() + seconds
        while time.perf_counter() < until:
            if values := alerts.values():
                published.update(values)
                arrivals.append(time.perf_counter())

    arrivals: list[float] = []
    read_for(_AROUND_S)
    arrivals = [began := time.perf_counter()]
    owner.process.send_signal(ending)
    read_for(_AROUND_S)
    while not standby.metric("transactions_total"):
        require(time.perf_counter() - began < _LONGEST_S, "the standby did not take over")
        read_for(1)
    read_for(_AROUND_S)
    return max(pairwise(arrivals), key=lambda pair: pair[1] - pair[0])[1] - began


def _read_the_rest(owner: Service, alerts: AlertReader, published: Counter[bytes]) -> None:
    """Read alerts until the owner has had no lag for a few seconds."""
    began = busy_at = time.monotonic()
    while time.monotonic() - busy_at < 3:
        require(time.monotonic() - began < _LONGEST_S, "the topic was not read")
        time.sleep(0.5)
        while values := alerts.values():
            published.update(values)
        if owner.metric("lag_records") or not owner.metric("transactions_total"):
            busy_at = time.monotonic()


def _replayed(records: Sequence[bytes], folder: Path) -> set[bytes]:
    (path := folder / "payments.jsonl").write_bytes(b"\n".join(records))
    command = [sys.executable, "-m", "pipeline", "replay", str(path), "-c", str(_PACK)]
    return set(subprocess.run(command, capture_output=True, check=True).stdout.splitlines())
