"""Cutting text into tokens, and saying where it goes wrong."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

MAX_CHARACTERS = 100_000
MAX_NESTING = 40


class LanguageError(ValueError):
    """Text that cannot be understood. `position` counts characters from 0."""

    def __init__(self, cause: str, position: int, unknown: str | None = None) -> None:
        super().__init__(cause)
        self.position = position
        self.unknown = unknown
        """The name of a list or label that does not exist, for which the caller may know a likelier one."""


class Token(NamedTuple):
    kind: str  # the name of the group that matched it, or "end"
    text: str
    position: int

    def __str__(self) -> str:
        return "the end" if self.kind == "end" else f"`{self.text[:40]}`"


class Tokens:
    """A cursor over the tokens of one text. A character that fits no group has the kind "stray"."""

    def __init__(self, text: str, groups: re.Pattern[str]) -> None:
        if len(text) > MAX_CHARACTERS:
            raise LanguageError(f"is longer than the limit of {MAX_CHARACTERS:,} characters", 0)
        matches = groups.finditer(text)
        self._tokens = [Token(found.lastgroup or "stray", found[0], found.start()) for found in matches]
        self._tokens.append(Token("end", "", len(text)))
        self._at = self._nesting = 0

    @property
    def next(self) -> Token:
        return self._tokens[self._at]

    @property
    def previous(self) -> Token:
        """Return the token before the cursor. At the beginning, that is the end marker."""
        return self._tokens[self._at - 1]

    def take(self) -> Token:
        token = self.next
        self._at = min(self._at + 1, len(self._tokens) - 1)
        return token

    def accept(self, *texts: str) -> Token | None:
        """Take the next token if it is one of these, in any case."""
        return self.take() if self.next.text.lower() in texts else None

    def close(self, opening: Token, closing: str) -> None:
        if not self.accept(closing):
            cause = f"expected `{closing}` to close the {opening} at character {opening.position + 1}"
            raise LanguageError(f"{cause}, not {self.next}", self.next.position)

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            raise LanguageError(f"is nested deeper than the limit of {MAX_NESTING}", self.next.position)
        yield
        self._nesting -= 1
