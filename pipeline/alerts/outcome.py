"""The result of one batch: its alerts and its counts."""

from dataclasses import dataclass, field

import numpy as np

from graphstore.runtime.memory import Array
from pipeline.alerts.matches import Matches
from pipeline.alerts.table import NO_ALERTS, AlertTable


@dataclass
class Outcome:
    transactions: int
    redelivered: int = 0
    late: int = 0
    retractions: int = 0
    retracted: int = 0
    """How many of the retractions found something to remove."""
    alerts: AlertTable = NO_ALERTS
    """Shadow alerts and incomplete searches are among them."""
    suppressed: dict[str, int] = field(default_factory=dict)
    """Matches that each rule's cooldown has kept quiet."""
    matches: list[Matches] | None = None
    """What the alerts were made from, if the caller has asked for that."""

    def count_arrivals(self, stored: Array, delays_us: Array, lateness_us: int) -> None:
        """Count redeliveries and late arrivals, given which were stored and how far behind each came."""
        self.redelivered += len(stored) - int(np.count_nonzero(stored))
        self.late += int(np.count_nonzero(stored & (delays_us > lateness_us)))

    def count_suppressed(self, rule: str, counts: Array) -> None:
        self.suppressed[rule] = self.suppressed.get(rule, 0) + sum(counts.tolist())  # It can pass 64 bits.

    def count_retractions(self, found: Array) -> None:
        self.retractions += len(found)
        self.retracted += int(found.sum())
