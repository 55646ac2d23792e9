"""Rules that can never match. Whatever this reports is certain; it does not find every such rule."""

import math
from collections.abc import Iterator

from detectors.language import tree
from detectors.language.functions import FUNCTIONS
from detectors.rules.rule import Accumulator, Fold, Order, Rule
from detectors.rules.shapes import SHAPES

_ANY_NUMBER = 2**62
"""Of the transactions in a group."""

_MIRRORED = {"<": ">", "<=": ">=", "==": "==", ">=": "<=", ">": "<"}


def unsatisfiable_parts(rule: Rule) -> Iterator[tuple[str, str]]:
    """Yield each key that keeps the rule from ever matching, with the reason."""
    if "id" in rule.same_ends:
        yield "same_ends", "a chain has no account twice; to find money that comes back, use a cycle"
    if rule.order == Order.STRICT and rule.window_us is not None and rule.window_us < rule.min_hops - 1:
        yield "window", "times cannot rise within it, as `order: strict` asks"
    if rule.where and _impossible(rule.where):
        yield "where", "no transaction can meet it"
    if rule.carry and rule.carry.at_least > rule.carry.at_most:
        yield "carry", "at_least is more than at_most"
    if rule.gap and rule.gap.at_least_us > rule.gap.at_most_us:
        yield "gap", "at_least is more than at_most"
    elif (
        rule.gap
        and rule.window_us is not None
        and rule.gap.at_least_us * (rule.min_hops - 1) > rule.window_us
    ):
        yield "gap", f"{rule.min_hops} transactions that far apart do not fit in the window"
    for accumulator in rule.accumulate:
        low, high = accumulator.bounds
        least, most = _reach(accumulator, rule)
        if low > high:
            yield "accumulate", f"at_least is more than at_most in {accumulator.name}"
        elif (bounds := accumulator.bounds.tolerant()).at_least > most or bounds.at_most < least:
            yield "accumulate", f"{accumulator.name} is always from {least:g} to {most:g}"
    if rule.sequence and max(rule.sequence.automaton.lengths(rule.max_hops), default=0) < rule.min_hops:
        yield "sequence", f"it matches no sequence of {rule.min_hops} to {rule.max_hops} transactions"


def _reach(accumulator: Accumulator, rule: Rule) -> tuple[float, float]:
    """Return the lowest and the highest value that an accumulator can have."""
    low, high = (0.0, 1.0) if isinstance(accumulator.value, tree.OneIf) else (-math.inf, math.inf)
    if isinstance(accumulator.value, tree.Constant):
        low = high = accumulator.value.value
    elif rule.where:
        low, high = _ranges(_conjuncts(rule.where)).get(accumulator.value, (low, high))
    if accumulator.fold == Fold.SUM:
        shape = SHAPES[rule.shape]
        hops = (rule.min_hops, rule.max_hops) if shape.is_path else (1, _ANY_NUMBER if shape.is_group else 1)
        return min(low * count for count in hops), max(high * count for count in hops)
    return (-math.inf, math.inf) if accumulator.fold == Fold.PRODUCT else (low, high)


def _conjuncts(condition: tree.Condition) -> list[tree.Condition]:
    if isinstance(condition, tree.AllOf):
        return [part for inner in condition.conditions for part in _conjuncts(inner)]
    return [condition]


def _ranges(conditions: list[tree.Condition]) -> dict[tree.Numeric, tuple[float, float]]:
    """The inclusive range to which the conditions confine each number that they compare with a constant."""
    ranges: dict[tree.Numeric, tuple[float, float]] = {}
    for condition in conditions:
        match condition:
            case tree.Comparison(operand, operator, tree.Constant(value)):
                pass
            case tree.Comparison(tree.Constant(value), operator, operand):
                operator = _MIRRORED[operator]
            case _:
                continue
        low, high = ranges.get(operand, _own_range(operand))
        if operator in (">", ">=", "=="):
            low = max(low, math.nextafter(value, math.inf) if operator == ">" else value)
        if operator in ("<", "<=", "=="):
            high = min(high, math.nextafter(value, -math.inf) if operator == "<" else value)
        ranges[operand] = low, high
    return ranges


def _own_range(number: tree.Numeric) -> tuple[float, float]:
    if isinstance(number, tree.NumberCall) and (values := FUNCTIONS[number.function].values):
        return values[0], values[-1]
    return (number.value, number.value) if isinstance(number, tree.Constant) else (-math.inf, math.inf)


def values_never_given(expression: tree.Node) -> Iterator[str]:
    """Describe each number that a function is tested for and never gives, such as a weekday of 0."""
    for node in tree.nodes_of(expression):
        match node:
            case tree.AmongNumbers(tree.NumberCall(function), numbers):
                pass
            case tree.Comparison(tree.NumberCall(function), "==", tree.Constant(number)):
                numbers = frozenset([number])
            case _:
                continue
        if (values := FUNCTIONS[function].values) and (never := numbers.difference(values)):
            yield f"{function} is from {values[0]} to {values[-1]}, and never {min(never):g}"


def _impossible(condition: tree.Condition) -> bool:
    conditions = _conjuncts(condition)
    stated = set(conditions)
    allowed: dict[tree.Textual, frozenset[str]] = {}
    for part in conditions:
        if isinstance(part, tree.AmongTexts):
            allowed[part.field] = allowed.get(part.field, part.texts - {""}) & part.texts
        elif (
            (isinstance(part, tree.Not) and part.condition in stated)
            or (isinstance(part, tree.AnyOf) and all(map(_impossible, part.conditions)))
            or (isinstance(part, tree.AmongNumbers) and not part.numbers)
        ):
            return True
    return not all(allowed.values()) or any(low > high for low, high in _ranges(conditions).values())
