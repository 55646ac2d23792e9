"""Giving each operand its type: a field is a number where it is treated as one, and text elsewhere."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from detectors.language.tokens import LanguageError
from detectors.language.tree import (
    AMOUNT,
    AllOf,
    AmongNumbers,
    AmongTexts,
    AnyOf,
    Comparison,
    Condition,
    Constant,
    Field,
    Node,
    NumberIn,
    Numeric,
    OneIf,
    SameText,
)

NUMBER = r"(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]+)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"

_TRUTHS = {True: frozenset({"true", "True", "TRUE", "1"}), False: frozenset({"false", "False", "FALSE", "0"})}


class Numeral(NamedTuple):
    """A number as it was typed. Beside an id it is text, so that no id passes through a float."""

    text: str

    def fits_a_float(self) -> bool:
        return not self.text.isdigit() or len(self.text) <= 15


class Operand(NamedTuple):
    value: Node | Numeral | str | bool
    position: int


def as_number(operand: Operand) -> Numeric:
    match value := operand.value:
        case Numeral(text):
            if math.isinf(float(text)):
                raise LanguageError("the number is too large", operand.position)
            return Constant(float(text))
        case Field():
            return NumberIn(value)
        case str() | bool():
            advice = (
                "write it without quotes"
                if re.fullmatch(NUMBER, str(value))
                else "text and dates have no order"
            )
            raise LanguageError(f"a number is needed here; {advice}", operand.position)
    return value if isinstance(value, Numeric) else OneIf(value)


def as_condition(operand: Operand) -> Condition:
    value = operand.value
    if isinstance(value, bool):
        return AllOf(()) if value else AnyOf(())
    if isinstance(value, Condition):
        return value
    example = f"{value} == true" if isinstance(value, Field) else "amount > 100"
    raise LanguageError(f"a condition is needed here, as in `{example}`", operand.position)


def equal(left: Operand, right: Operand) -> Condition:
    if isinstance(left.value, Numeral | str | bool):
        left, right = right, left
    if isinstance(left.value, Field) and left.value != AMOUNT:
        match right.value:
            case bool(truth):
                return AmongTexts(left.value, _TRUTHS[truth])
            case str(text):
                return AmongTexts(left.value, frozenset({text}))
            case Numeral(text) if left.value.is_account_id or not right.value.fits_a_float():
                return AmongTexts(left.value, frozenset({text}))
            case Field() if right.value != AMOUNT:
                return SameText(left.value, right.value)
    return Comparison(as_number(left), "==", as_number(right))


def among_items(left: Operand, items: Iterable[Operand]) -> Condition:
    """Membership of a list that is written in the expression: `==` with any of its items."""
    texts: set[str] = set()
    numbers: set[float] = set()
    for item in items:
        value = item.value
        padded = isinstance(value, Numeral) and re.match(r"0[0-9]", value.text) and _is_text(left)
        match equal(left, item._replace(value=value.text) if isinstance(value, Numeral) and padded else item):
            case AmongTexts(_, more):
                texts |= more
            case Comparison(_, _, Constant(number)) if not isinstance(left.value, Numeral):
                numbers.add(number)
            case _:
                raise LanguageError("`in` needs a field on its left", left.position)
    ways: list[Condition] = [AmongNumbers(as_number(left), frozenset(numbers))] if numbers else []
    if texts and isinstance(left.value, Field):
        ways.append(AmongTexts(left.value, frozenset(texts)))
    return ways[0] if len(ways) == 1 else AnyOf(tuple(ways))


def among_texts(left: Operand, texts: frozenset[str], position: int) -> Condition:
    """Membership of a named list, whose items are text unless the left side can only be a number."""
    if isinstance(left.value, Field) and _is_text(left):
        return AmongTexts(left.value, texts)
    if isinstance(left.value, str | bool):
        raise LanguageError("`in` needs a field on its left", left.position)
    if wrong := sorted(text for text in texts if not re.fullmatch(f"[-+]?{NUMBER}", text)):
        raise LanguageError(f"a list of numbers is needed here, and this one has `{wrong[0][:40]}`", position)
    return AmongNumbers(as_number(left), frozenset(map(float, texts)))


def _is_text(operand: Operand) -> bool:
    return isinstance(operand.value, Field) and operand.value != AMOUNT
