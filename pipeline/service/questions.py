"""What the main loop needs to know of the API, to give its questions their turn at the engine."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeAlias

from pipeline.service.batch_size import FOR_THE_STREAM

Lag: TypeAlias = Callable[[], int]
"""Returns how many offsets of the input topics the window has yet to take in."""


class WaitingQuestions:
    """The main loop owns the engine except in these two calls, so the rest of the service needs no lock.

    This class serves a service without an API, to which no question comes.
    """

    batch_times = FOR_THE_STREAM
    """How long the engine may be kept from questions."""

    def answer(self, lag: Lag) -> None:
        """Answer some of those that are waiting, on the caller's thread, and return soon."""

    def answering_meanwhile(self, lag: Lag) -> AbstractContextManager[None]:
        """Let another thread answer during a `with` block, which must not use the engine."""
        return nullcontext()
