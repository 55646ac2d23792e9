"""Unreadable records: counted, logged sparingly, and never allowed to be most of the topic."""

import logging
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from pipeline.records.rows import Cause
from pipeline.service.metrics import Metrics
from pipeline.service.status import HaltError

log = logging.getLogger(__name__)

FEWEST, RECENT = 100, 1000
"""It takes this many bad records to halt, among about this many of the latest."""

_LOG_INTERVAL_S = 10


class RejectionWatch:
    def __init__(self, max_share: float, show_contents: bool, metrics: Metrics) -> None:
        self._max_share, self._show_contents, self._metrics = max_share, show_contents, metrics
        self._batches: deque[tuple[int, int]] = deque()
        self._bad = self._all = 0
        self._logged_at: dict[str, float] = {}

    def check(self, accepted: int, rejected: Sequence[tuple[Any, Cause]]) -> None:
        """Raises HaltError rather than let these records through, if too many are bad."""
        if size := accepted + len(rejected):
            self._batches.append((len(rejected), size))
            self._bad, self._all = self._bad + len(rejected), self._all + size
            while self._all - self._batches[0][1] >= RECENT:
                bad, size = self._batches.popleft()
                self._bad, self._all = self._bad - bad, self._all - size
        if rejected and self._bad >= FEWEST and self._bad > self._max_share * self._all:
            raise HaltError(
                "bad_records",
                f"{self._bad:,} of the last {self._all:,} records are unreadable, as is "
                f"{self._described(*rejected[-1])}. Mend `input` and restart, or set "
                "kafka.max_rejected_share: 1 to send them all to the dead-letter topic",
            )

    def count(self, rejected: Sequence[tuple[Any, Cause]]) -> None:
        for record, cause in rejected:
            self._metrics.rejected.labels(cause.reason).inc()
            if time.monotonic() >= self._logged_at.get(cause.reason, 0):
                self._logged_at[cause.reason] = time.monotonic() + _LOG_INTERVAL_S
                log.warning("rejected %s", self._described(record, cause))

    def _described(self, record: Any, cause: Cause) -> str:
        why = f"{cause.reason}: {cause.detail}" if self._show_contents else cause.reason
        return f"{record.topic}-{record.partition} at offset {record.offset} ({why})"
