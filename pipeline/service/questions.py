"""What the main loop needs to know of the API, to give its questions their turn at the engine."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from pipeline.engine.base import Engine


class LiveWindow(NamedTuple):
    engine: Engine
    lag: Callable[[], int]


class WaitingQuestions(Protocol):
    """The main loop owns the engine except in these two calls, so the rest of the service needs no lock."""

    def answer(self, window: LiveWindow) -> None:
        """Answer some of those that are waiting, on the caller's thread, and return soon."""

    def answering_meanwhile(self, window: LiveWindow) -> AbstractContextManager[None]:
        """Let another thread answer during a `with` block, which must not use the engine."""
