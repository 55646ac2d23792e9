"""Checked expressions. Each node has one type, and equal nodes mean the same, so they can share work."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Literal, TypeAlias, TypeGuard

Scope: TypeAlias = Literal["transaction", "source", "target"]


@dataclass(frozen=True)
class Field:
    """The text of a transaction's field, or of an attribute of one of its accounts."""

    scope: Scope
    name: str

    def __str__(self) -> str:
        return self.name if self.scope == "transaction" else f"{self.scope}.{self.name}"

    @property
    def is_account_id(self) -> bool:
        return self.scope != "transaction" and self.name == "id"


ACCOUNT_SCOPES: tuple[Scope, Scope] = ("source", "target")

AMOUNT = Field("transaction", "amount")
"""The field that plays the role of the amount, whatever the records call it."""


@dataclass(frozen=True)
class Constant:
    value: float


@dataclass(frozen=True)
class NumberIn:
    field: Field


@dataclass(frozen=True)
class Arithmetic:
    first: "Numeric"
    operators: tuple[str, ...]  # each one of + - * / %, applied from left to right
    rest: tuple["Numeric", ...]


@dataclass(frozen=True)
class OneIf:
    """1 where a condition holds, and 0 elsewhere."""

    condition: "Condition"


@dataclass(frozen=True)
class Quoted:
    """Text as the argument of a function."""

    text: str


@dataclass(frozen=True)
class Texts:
    """A list as the argument of a function."""

    texts: frozenset[str]


@dataclass(frozen=True)
class Time:
    """A time as the argument of a function: in a field, in quoted text, or else the transaction's own."""

    value: Field | str | None


@dataclass(frozen=True)
class Call:
    """A call of one of the functions in `functions.py`. Its class says what it gives."""

    function: str
    arguments: tuple["Node", ...]


class NumberCall(Call):
    pass


class ConditionCall(Call):
    pass


class TextCall(Call):
    is_account_id = False

    def __str__(self) -> str:
        return f"{self.function}({', '.join(map(str, self.arguments))})"


@dataclass(frozen=True)
class Comparison:
    left: "Numeric"
    operator: str  # one of < <= == >= >
    right: "Numeric"


@dataclass(frozen=True)
class SameText:
    left: "Textual"
    right: "Textual"


@dataclass(frozen=True)
class AmongTexts:
    field: "Textual"
    texts: frozenset[str]


@dataclass(frozen=True)
class AmongNumbers:
    operand: "Numeric"
    numbers: frozenset[float]


@dataclass(frozen=True)
class Not:
    condition: "Condition"


@dataclass(frozen=True)
class AllOf:
    conditions: tuple["Condition", ...]


@dataclass(frozen=True)
class AnyOf:
    conditions: tuple["Condition", ...]


Textual: TypeAlias = Field | TextCall
Numeric: TypeAlias = Constant | NumberIn | Arithmetic | OneIf | NumberCall
Condition: TypeAlias = Comparison | SameText | AmongTexts | AmongNumbers | Not | AllOf | AnyOf | ConditionCall
Node: TypeAlias = Textual | Numeric | Condition | Quoted | Texts | Time


def _children(node: Node) -> Iterator[Node]:
    for field in fields(node):
        value = getattr(node, field.name)
        parts = value if isinstance(value, tuple) else [value]
        yield from (part for part in parts if isinstance(part, Node))


def nodes_of(node: Node) -> Iterator[Node]:
    """Yield a node and all the nodes below it."""
    yield node
    for child in _children(node):
        yield from nodes_of(child)


def fields_of(node: Node) -> Iterator[tuple[Field, bool]]:
    """Yield each mention of a field, and whether it is used as a number."""
    if isinstance(node, Field | NumberIn):
        yield (node, False) if isinstance(node, Field) else (node.field, True)
    else:
        for child in _children(node):
            yield from fields_of(child)


def without_constants(condition: Condition | None) -> tuple[object, ...]:
    """Return a key that is equal for conditions that differ only in their constants."""
    nodes = nodes_of(condition) if condition else ()
    return tuple(
        n if isinstance(n, Field | AmongTexts | Call) else getattr(n, "operator", type(n)) for n in nodes
    )


def is_list_of_accounts(node: object) -> TypeGuard[AmongTexts]:
    return isinstance(node, AmongTexts) and node.field.is_account_id


def accounts_listed_differently(old: object, new: object) -> set[str] | None:
    """Compare two nodes, or tuples of them. Return None unless they differ at most in lists of account ids.

    Otherwise return the ids that are in such a list of one, and not in that of the other.
    """
    if is_list_of_accounts(old) and is_list_of_accounts(new) and old.field == new.field:
        return set(old.texts ^ new.texts)
    if isinstance(old, Node) and type(old) is type(new):
        old, new = (tuple(getattr(node, field.name) for field in fields(old)) for node in (old, new))
    if not (isinstance(old, tuple) and isinstance(new, tuple) and len(old) == len(new)):
        return set() if old == new else None
    parts = list(map(accounts_listed_differently, old, new))
    return None if None in parts else set[str]().union(*filter(None, parts))
