"""A latency, exported twice: as a histogram, and as exact quantiles of the recent values."""

import threading
import time
from collections.abc import Iterator

import numpy as np
from prometheus_client import CollectorRegistry
from prometheus_client.metrics_core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from graphstore.runtime.memory import Array
from pipeline.formats.rows import is_short
from pipeline.telemetry.latency import RecentLatencies

BUCKETS_S = (*(float(f"{digit}e{power}") for power in range(-5, 3) for digit in (1, 2, 5)), np.inf)
"""From 10 microseconds to 500 seconds, with an edge at 20 ms."""

_EDGES_S = np.array(BUCKETS_S)
_MOST_PENDING, _LONGEST_PENDING_S = 64, 1


class Latency(Collector):
    """Takes a whole batch's values at once, which prometheus-client's own histogram cannot."""

    def __init__(self, name: str, documentation: str, registry: CollectorRegistry) -> None:
        self._name, self._documentation = name, documentation
        self._counts, self._sum_s = np.zeros(len(BUCKETS_S), np.int64), 0.0
        self._recent = RecentLatencies()
        self._pending: list[Array] = []
        self._pending_since = 0.0
        self._lock = threading.Lock()
        registry.register(self)

    def observe(self, seconds: Array) -> None:
        """Small batches are gathered first, since counting one costs as much as counting many."""
        with self._lock:
            if (now := time.monotonic()) - self._pending_since > _LONGEST_PENDING_S:
                self._count_pending()
                self._pending_since = now
            self._pending.append(seconds)
            if len(self._pending) > _MOST_PENDING or not is_short(seconds):
                self._count_pending()

    def collect(self) -> Iterator[Metric]:
        with self._lock:
            self._count_pending()
            totals, sum_s = self._counts.cumsum().tolist(), self._sum_s
        buckets = list(zip(map(floatToGoString, BUCKETS_S), totals, strict=True))
        yield HistogramMetricFamily(f"{self._name}_seconds", self._documentation, buckets, sum_s)

        name = f"{self._name}_recent_seconds"
        summary = Metric(name, f"Exact quantiles of {self._name}_seconds over the last 5 minutes.", "summary")
        for quantile, value in self._recent.quantiles().items():
            summary.add_sample(name, {"quantile": str(quantile)}, value)
        summary.add_sample(f"{name}_count", {}, totals[-1])
        summary.add_sample(f"{name}_sum", {}, sum_s)
        yield summary

    def _count_pending(self) -> None:
        if self._pending:
            seconds, self._pending = np.concatenate(self._pending), []
            self._counts += np.bincount(_EDGES_S.searchsorted(seconds), minlength=len(BUCKETS_S))
            self._sum_s += float(seconds.sum())
            self._recent.add(seconds, self._pending_since)
