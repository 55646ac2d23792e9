"""How fast the service reads a backlog, beside a baseline."""

import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.measure import Bench, require
from benchmarks.running import HELD, WINDOW_S, Service, builds, local_broker, new_topics
from benchmarks.traffic import Schedule, send_at_once

_ROUNDS = 3
_TARGETS = {"kafka-python": 1.5, "librdkafka": 3}
_EVERY = 200
"""One record in this many closes a ring on purpose. About one in fifty does so by chance."""


def run(bench: Bench) -> None:
    with local_broker() as address, tempfile.TemporaryDirectory() as folder:
        topics, start_s = new_topics(address), time.time() - 2 * WINDOW_S
        send_at_once(topics, Schedule(HELD, HELD / WINDOW_S, _EVERY, start_s))
        runs: dict[str, list[float]] = {build.name: [] for build in builds(bench)}
        alerts = set()
        for _ in range(_ROUNDS):
            for build in builds(bench):
                with Service(build, topics, Path(folder)).with_full_window(bench, start_s) as service:
                    runs[build.name].append(backlog_rate(service))
                    alerts.add(service.metric('alerts_total{rule="ring"}'))
        require(len(alerts) == 1, f"the runs raised different numbers of alerts: {alerts}")
        _report_rates(bench, {name: statistics.median(rates) for name, rates in runs.items()})


def backlog_rate(service: Service) -> float:
    """Records a second, from when the window is restored until the last alert is acknowledged."""
    service.await_ready()
    began = time.perf_counter()
    while (done := service.metric("transactions_total")) < HELD:
        service.check_alive()
        left_s = (time.perf_counter() - began) * (HELD - done) / done if done else 1
        time.sleep(min(2, max(0.02, 0.8 * left_s)))  # Each look costs the service some time.
    return HELD / (time.perf_counter() - began)


def _report_rates(bench: Bench, rates: dict[str, float]) -> None:
    for driver, target in _TARGETS.items():
        work, figures = f"a backlog, with {driver}", f"{rates[driver]:,.0f} a second"
        if bench.baseline:
            theirs = rates[bench.baseline.commit]
            figures += (
                f"; {bench.baseline.commit} {theirs:,.0f}: {rates[driver] / theirs:.2f}x, target {target}x"
            )
        bench.row(work, figures, rates[driver] >= target * theirs if bench.baseline else None)
