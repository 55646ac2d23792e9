"""What the service knows of its own condition, and whether it has been asked to stop."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

STALLED_S = 120
STOP_GRACE_S = 10


class StoppedError(Exception):
    """The service was asked to stop while it was waiting for the broker."""


class HaltError(Exception):
    """Going on would do harm. The service stays up, unready, and leaves the topic unread."""

    def __init__(self, reason: Literal["memory", "bad_records"], message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Status:
    def __init__(self) -> None:
        self.obstacle: str | None = "starting"
        """Why the service is not ready, apart from the broker."""
        self.broker_answers = False
        self._beat_at, self._computing = time.monotonic(), False
        self._stop, self._stop_at = threading.Event(), 0.0

    def beat(self) -> None:
        self._beat_at = time.monotonic()

    @contextmanager
    def computing(self) -> Iterator[None]:
        """Work that may rightly take long. A restart would only begin it again."""
        self._computing = True
        try:
            yield
        finally:
            self.beat()
            self._computing = False

    def why_unhealthy(self) -> str | None:
        stalled = not self._computing and time.monotonic() - self._beat_at > STALLED_S
        return f"the loop has not moved for {STALLED_S} s" if stalled else None

    def why_unready(self) -> str | None:
        if self.stopping:
            return "stopping"
        return self.obstacle or (None if self.broker_answers else "the broker does not answer")

    def stop(self) -> None:
        if not self.stopping:
            self._stop_at = time.monotonic()
            self._stop.set()

    @property
    def stopping(self) -> bool:
        return self._stop.is_set()

    def pause(self, seconds: float) -> None:
        """Wait before another try. Raises StoppedError at once if the service is stopping."""
        self.beat()
        if self._stop.wait(seconds):
            raise StoppedError

    def keep_waiting(self) -> None:
        """Raises StoppedError once the work in hand has had its time to finish."""
        self.beat()
        if self.stopping and time.monotonic() - self._stop_at > STOP_GRACE_S:
            raise StoppedError
