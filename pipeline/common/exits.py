"""How a command ends: with a message and a status, not with a traceback."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pipeline.common.background import in_background
from pipeline.common.errors import ConfigError, RunError
from pipeline.common.terminal import complain, messages

_tidying: list[Callable[[], None]] = []


@contextmanager
def if_interrupted(tidy: Callable[[], None]) -> Iterator[None]:
    """Ctrl-C and SIGTERM end the process without unwinding the thread that works, but call `tidy` first."""
    _tidying.append(tidy)
    try:
        yield
    finally:
        _tidying.remove(tidy)


@contextmanager
def guarded() -> Iterator[Callable[[Callable[[], None]], None]]:
    """Turn expected failures into messages and exit statuses. Yield a runner that Ctrl-C can stop."""
    try:
        yield _interruptibly
    except ConfigError as error:
        for fault in error.faults:
            complain(str(fault))
        sys.exit(2)
    except BrokenPipeError:  # As after `| head`. Python would complain again while flushing.
        os._exit(1)
    except (RunError, OSError, MemoryError) as error:
        for line in (str(error) or "out of memory").split("\n"):
            complain(line)
        sys.exit(1)
    except KeyboardInterrupt:
        messages.show_cursor()
        messages.print("\ninterrupted: the output so far is not the whole result, and no file was replaced")
        _end(signal.SIGINT)


def _end(number: int, _frame: object = None) -> None:
    for tidy in tuple(_tidying):
        tidy()
    os._exit(128 + number)


def _interruptibly(work: Callable[[], None]) -> None:
    """Run `work` on another thread, since Python sees signals only in the main one, outside kernels."""
    before = signal.signal(signal.SIGTERM, _end)
    try:
        in_background("command", work).result()
    finally:
        signal.signal(signal.SIGTERM, before)
