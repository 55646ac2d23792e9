"""Quantiles of latency. Each is a value that was observed, never a guess between two."""

import math
import threading
import time
from collections import Counter, deque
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
        self._max_age_s, self._capacity, self._clock = max_age_s, capacity, clock
        self._parts, self._count = deque[tuple[float, Array]](), 0
        self._lock = threading.Lock()

    def add(self, seconds: Array, measured_at: float | None = None) -> None:
        """`measured_at` is a time of the clock, and by default the present."""
        with self._lock:
            self._parts.append((measured_at or self._clock(), seconds))
            self._count += len(seconds)
            self._forget()

    def quantiles(self) -> dict[float, float]:
        """NaN while there is no recent latency, as Prometheus expects of a summary."""
        with self._lock:
            self._forget()
            parts = [seconds for _measured_at, seconds in self._parts]
        if not len(recent := np.concatenate([np.empty(0), *parts])[-self._capacity :]):
            return dict.fromkeys(QUANTILES, math.nan)
        found, start = {}, 0
        for quantile in QUANTILES:  # Each is sought only among the values past the one before.
            rank = _rank(quantile, len(recent))
            recent[start:].partition(rank - start)
            found[quantile], start = float(recent[rank]), rank
        return found

    def _forget(self) -> None:
        parts, oldest = self._parts, self._clock() - self._max_age_s
        while parts and (parts[0][0] < oldest or self._count - len(parts[0][1]) >= self._capacity):
            self._count -= len(parts.popleft()[1])


def format_latency(seconds: float) -> str:
    return f"{seconds:,.2f} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"
