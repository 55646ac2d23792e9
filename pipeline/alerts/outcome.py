"""The result of one batch: its alerts and its counts."""

from collections import Counter
from dataclasses import dataclass, field

from graphstore.runtime.memory import Array
from pipeline.alerts.matches import Matches
from pipeline.alerts.table import AlertTable


@dataclass
class Outcome:
    transactions: int
    redelivered: int = 0
    late: int = 0
    retractions: int = 0
    retracted: int = 0
    """How many of the retractions found something to remove."""
    alerts: AlertTable = field(default_factory=AlertTable)
    """Shadow alerts and incomplete searches are among them."""
    suppressed: Counter[str] = field(default_factory=Counter)
    """Cycles that each rule's cooldown has kept quiet."""
    matches: list[Matches] = field(default_factory=list)
    """What the alerts were made from, if the engine `keeps_matches`."""

    def count_arrivals(self, stored: Array, delays_us: Array, lateness_us: int) -> None:
        """Count redeliveries and late arrivals, given which were stored and how far behind each came."""
        self.redelivered += len(stored) - int(stored.sum())
        self.late += int((stored & (delays_us > lateness_us)).sum())

    def count_retractions(self, found: Array) -> None:
        self.retractions += len(found)
        self.retracted += int(found.sum())
