"""Logging and exporting what a replay's summary would say of the input."""

import logging
import time
from collections.abc import Iterable
from copy import deepcopy

from pipeline.decoding.diagnosis import Coverage, Diagnosis
from pipeline.decoding.input_warnings import InputWarning
from pipeline.settings.config import Config
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

_INTERVAL_S = 0.5


class InputWatch:
    """It serves one `Diagnosis`, and so one set of rules."""

    def __init__(self, config: Config, diagnosis: Diagnosis, metrics: Metrics) -> None:
        self._show_contents, self._diagnosis, self._metrics = config.settings.log.contents, diagnosis, metrics
        self._exported, self._due_at = Coverage(), 0.0
        self._raised: dict[tuple[str, str], bool] = {}
        """For each cause and rule that has been warned of, whether that still holds."""
        metrics.input_warnings.clear()

    def look(self, decoding: Iterable[InputWarning]) -> None:
        """Bring the log and the metrics up to date, now and then. `decoding` has the decoder's warnings."""
        if time.monotonic() < self._due_at:
            return
        self._due_at = time.monotonic() + _INTERVAL_S
        if (coverage := self._diagnosis.coverage).transactions != self._exported.transactions:
            self._metrics.count_coverage(self._exported, coverage)
            self._exported = deepcopy(coverage)
        current: dict[tuple[str, str], InputWarning]
        current = {(each.cause, each.rule): each for each in (*decoding, *self._diagnosis.warnings())}
        for key, warning in current.items():
            if key not in self._raised:
                log.warning("so far, %s", warning if self._show_contents else warning.without_contents())
        for key in current.keys() | self._raised.keys():
            if self._raised.get(key) != (holds := key in current):
                self._raised[key] = holds
                self._metrics.input_warnings.labels(*key).set(holds)
                if not holds:
                    log.info("that no longer holds: %s", " of the rule ".join(filter(None, key)))
