"""The result of one batch: its alerts and its counts."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from graphstore.runtime.memory import Array
from pipeline.alerts.matches import Matches
from pipeline.alerts.table import NO_ALERTS, AlertTable
from pipeline.decoding.history_values import HistoryValues


@dataclass
class Outcome:
    transactions: int
    """How many of the batch were processed. That is all, unless it was cut short."""
    redelivered: int = 0
    late: int = 0
    retractions: int = 0
    retracted: int = 0
    """How many of the retractions found something to remove."""
    alerts: AlertTable = NO_ALERTS
    """Shadow alerts and incomplete searches are among them."""
    suppressed: Counter[str] = field(default_factory=Counter)
    """Matches that each rule's cooldown has kept quiet."""
    matches: list[Matches] | None = None
    """What the alerts were made from, if the caller has asked for that."""
    history: list[tuple[int, Mapping[str, HistoryValues]]] = field(default_factory=list)
    """In that case also the history's values, for each run of transactions with its first position."""

    def count_arrivals(self, stored: Array, delays_us: Array, lateness_us: int) -> None:
        """Count redeliveries and late arrivals, given which were stored and how far behind each came."""
        self.redelivered += len(stored) - int(np.count_nonzero(stored))
        self.late += int(np.count_nonzero(stored & (delays_us > lateness_us)))

    def note_history(self, start: int, values: Mapping[str, HistoryValues]) -> None:
        if self.matches is not None:
            self.history.append((start, values))

    def count_retractions(self, found: Array) -> None:
        self.retractions += len(found)
        self.retracted += int(found.sum())
