"""How many transactions go into one batch, so that it ends in time for whatever waits for the engine."""

from typing import NamedTuple

from pipeline.broker.interface import POLL_RECORDS

_SMALL = 256


class BatchTimes(NamedTuple):
    wanted_s: float
    longest_s: float
    """A batch that takes longer than this is cut short."""


FOR_THE_STREAM = BatchTimes(0.25, 1.0)
"""These give commits and signals their turn."""

FOR_QUESTIONS = BatchTimes(0.02, 0.2)


class BatchSize:
    """Follows the speed of the searches, so that a batch seldom has to be cut short."""

    def __init__(self, times: BatchTimes) -> None:
        self.times, self.limit = times, _SMALL

    def note(self, transactions: int, seconds: float) -> None:
        """Take note of a batch that has been searched.

        Much of a small batch's time is the same for any size. So one may take a quarter of the longest time,
        since making it smaller still would only slow the stream.
        """
        wanted_s, longest_s = self.times
        rate = transactions / max(seconds, 1e-6)
        fitting = int(max(1, rate * wanted_s, min(_SMALL, rate * longest_s / 4)))
        if fitting < transactions:
            self.limit = fitting
        elif transactions >= self.limit:
            self.limit = min(POLL_RECORDS, 4 * self.limit, fitting)
