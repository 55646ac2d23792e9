"""The distribution of scores, as a histogram."""

import threading
from collections.abc import Iterator

import numpy as np
from prometheus_client import CollectorRegistry
from prometheus_client.metrics_core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from graphstore.runtime.memory import Array

_EDGES = np.array(
    [1e-5, 1e-4, 1e-3, 0.01, 0.02, 0.05, *(tenth / 10 for tenth in range(1, 10)), 0.95, 0.99, 1]
)


class ScoreHistogram(Collector):
    """Takes a whole batch's scores at once, which prometheus-client's own histogram cannot."""

    def __init__(self, name: str, documentation: str, registry: CollectorRegistry) -> None:
        self._name, self._documentation, self._lock = name, documentation, threading.Lock()
        self._counts, self._sum = np.zeros(len(_EDGES) + 1, np.int64), 0.0
        registry.register(self)

    def observe(self, scores: Array) -> None:
        with self._lock:
            self._counts += np.bincount(_EDGES.searchsorted(scores), minlength=len(self._counts))
            self._sum += float(scores.sum())

    def collect(self) -> Iterator[Metric]:
        with self._lock:
            totals, total = self._counts.cumsum().tolist(), self._sum
        buckets = list(zip(map(floatToGoString, [*_EDGES.tolist(), np.inf]), totals, strict=True))
        yield HistogramMetricFamily(self._name, self._documentation, buckets, total)
