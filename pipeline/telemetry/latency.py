"""Quantiles of latency. Each is a value that was observed, never a guess between two."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable

import numpy as np

from graphstore.runtime.memory import Array

QUANTILES = (0.5, 0.99, 0.999)


def _rank(quantile: float, count: int) -> int:
    """Return the sorted position of the smallest value that this share of all values does not exceed."""
    return max(0, math.ceil(round(quantile * count, 6)) - 1)


class AllLatencies:
    """Every latency of a run, to three significant digits, in memory that does not grow with the run."""

    def __init__(self) -> None:
        self._counts: Counter[float] = Counter()

    def add(self, seconds: float, count: int) -> None:
        self._counts[float(f"{seconds:.3g}")] += count

    def quantiles(self) -> dict[float, float]:
        """Return the quantiles, or nothing if no latency has been added."""
        values = sorted(self._counts)
        totals = np.cumsum([self._counts[value] for value in values])
        count = self._counts.total()
        return {q: values[np.searchsorted(totals, _rank(q, count), "right")] for q in QUANTILES if count}


class RecentLatencies:
    """The latencies of the last `max_age_s` seconds, or the latest `capacity` of them. Thread-safe."""

    def __init__(
        self, max_age_s: float = 300, capacity: int = 1 << 18, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._max_age_s, self._clock = max_age_s, clock
        self._seconds, self._added_at = np.zeros(capacity), np.full(capacity, -np.inf)
        self._next = 0
        self._lock = threading.Lock()

    def add(self, seconds: Array, measured_at: float | None = None) -> None:
        """`measured_at` is a time of the clock, and by default the present."""
        capacity = len(self._seconds)
        with self._lock:
            slots = np.arange(self._next, self._next + len(seconds)) % capacity
            self._seconds[slots], self._added_at[slots] = seconds, measured_at or self._clock()
            self._next = (self._next + len(seconds)) % capacity

    def quantiles(self) -> dict[float, float]:
        """NaN while there is no recent latency, as Prometheus expects of a summary."""
        with self._lock:
            recent = self._seconds[self._added_at >= self._clock() - self._max_age_s]
        recent.sort()
        return {q: float(recent[_rank(q, len(recent))]) if len(recent) else math.nan for q in QUANTILES}


def format_latency(seconds: float) -> str:
    return f"{seconds:,.2f} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"
