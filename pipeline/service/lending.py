"""Letting another thread use the engine, for as long as the main loop waits for records.

The main loop owns the engine at all other times, so no other part of the service needs a lock. A borrower
that is waiting gets the engine at the next fetch, even of a backlog, and gives it back when its turn is up.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pipeline.engine.base import Engine

_SHARE_OF_TIME = 0.25
"""A borrower's turn lasts this share of the time for which the main loop has just kept the engine."""


@dataclass
class Loan:
    engine: Engine
    lag: Callable[[], int]
    turn_ends_at: float
    is_recalled: bool = False

    @property
    def is_over(self) -> bool:
        """Whether the borrower has to give the engine back before it begins any more work."""
        return self.is_recalled and time.monotonic() > self.turn_ends_at


class EngineLending:
    """One thread lends, and one borrows."""

    def __init__(self) -> None:
        self._changed = threading.Condition(threading.Lock())
        self._loan: Loan | None = None
        self._is_wanted = False  # from when the borrower asks until it is done, or gives up
        self._kept_since = time.monotonic()

    @contextmanager
    def lent(self, engine: Engine, lag: Callable[[], int]) -> Iterator[None]:
        """Lend the engine for a `with` block. Leaving it waits for a borrower that has asked by then."""
        now = time.monotonic()
        with self._changed:
            self._loan = loan = Loan(engine, lag, now + _SHARE_OF_TIME * min(now - self._kept_since, 0.1))
            self._changed.notify()
        try:
            yield
        finally:
            with self._changed:
                loan.is_recalled = True
                self._changed.wait_for(lambda: not (self._is_wanted and self._loan))
                self._loan = None
            self._kept_since = time.monotonic()

    @contextmanager
    def borrowed(self, timeout_s: float) -> Iterator[Loan | None]:
        """Have the engine for a `with` block. It gives None if the engine was not lent in time."""
        with self._changed:
            self._is_wanted = True
            loan = self._changed.wait_for(lambda: self._loan, timeout_s)
            self._is_wanted = loan is not None
        try:
            yield loan
        finally:
            with self._changed:
                self._is_wanted = False
                if loan and loan.is_recalled:  # Or else this thread could borrow it again at once.
                    self._loan = None
                self._changed.notify()
