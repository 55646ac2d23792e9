"""Stream time, which is the latest transaction time so far, and the horizon at which the window begins."""

import numpy as np

from graphstore.layout import BEGINNING, WINDOW
from graphstore.runtime.memory import Array


class Clock:
    """Holds the stream time and the horizon. Neither ever moves back."""

    def __init__(self, retention_us: int) -> None:
        self.window = np.zeros(1, WINDOW)
        """The record that a store's kernels read and advance."""
        self.window["retention_us"] = retention_us
        self.window["stream_time_us"], self.window["floor_us"] = BEGINNING, 2 * BEGINNING

    @property
    def stream_time_us(self) -> int:
        """The latest time so far."""
        return int(self.window["stream_time_us"][0])

    @property
    def horizon_us(self) -> int:
        """The earliest time that is still held."""
        return max(int(self.window["floor_us"][0]), self.stream_time_us - int(self.window["retention_us"][0]))

    def stream_times_after(self, times_us: Array) -> Array:
        """Return what stream time will be once each of some transactions has arrived, in turn."""
        return np.asarray(np.maximum.accumulate(times_us).clip(self.stream_time_us))

    def horizons_at(self, stream_times_us: Array) -> Array:
        """Return what the horizon will be at these stream times."""
        return np.asarray(np.maximum(stream_times_us - self.window["retention_us"], self.window["floor_us"]))

    def advance(self, time_us: int) -> None:
        """Move stream time forward to this time, if it is not past it."""
        self.window["stream_time_us"] = max(self.stream_time_us, time_us)

    def forget_before(self, time_us: int) -> None:
        """Move the horizon forward to this time, if it is not past it."""
        self.window["floor_us"] = max(self.horizon_us, time_us)

    def retain(self, retention_us: int) -> None:
        """Change the retention. A longer one brings back nothing that has passed the horizon."""
        self.window["floor_us"], self.window["retention_us"] = self.horizon_us, retention_us
