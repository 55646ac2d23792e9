"""Where a replay's alerts, incomplete searches and rejected rows go."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO, TypeAlias

import msgspec

from pipeline.alerts.readable import readable
from pipeline.alerts.table import AlertTable
from pipeline.commands.output_names import COMPRESSORS
from pipeline.common.errors import ConfigError, Fault, Place, RunError
from pipeline.common.terminal import console, messages, warn
from pipeline.common.whole_files import replacing
from pipeline.formats.rows import Cause

SHOWN_REJECTIONS = 100

Sink: TypeAlias = Callable[[AlertTable], None]
"""Takes the alerts of one batch, and returns once they are written."""


def standard_output() -> Sink:
    """Return a writer of alerts: readable text on a terminal, and JSON Lines otherwise."""
    return readable_output() if sys.stdout.isatty() else json_lines(sys.stdout.buffer)


def readable_output() -> Sink:
    # On one terminal, alerts have to go through the console that knows where the progress bar is.
    out = messages if sys.stdout.isatty() and messages.is_terminal else console(stderr=False)

    def write(alerts: AlertTable) -> None:
        for alert in alerts:
            out.print(readable(alert))

    return write


def json_lines(file: BinaryIO) -> Sink:
    def write(alerts: AlertTable) -> None:
        if alerts:
            file.write(alerts.json_lines())
            file.flush()

    return write


class OutputFiles(ExitStack):
    """Opens the files that options name, but never one that is also an input or another output.

    They replace the old files when the `with` block ends, and only if it ends without an error.
    """

    def __init__(self, inputs: Sequence[Path]) -> None:
        super().__init__()
        self._taken = list(inputs)

    def create(self, option: str, path: Path) -> BinaryIO:
        """What is written is compressed if the name says so."""
        if any(_is_same_file(path, taken) for taken in self._taken):
            raise ConfigError(Fault(Place(option), f"{path} is in use by this command; name another file"))
        self._taken.append(path)
        try:
            file = self.enter_context(replacing(path))
        except OSError as error:
            raise RunError(f"{path}: cannot be written: {error.strerror}") from None
        compress = COMPRESSORS.get(path.suffix.lower())
        return self.enter_context(compress(file)) if compress else file


def _is_same_file(path: Path, other: Path) -> bool:
    if path.exists():
        return path.is_file() and other.is_file() and path.samefile(other)
    return os.path.realpath(path) == os.path.realpath(other)


class Rejections:
    """Reports the first rejected rows on standard error, and all of them in `file` if there is one."""

    def __init__(self, file: BinaryIO | None) -> None:
        self._file, self.count = file, 0
        self.first: list[str] = []

    def report(self, place: Place, cause: Cause) -> None:
        self.count += 1
        if self._file:
            self._file.write(msgspec.json.encode(place._asdict() | cause._asdict()) + b"\n")
        if self.count <= SHOWN_REJECTIONS:
            self.first.append(f"{place}: rejected, {cause.reason}: {cause.detail}")
            warn(self.first[-1])
        elif self.count == SHOWN_REJECTIONS + 1:
            hint = "the file of --rejected lists" if self._file else "--rejected FILE would list"
            warn(f"further rejected rows are only counted here; {hint} them all")
