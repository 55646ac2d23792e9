"""The shipped alerting rules on a healthy service under load, for longer than any of them waits."""

import shutil
import time

from benchmarks.measure import Bench, duration, require
from benchmarks.service import local_broker, metric, running_service, tail_latency
from deploy.local.prometheus import Prometheus
from pipeline.engine.window import warm_up

_RATE, _MINUTES = 2000, 11
_FIRED = f'max_over_time(ALERTS{{alertstate="firing"}}[{_MINUTES}m])'
_HIGHEST = 'max_over_time(ringwatch_alert_latency_recent_seconds{quantile="0.999"}[9m])'


def run(bench: Bench) -> None:
    require(shutil.which("prometheus") is not None, "Prometheus is not installed")
    warm_up(lambda: None)
    with (
        local_broker() as (address, folder),
        running_service(bench, address, folder) as port,
        Prometheus(folder, port) as prometheus,
    ):
        tail_latency(address, _RATE, 60 * _MINUTES)
        time.sleep(2)  # Prometheus has to scrape once more.
        fired = sorted({series["metric"]["alertname"] for series in prometheus.query(_FIRED)})
        (highest,) = prometheus.query(_HIGHEST)
        require(metric(port, "transactions_total") >= _RATE * 60 * _MINUTES, "the service did not keep up")
    figures = f"{', '.join(fired) or 'none'}; the highest p99.9 was {duration(float(highest['value'][1]))}"
    bench.row(f"rules that fire in {_MINUTES} minutes at {_RATE:,} a second", figures, not fired)
