"""What the service knows of its own condition, and whether it has to stop."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, TypeAlias, get_args

from pipeline.common.errors import RunError

STALLED_S = 120
STOP_GRACE_S = 10

Part: TypeAlias = Literal[
    "halt", "broker", "permissions", "topics", "registry", "loop", "publishing", "reading"
]
"""What can keep the service from being ready. If several do, /readyz names the first in this order."""


class StoppedError(Exception):
    """The service was asked to stop while it was waiting for the broker."""


class HaltError(Exception):
    """Going on would do harm. The service stays up, unready, and leaves the topic unread."""

    def __init__(self, reason: Literal["memory", "bad_records"], message: str) -> None:
        super().__init__(message)
        self.reason = reason


class StartOverError(Exception):
    """The window in memory can no longer be trusted. Only the committed offsets can tell where to go on."""


class Status:
    """Any thread may report to it. Only the main loop calls `beat`, `pause` and `keep_waiting`."""

    def __init__(self) -> None:
        self.active = False
        """Whether this instance owns the partitions and has its window."""
        self.warm = False
        """Whether this instance has a window that follows the owner's, or is taking over with one."""
        self._obstacles: dict[Part, str | None] = dict.fromkeys(get_args(Part)) | {"loop": "starting"}
        self._failure: str | None = None
        self._beat_at, self._computing = time.monotonic(), False
        self._stop, self._stop_at = threading.Event(), 0.0

    def report(self, part: Part, obstacle: str | None) -> bool:
        """Say why this part keeps the service from being ready, or None. Return whether that is news."""
        before, self._obstacles[part] = self._obstacles[part], obstacle
        return obstacle != before

    def fail(self, cause: str) -> None:
        """Make the main loop end the process, because another thread cannot go on."""
        self._failure = self._failure or cause

    def beat(self) -> None:
        """Show that the main loop is alive. Raises RunError if another thread has failed."""
        self._beat_at = time.monotonic()
        if self._failure:
            raise RunError(self._failure)

    @contextmanager
    def computing(self) -> Iterator[None]:
        """Mark work that may rightly take long. A restart would only begin it again."""
        self._computing = True
        try:
            yield
        finally:
            self._beat_at, self._computing = time.monotonic(), False

    def why_unhealthy(self) -> str | None:
        stalled = not self._computing and time.monotonic() - self._beat_at > STALLED_S
        return self._failure or (f"the loop has not moved for {STALLED_S} s" if stalled else None)

    def why_unready(self) -> str | None:
        if self.stopping:
            return "stopping"
        return self._failure or next(filter(None, self._obstacles.values()), None)

    def why_inactive(self) -> str | None:
        return None if self.active else self.why_unready() or "standing by"

    def why_no_window(self) -> str | None:
        """Return why no question can be answered now, if none can."""
        return None if self.warm else self.why_inactive()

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
