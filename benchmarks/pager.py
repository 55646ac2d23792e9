"""The shipped alerting rules on a healthy service under load, for longer than any of them waits."""

import shutil
import tempfile
import time
from pathlib import Path

from benchmarks.measure import Bench, duration, require
from benchmarks.running import Service, Topics, local_broker, new_topics, own_build
from benchmarks.traffic import Schedule, measure_latencies
from deploy.local.prometheus import Prometheus

_RATE, _MINUTES = 2000, 11
_FIRED = f'max_over_time(ALERTS{{alertstate="firing"}}[{_MINUTES}m])'
_HIGHEST = 'max_over_time(ringwatch_alert_latency_recent_seconds{quantile="0.999"}[9m])'


def run(bench: Bench) -> None:
    require(shutil.which("prometheus") is not None, "Prometheus is not installed")
    with local_broker() as address, tempfile.TemporaryDirectory() as folder:
        _watch(bench, new_topics(address), Path(folder))


def _watch(bench: Bench, topics: Topics, folder: Path) -> None:
    with (
        Service(own_build("kafka-python"), topics, folder).with_full_window(bench, time.time()) as service,
        Prometheus(folder, service.port) as prometheus,
    ):
        service.await_ready()
        measure_latencies(topics, Schedule(_RATE * 60 * _MINUTES, _RATE), service.check_alive)
        time.sleep(2)  # Prometheus has to scrape once more.
        fired = sorted({series["metric"]["alertname"] for series in prometheus.query(_FIRED)})
        (highest,) = prometheus.query(_HIGHEST)
    figures = f"{', '.join(fired) or 'none'}; the highest p99.9 was {duration(float(highest['value'][1]))}"
    bench.row(f"rules that fire in {_MINUTES} minutes at {_RATE:,} a second", figures, not fired)
