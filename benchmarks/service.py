"""The service's latency from send to alert, beside a bare relay on librdkafka, and its cost at rest."""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.measure import Bench, LatencyPoint, duration, require
from benchmarks.relay import running_relay
from benchmarks.running import DRIVERS, HELD, Build, Service, builds, local_broker, new_topics, own_build
from benchmarks.traffic import Latencies, Schedule, measure_latencies
from graphstore.runtime.memory import Array
from pipeline.telemetry.latency import QUANTILES

RATES = (2_000, 20_000, 50_000)
_JUDGED_RATE, _MOST_TIMES = 20_000, 1.5
_ROUNDS, _WARM_UP_S, _MEASURED_S = 3, 3, 12
_SCRAPE_INTERVAL_S, _IDLE_S = 5, 20
_EXPORTED = 'alert_latency_recent_seconds{quantile="0.999"}'


class ServiceRun(NamedTuple):
    latencies: Latencies
    exported_s: float


def run(bench: Bench) -> None:
    with local_broker() as address, tempfile.TemporaryDirectory() as folder:
        _warm_up(bench, address, Path(folder))
        for rate in RATES:
            _compare(bench, address, Path(folder), rate)
        for build in builds(bench):
            _at_rest(bench, build, address, Path(folder))


def _warm_up(bench: Bench, address: str, folder: Path) -> None:
    """Have Java compile the broker's busy code, which takes half a core, before anything is measured.

    The service makes requests that a relay does not, such as commits, so both are run.
    """
    relay_run(address, _JUDGED_RATE)
    for driver in DRIVERS:
        service_run(bench, own_build(driver), address, folder, _JUDGED_RATE)


def relay_run(address: str, rate: int) -> Latencies:
    with running_relay(topics := new_topics(address)):
        return measure_latencies(topics, _schedule(rate), lambda: None)


def service_run(bench: Bench, build: Build, address: str, folder: Path, rate: int) -> ServiceRun:
    with Service(build, topics := new_topics(address), folder).with_full_window(
        bench, time.time()
    ) as service:
        service.await_ready()
        require(service.metric("graph_transactions") >= HELD, "the window was not restored")
        with service.scraped_every(_SCRAPE_INTERVAL_S):
            latencies = measure_latencies(topics, _schedule(rate), service.check_alive)
        time.sleep(0.2)
        return ServiceRun(latencies, service.metric(_EXPORTED))


def _schedule(rate: int) -> Schedule:
    return Schedule(rate * (_WARM_UP_S + _MEASURED_S), rate)


def _compare(bench: Bench, address: str, folder: Path, rate: int) -> None:
    """They take turns, so that a slow spell of the machine hits all alike."""
    relayed, served = [], {driver: list[ServiceRun]() for driver in DRIVERS}
    for _ in range(_ROUNDS):
        relayed.append(relay_run(address, rate))
        for driver, runs in served.items():
            runs.append(service_run(bench, own_build(driver), address, folder, rate))
    for driver, runs in served.items():
        ours, theirs = pooled([each.latencies for each in runs]), pooled(relayed)
        bench.latencies.append(LatencyPoint(driver, rate, ours, theirs))
        ratio, judged = ours[-1] / theirs[-1], rate == _JUDGED_RATE
        figures = f"{listed(ours)}; the relay {listed(theirs)}: {ratio:.2f} times"
        bench.row(
            f"p50, p99 and p99.9 at {rate:,} a second, with {driver}",
            figures + f", target {_MOST_TIMES}" * judged,
            ratio <= _MOST_TIMES if judged else None,
        )
        outside = [quantiles_of(each.latencies.seconds)[-1] for each in runs]
        figures = f"{listed([each.exported_s for each in runs])}; outside {listed(outside)}"
        bench.row("the exported p99.9 of each of those runs, warm-up included", figures)


def _at_rest(bench: Bench, build: Build, address: str, folder: Path) -> None:
    """Measure an idle service, and then one that gets its transactions one at a time."""
    with Service(build, topics := new_topics(address), folder).with_full_window(
        bench, time.time()
    ) as service:
        service.await_ready()
        time.sleep(_WARM_UP_S)
        share = psutil.Process(service.process.pid).cpu_percent(_IDLE_S)
        own = build.name in DRIVERS
        bench.row(f"idle, with {build.name}", f"{share:.2f}% of a core", share < 2 if own else None)
        measure_latencies(topics, Schedule(2_000, 200, every=2), service.check_alive)
        quantiles = (f'processing_recent_seconds{{quantile="{quantile}"}}' for quantile in QUANTILES)
        bench.row(
            f"from fetch to publish at 200 a second, of which half alert, with {build.name}",
            listed(list(map(service.metric, quantiles))),
        )


def pooled(runs: list[Latencies]) -> list[float]:
    return quantiles_of(np.concatenate([each.seconds[each.due_s >= _WARM_UP_S] for each in runs]))


def quantiles_of(seconds: Array) -> list[float]:
    return list(map(float, np.quantile(seconds, QUANTILES, method="inverted_cdf")))


def listed(seconds: list[float]) -> str:
    return ", ".join(map(duration, seconds))
