"""Regular expressions over labels, compiled through Glushkov's automaton.

Each label or `.` of a pattern is a *position*, and a set of positions is an integer with those bits.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

from detectors.language.automata import Automaton, minimal_automaton
from detectors.language.tokens import LanguageError, Token, Tokens

MAX_POSITIONS = 500
"""Labels and dots in a pattern once its counted repeats are written out."""

LABEL = r"\w[\w-]*"
_GROUPS = re.compile(
    rf"(?P<label>{LABEL})|(?P<repeat>[*+?]|\{{ *[0-9]{{0,9}} *(?:, *[0-9]{{0,9}} *)?\}})"
    r"|(?P<symbol>[.|()])|\S"
)
_SHORTHAND = {"*": "{0,}", "+": "{1,}", "?": "{0,1}"}


class _Part(NamedTuple):
    """A piece of a pattern: whether it matches nothing, and where its matches can begin and end."""

    optional: bool
    first: int
    last: int


_NOTHING = _Part(True, 0, 0)

_Maker: TypeAlias = Callable[[], _Part]
"""Makes a part with fresh positions, which a counted repeat needs for each copy."""


def compile_pattern(text: str, labels: Sequence[str]) -> Automaton:
    """The automaton for sequences that match the whole pattern. Raises only LanguageError."""
    return _Compiler(text, labels).automaton()


def _bits(positions: int) -> Iterator[int]:
    while positions:
        yield (lowest := positions & -positions).bit_length() - 1
        positions ^= lowest


class _Compiler:
    def __init__(self, text: str, labels: Sequence[str]) -> None:
        self._tokens, self._labels = Tokens(text, _GROUPS), labels
        self._follow = [0]  # for each position, those that can come next. Position 0 is the start
        self._matching = [0] * len(labels)  # for each label, the positions that take it

    def automaton(self) -> Automaton:
        make = self._choice()
        if (token := self._tokens.next).kind != "end":
            raise LanguageError(f"{token} has no meaning here", token.position)
        whole = self._then(_Part(False, 1, 1), make())

        def successors(positions: int) -> list[int]:
            following = reduce(int.__or__, map(self._follow.__getitem__, _bits(positions)), 0)
            return [following & matching for matching in self._matching]

        return minimal_automaton(1, successors, lambda positions: bool(positions & whole.last))

    def _choice(self) -> _Maker:
        options = [self._sequence()]
        while self._tokens.accept("|"):
            options.append(self._sequence())
        return lambda: reduce(_either, [make() for make in options])

    def _sequence(self) -> _Maker:
        parts = [self._repeated()]
        while self._tokens.next.kind == "label" or self._tokens.next.text in (".", "("):
            parts.append(self._repeated())
        return lambda: reduce(self._then, [make() for make in parts])

    def _repeated(self) -> _Maker:
        make = self._atom()
        if self._tokens.next.kind != "repeat":
            return make
        least, most = _counts(self._tokens.take())
        if self._tokens.next.kind == "repeat":
            raise LanguageError("two repeats in a row need (parentheses)", self._tokens.next.position)

        def repeat() -> _Part:
            copies = [make() for _ in range(max(least, 1) if most is None else most)]
            if most is None:
                self._link(copies[-1], copies[-1])
            tail = _NOTHING
            for copy in reversed(copies[least:]):
                tail = self._then(copy, tail)._replace(optional=True)
            return reduce(self._then, [*copies[:least], tail])

        return repeat

    def _atom(self) -> _Maker:
        token = self._tokens.take()
        if token.text == "(":
            with self._tokens.nested():
                inner = self._choice()
            self._tokens.close(token, ")")
            return inner
        if token.kind != "label" and token.text != ".":
            hint = "; any number of any label is `.*`" if token.text == "*" else ""
            raise LanguageError(f"expected a label, `.` or `(`, not {token}{hint}", token.position)
        if token.text not in (".", *self._labels):
            raise LanguageError(f"there is no label {token}", token.position, token.text)
        return lambda: self._position(token)

    def _position(self, token: Token) -> _Part:
        if len(self._follow) > MAX_POSITIONS:
            cause = f"has more labels than the limit of {MAX_POSITIONS} once its repeats are written out"
            raise LanguageError(cause, token.position)
        bit = 1 << len(self._follow)
        self._follow.append(0)
        for number, label in enumerate(self._labels):
            self._matching[number] |= bit if token.text in (".", label) else 0
        return _Part(False, bit, bit)

    def _link(self, before: _Part, after: _Part) -> None:
        for position in _bits(before.last):
            self._follow[position] |= after.first

    def _then(self, before: _Part, after: _Part) -> _Part:
        self._link(before, after)
        return _Part(
            before.optional and after.optional,
            before.first | (after.first if before.optional else 0),
            after.last | (before.last if after.optional else 0),
        )


def _either(one: _Part, other: _Part) -> _Part:
    return _Part(one.optional or other.optional, one.first | other.first, one.last | other.last)


def _counts(token: Token) -> tuple[int, int | None]:
    """The least and the most copies that a repeat allows."""
    least, comma, most = _SHORTHAND.get(token.text, token.text)[1:-1].replace(" ", "").partition(",")
    counts = int(least or 0), (int(most) if most else None) if comma else int(least or 0)
    if counts[1] is not None and counts[1] < max(1, counts[0]):
        raise LanguageError(f"{token} allows no copy; write the least and then the most", token.position)
    return counts
