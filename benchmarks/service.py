"""The service on loopback, with snapshots on and a million transactions held, beside a bare relay."""

import random
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import yaml
from kafka import KafkaAdminClient, KafkaProducer

from benchmarks.measure import Bench, duration, require
from benchmarks.relay import consuming_rate, decoded, reader, relay
from benchmarks.synthetic import transfers
from deploy.local.cluster import Cluster
from deploy.local.ports import reserve_port
from pipeline.decoding.decoder import Decoder, record_reader
from pipeline.engine.base import Engine
from pipeline.engine.local import LocalEngine
from pipeline.engine.window import warm_up
from pipeline.settings.config import Config
from pipeline.snapshots.journal import Journal
from pipeline.snapshots.manifest import Position
from pipeline.telemetry.metrics import Metrics

HELD, ACCOUNTS, SECONDS, BACKLOG = 1_000_000, 200_000, 12, 150_000
_KEEPING_UP_S = 0.25
"""A rate is sustained while the relay's 99.9th percentile is below this."""
_RULES = [{"name": "ring", "max_hops": 6, "window": "2h"}]


def run(bench: Bench) -> None:
    warm_up(lambda: None)
    sustained: dict[int, float] = {}
    for rate in (1000, 2000, 4000, 8000):
        with local_broker() as (address, _folder):
            (peer := get_context("spawn").Process(target=relay, args=(address, "in", "alerts"))).start()
            tail_s = tail_latency(address, rate)
            peer.kill()
        if sustained and tail_s > _KEEPING_UP_S:
            break
        sustained[rate] = tail_s
    for rate in sorted({1000, max(sustained)}):
        with local_broker() as (address, folder), running_service(bench, address, folder):
            tail_s = tail_latency(address, rate)
        ratio = tail_s / sustained[rate]
        figures = f"{duration(tail_s)}; the relay {duration(sustained[rate])}: {ratio:.2f} times, target 2"
        bench.row(f"p99.9 from send to alert, {rate:,} a second", figures, ratio <= 2)

    with local_broker() as (address, folder):
        with closing(KafkaProducer(bootstrap_servers=address, linger_ms=20, batch_size=1 << 17)) as producer:
            for _number, value in zip(range(BACKLOG), _records(time.time(), 10**6, every=200), strict=False):
                producer.send("in", value)
        theirs = consuming_rate(address, "in", BACKLOG)
        with running_service(bench, address, folder) as port:
            ours = _backlog_rate(port)
    figures = f"{ours:,.0f} a second; consuming alone {theirs:,.0f}: {ours / theirs:.0%}, target 60%"
    bench.row("a backlog", figures, ours >= 0.6 * theirs)
    bench.row(
        "p99.9 without a broker, 20,000 a second",
        duration(_engine_tail(bench.config({"rules": _RULES}), 20_000)),
    )


def _records(start_s: float, rate: int, every: int = 5) -> Iterator[bytes]:
    """One in `every` goes back along the one before. Its id has the time at which it is due."""
    generator, ends = random.Random(1), ["", ""]
    for number in count(1):
        due_s, closes = start_s + number / rate, number % every == 0
        ends = ends[::-1] if closes else [f"acct{n:08}" for n in generator.sample(range(ACCOUNTS), 2)]
        id = f"closes {due_s}" if closes else f"t{number}"
        yield msgspec.json.encode(
            {"id": id, "source": ends[0], "target": ends[1], "time": due_s, "amount": 5}
        )


def tail_latency(address: str, rate: int, seconds: int = SECONDS) -> float:
    """Measured from when each record was due, so that stalls count. The first 3 seconds do not."""
    total, start_s, latencies = rate * (3 + seconds), time.time() + 1, list[float]()

    def send() -> None:
        with closing(KafkaProducer(bootstrap_servers=address)) as producer:
            for number, value in zip(range(1, total + 1), _records(start_s, rate), strict=False):
                time.sleep(max(0, start_s + number / rate - time.time()))
                producer.send("in", value)

    (sender := threading.Thread(target=send)).start()
    with closing(reader(address, "alerts")) as consumer:
        while len(latencies) < total // 5 and time.time() < start_s + seconds + 8:
            marked = [alert["transaction"].split() for alert in decoded(consumer)]
            latencies += [time.time() - float(words[1]) for words in marked if len(words) == 2]
    sender.join()
    latencies += [5.0] * (total // 5 - len(latencies))  # Those that never came are at least this late.
    return float(np.quantile(latencies[3 * rate // 5 :], 0.999, method="inverted_cdf"))


@contextmanager
def local_broker() -> Iterator[tuple[str, Path]]:
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder), java_options=["-Xmx1g"]) as cluster:
        with closing(KafkaAdminClient(bootstrap_servers=cluster.address)) as admin:
            layout = {"num_partitions": 1, "replication_factor": 1}
            admin.create_topics(dict.fromkeys(("in", "alerts"), layout), wait_for_metadata=True)
        yield cluster.address, Path(folder)


def _filled(engine: Engine, journal: Journal | None = None) -> Engine:
    for first in range(0, HELD, 50_000):
        times_us = time.time_ns() // 1000 - 3600 * 10**6 + 3000 * (first + np.arange(50_000))
        engine.insert(batch := transfers(first, times_us, ACCOUNTS))
        if journal:
            journal.note(batch)
    return engine


@contextmanager
def running_service(bench: Bench, address: str, folder: Path) -> Iterator[int]:
    """Its window comes from a snapshot, which is much quicker than sending a million records."""
    settings: dict[str, Any] = {
        "rules": _RULES,
        "state_dir": str(folder / "state"),
        "snapshot_interval": "5s",
    }
    settings |= {
        "kafka": {"bootstrap_servers": address, "topic": "in"},
        "metrics": {"port": (port := reserve_port())},
    }
    (path := folder / "service.yaml").write_text(yaml.safe_dump(settings))
    engine = LocalEngine(bench.config(settings))
    with closing(Journal(engine, folder / "state", [], Metrics())) as journal:
        _filled(engine, journal)
        journal.snapshot("ringwatch", [Position("in", 0, 0, 0, [])])
    with subprocess.Popen(
        [sys.executable, "-m", "pipeline", "run", "-c", path], stderr=subprocess.DEVNULL
    ) as process:
        try:
            while not metric(port, "active"):
                require(process.poll() is None, "the service ended")
                time.sleep(0.02)
            require(metric(port, "graph_transactions") >= HELD, "the window was not restored")
            yield port
        finally:
            process.kill()


def metric(port: int, name: str) -> float:
    with suppress(OSError), closing(HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", "/metrics")
        return float(re.findall(rf"(?m)^ringwatch_{name} (.*)", connection.getresponse().read().decode())[0])
    return 0


def _backlog_rate(port: int) -> float:
    samples = [(metric(port, "transactions_total"), time.perf_counter())]
    while samples[-1][0] < BACKLOG:
        time.sleep(0.25)
        samples.append((metric(port, "transactions_total"), time.perf_counter()))
    (first, began), *_, (last, ended) = [sample for sample in samples if 0 < sample[0] < BACKLOG]
    return (last - first) / (ended - began)


def _engine_tail(config: Config, rate: int) -> float:
    """From when a record is due, through decoding and searching, until its alerts are made."""
    engine, json, decoder = _filled(LocalEngine(config)), record_reader(config), Decoder(config)
    values = [
        value for _number, value in zip(range(rate * SECONDS), _records(time.time(), rate), strict=False)
    ]
    latencies, done, started = np.zeros(len(values)), 0, time.perf_counter()
    while done < len(values):
        if (due := min(len(values), int((time.perf_counter() - started) * rate))) > done:
            engine.process(decoder.decode(json.parse(values[done:due], range(due - done)), list).batch)
            latencies[done:due], done = time.perf_counter() - started - np.arange(done, due) / rate, due
    return float(np.quantile(latencies[rate:], 0.999, method="inverted_cdf"))
