"""The parser of expressions. From loosest to tightest: or, and, not, comparisons, + -, * / %, sign."""

import re
from collections.abc import Callable, Mapping
from typing import TypeAlias

from detectors.language.operands import (
    NUMBER,
    Numeral,
    Operand,
    among_items,
    among_texts,
    as_condition,
    as_number,
    equal,
)
from detectors.language.tokens import LanguageError, Token, Tokens
from detectors.language.tree import (
    AllOf,
    AnyOf,
    Arithmetic,
    Comparison,
    Condition,
    Constant,
    Field,
    Not,
    Numeric,
    SameText,
)

Lists: TypeAlias = Mapping[str, frozenset[str]]

_GROUPS = re.compile(
    r"(?P<slip>[0-9]{4}-[0-9]{2}-[0-9]{2}\b|[0-9]{1,3}(?:,000)+\b)"
    rf"|(?P<number>{NUMBER}(?![\w.]))"
    r"|(?P<name>(?:[^\W\d]\w*|`[^`]+`)(?:\.(?:\w+|`[^`]+`))*)"
    r"""|(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
    r"|(?P<symbol>[=!<>]=|<(?!>)|[-+*/%>()\[\],])"
    r"|(?P<word>[0-9][\w.]*)|&&|\|\||<>|=[<>]|\S"
)
_NO_DATES = "expressions do not compare dates"
_KEYWORDS = {"and", "or", "not", "in", "is"}
_ADVICE = {
    "=": "write `==`",
    "=>": "write `>=`",
    "=<": "write `<=`",
    "<>": "write `!=`",
    "!": "write `not`",
    ",": "write numbers without commas, and lists in [brackets]",
    **dict.fromkeys(["&", "&&"], "write `and`"),
    **dict.fromkeys(["|", "||"], "write `or`"),
    **dict.fromkeys("\"'`", "the quote is not closed"),
    **dict.fromkeys("\u201c\u201d\u201e\u2018\u2019", "type straight quotes"),
}


def parse_condition(text: str, lists: Lists) -> Condition:
    """Raises LanguageError, and nothing else, whatever the text."""
    return as_condition(_Parser(text, lists).whole())


def parse_number(text: str, lists: Lists) -> Numeric:
    """Raises LanguageError, and nothing else, whatever the text."""
    return as_number(_Parser(text, lists).whole())


def field_named(name: str) -> Field:
    """`source.x` and `target.x` are attributes. Backquotes allow any character, and any beginning."""
    scope, dot, rest = name.partition(".")
    if dot and scope == "source":
        return Field("source", rest.replace("`", ""))
    if dot and scope == "target":
        return Field("target", rest.replace("`", ""))
    return Field("transaction", name.replace("`", ""))


class _Parser:
    def __init__(self, text: str, lists: Lists) -> None:
        self._tokens, self._lists = Tokens(text, _GROUPS), lists

    def whole(self) -> Operand:
        operand = self._or()
        if (token := self._tokens.next).kind != "end":
            raise _unexpected(token, "an operator or the end")
        return operand

    def _or(self) -> Operand:
        return self._joined("or", AnyOf, self._and)

    def _and(self) -> Operand:
        return self._joined("and", AllOf, self._not)

    def _joined(self, word: str, node: type[AnyOf | AllOf], part: Callable[[], Operand]) -> Operand:
        parts = [part()]
        while self._tokens.accept(word):
            parts.append(part())
        return parts[0] if len(parts) == 1 else parts[0]._replace(value=node(tuple(map(as_condition, parts))))

    def _not(self) -> Operand:
        if not (token := self._tokens.accept("not")):
            return self._comparison()
        with self._tokens.nested():
            return Operand(Not(as_condition(self._not())), token.position)

    def _comparison(self) -> Operand:
        first = left = self._sum()
        if self._tokens.next.text.lower() in ("in", "not", "is"):
            return first._replace(value=self._test(first))
        chain: list[Condition] = []
        while token := self._tokens.accept("==", "!=", "<", "<=", ">", ">="):
            right = self._sum()
            if token.text in ("==", "!="):
                chain.append(equal(left, right) if token.text == "==" else Not(equal(left, right)))
            else:
                chain.append(Comparison(as_number(left), token.text, as_number(right)))
            left = right
        return first._replace(value=chain[0] if len(chain) == 1 else AllOf(tuple(chain))) if chain else first

    def _test(self, left: Operand) -> Condition:
        """What follows `left` in `in`, `not in`, `is missing` or `is not missing`."""
        presence = self._tokens.accept("is")
        negated = self._tokens.accept("not")
        if not self._tokens.accept("missing" if presence else "in"):
            raise _unexpected(self._tokens.next, "`missing`" if presence else "`in`")
        if not presence:
            return Not(self._membership(left)) if negated else self._membership(left)
        # Only a missing value is not equal to itself.
        present = SameText(left.value, left.value) if isinstance(left.value, Field) else equal(left, left)
        return present if negated else Not(present)

    def _membership(self, left: Operand) -> Condition:
        token = self._tokens.take()
        if token.kind == "name":
            if (name := token.text.strip("`")) not in self._lists:
                raise LanguageError(f"there is no list {token} under `lists`", token.position, name)
            return among_texts(left, self._lists[name], token.position)
        if token.text != "[":
            raise _unexpected(token, "a list in [brackets] or the name of one")
        items = []
        while self._tokens.next.text not in ("]", ""):
            items.append(self._item())
            if not self._tokens.accept(","):
                break
        self._tokens.close(token, "]")
        return among_items(left, items)

    def _item(self) -> Operand:
        """In a list, a bare word is text."""
        token = self._tokens.next
        if token.kind in ("name", "word") and token.text.lower() not in ("true", "false"):
            if token.text in self._lists:
                raise LanguageError(
                    f"{token} is a list: drop the brackets, or quote it as text", token.position
                )
            return Operand(self._tokens.take().text.strip("`"), token.position)
        if not isinstance((item := self._signed()).value, Numeral | str | bool):
            raise LanguageError("a list holds only numbers and text", item.position)
        return item

    def _sum(self) -> Operand:
        return self._arithmetic(("+", "-"), self._product)

    def _product(self) -> Operand:
        return self._arithmetic(("*", "/", "%"), self._signed)

    def _arithmetic(self, symbols: tuple[str, ...], part: Callable[[], Operand]) -> Operand:
        first, operators, rest = part(), [], []
        while token := self._tokens.accept(*symbols):
            operators.append(token.text)
            rest.append(as_number(part()))
        return (
            first._replace(value=Arithmetic(as_number(first), tuple(operators), tuple(rest)))
            if rest
            else first
        )

    def _signed(self) -> Operand:
        if not (sign := self._tokens.accept("-", "+")):
            return self._atom()
        if self._tokens.next.kind == "number":
            return Operand(Numeral(sign.text + self._tokens.take().text), sign.position)
        with self._tokens.nested():
            return Operand(Arithmetic(Constant(0), (sign.text,), (as_number(self._signed()),)), sign.position)

    def _atom(self) -> Operand:
        before, token = self._tokens.previous, self._tokens.take()
        word = token.text.lower()
        if token.text == "(":
            with self._tokens.nested():
                inner = self._or()
            self._tokens.close(token, ")")
            return inner._replace(position=token.position)
        if token.kind == "number":
            return Operand(Numeral(token.text), token.position)
        if token.kind == "text":
            return Operand(re.sub(r"""\\([\\"'])""", r"\1", token.text[1:-1]).strip(), token.position)
        if word in ("true", "false"):
            return Operand(word == "true", token.position)
        if word in ("null", "none"):
            raise LanguageError("a missing value equals nothing; write `is missing`", token.position)
        if token.kind != "name" or word in _KEYWORDS:
            raise _unexpected(token, "a field, a number or quoted text")
        if self._tokens.next.text == "(":
            raise LanguageError("expressions have no functions", token.position)
        if token.text in self._lists and before.text in ("==", "!="):
            raise LanguageError(f"{token} is a list: write `in` or `not in`", token.position)
        return Operand(field_named(token.text), token.position)


def _unexpected(token: Token, wanted: str) -> LanguageError:
    advice = _ADVICE.get(token.text)
    if token.kind == "slip":
        advice = _ADVICE[","] if "," in token.text else _NO_DATES
    elif token.kind == "word":
        advice = "a number takes no unit, and text needs quotes"
    elif token.kind == "name" and token.text.lower() not in _KEYWORDS and "operator" in wanted:
        advice = "a name with spaces needs `backquotes`"
    return LanguageError(
        f"expected {wanted}, not {token}" + (f"; {advice}" if advice else ""), token.position
    )
