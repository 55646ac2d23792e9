"""Giving each operand its type: a field is a number where it is treated as one, and text elsewhere."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from detectors.language import tree
from detectors.language.tokens import LanguageError

NUMBER = r"(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]+)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"

COMPARING_DATES = 'dates are compared as in `days_between("2024-03-01", time) >= 0`'

TRUTHS = {
    truth: frozenset(spell(word) for word in words.split() for spell in (str.lower, str.title, str.upper))
    for truth, words in ((True, "true t yes y 1 1.0"), (False, "false f no n 0 0.0"))
}
"""The texts that equal `true`, and those that equal `false`."""


class Numeral(NamedTuple):
    """A number as it was typed. Beside an id it is text, so that no id passes through a float."""

    text: str

    def fits_a_float(self) -> bool:
        return not self.text.isdigit() or len(self.text) <= 15


class Operand(NamedTuple):
    value: tree.Node | Numeral | str | bool
    position: int


def as_number(operand: Operand) -> tree.Numeric:
    match value := operand.value:
        case Numeral(text):
            if math.isinf(float(text)):
                raise LanguageError("the number is too large", operand.position)
            return tree.Constant(float(text))
        case tree.Field():
            return tree.NumberIn(value)
        case str() | bool():
            is_number = re.fullmatch(NUMBER, str(value))
            advice = "write it without quotes" if is_number else f"text has no order, and {COMPARING_DATES}"
            if re.fullmatch(r"(?i)(mon|tue|wed|thu|fri|sat|sun)([a-z]*day)?|\d\d?:\d\d", str(value)):
                advice = "`weekday` gives 1 for Monday to 7 for Sunday, and `hour` gives 0 to 23"
            raise LanguageError(f"a number is needed here; {advice}", operand.position)
        case tree.TextCall():
            raise LanguageError(f"a number is needed here, and {value.function} gives text", operand.position)
        case tree.Quoted() | tree.Texts() | tree.Time():
            raise LanguageError(
                "a list can only follow `in`, or be the part that a function looks for", operand.position
            )
    return value if isinstance(value, tree.Numeric) else tree.OneIf(value)


def as_condition(operand: Operand) -> tree.Condition:
    value = operand.value
    if isinstance(value, bool):
        return tree.AllOf(()) if value else tree.AnyOf(())
    if isinstance(value, tree.Condition):
        return value
    example = f"{value} == true" if isinstance(value, tree.Field) else "amount > 100"
    raise LanguageError(f"a condition is needed here, as in `{example}`", operand.position)


def equal(left: Operand, right: Operand) -> tree.Condition:
    if isinstance(left.value, Numeral | str | bool):
        left, right = right, left
    if isinstance(left.value, tree.Textual) and left.value != tree.AMOUNT:
        match right.value:
            case bool(truth):
                return tree.AmongTexts(left.value, TRUTHS[truth])
            case str(text):
                return tree.AmongTexts(left.value, frozenset({text}))
            case Numeral(text) if left.value.is_account_id or not right.value.fits_a_float():
                return tree.AmongTexts(left.value, frozenset({text}))
            case tree.Field() | tree.TextCall() if right.value != tree.AMOUNT:
                return tree.SameText(left.value, right.value)
    return tree.Comparison(as_number(left), "==", as_number(right))


def among_items(left: Operand, items: Iterable[Operand]) -> tree.Condition:
    """Build the condition `left in [items]`, which holds if `left` equals any of the items."""
    texts: set[str] = set()
    numbers: set[float] = set()
    for item in items:
        value = item.value
        padded = isinstance(value, Numeral) and re.match(r"0[0-9]", value.text) and _is_text(left)
        match equal(left, item._replace(value=value.text) if isinstance(value, Numeral) and padded else item):
            case tree.AmongTexts(_, more):
                texts |= more
            case tree.Comparison(_, _, tree.Constant(number)) if not isinstance(left.value, Numeral):
                numbers.add(number)
            case _:
                raise LanguageError("`in` needs a field on its left", left.position)
    ways: list[tree.Condition] = [tree.AmongNumbers(as_number(left), frozenset(numbers))] if numbers else []
    if texts and isinstance(left.value, tree.Textual):
        ways.append(tree.AmongTexts(left.value, frozenset(texts)))
    return ways[0] if len(ways) == 1 else tree.AnyOf(tuple(ways))


def among_texts(left: Operand, texts: frozenset[str], position: int) -> tree.Condition:
    """Build the condition `left in NAME`. The list's items are text, unless `left` must be a number."""
    if isinstance(left.value, tree.Textual) and _is_text(left):
        return tree.AmongTexts(left.value, texts)
    if isinstance(left.value, str | bool):
        raise LanguageError("`in` needs a field on its left", left.position)
    if wrong := sorted(text for text in texts if not re.fullmatch(f"[-+]?{NUMBER}", text)):
        raise LanguageError(f"a list of numbers is needed here, and this one has `{wrong[0][:40]}`", position)
    return tree.AmongNumbers(as_number(left), frozenset(map(float, texts)))


def _is_text(operand: Operand) -> bool:
    return isinstance(operand.value, tree.Textual) and operand.value != tree.AMOUNT
