"""The two ways in which a command can fail, and helpers for messages about a user's mistakes."""

import difflib
from collections.abc import Iterable
from typing import NamedTuple


class Place(NamedTuple):
    """A line of a file, or the whole file."""

    file: str
    line: int | None = None

    def __str__(self) -> str:
        return self.file if self.line is None else f"{self.file}:{self.line}"


class Fault(NamedTuple):
    """Something that a user has to change, and where."""

    place: Place
    cause: str

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}"


class ConfigError(Exception):
    """The configuration or the command line is wrong. Commands exit with status 2."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__("\n".join(map(str, faults)))
        self.faults = faults


class RunError(Exception):
    """The work cannot go on, for a reason that the message gives. Commands exit with status 1."""


def nearest(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that was probably meant, or None."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    matches = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return by_folded[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the likeliest known word, or else a list of them."""
    known = list(known)
    if match := nearest(word, known):
        return f"; did you mean {quote(match)}?"
    if not known:
        return ""
    return f"; there are: {', '.join(map(_shorten, known[:24]))}{', ...' if len(known) > 24 else ''}"


def quote(text: str) -> str:
    """Return a user's text in quotes, shortened to fit a message."""
    return f'"{_shorten(text)}"'


def _shorten(text: str) -> str:
    return text if len(text) <= 80 else f"{text[:77]}..."
