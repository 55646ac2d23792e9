"""The keys of a rule that only some shapes take."""

from collections.abc import Callable, Iterator
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, WithJsonSchema

from detectors.rules.shapes import DEFAULT_SHAPE, SHAPES, Shape
from pipeline.common.errors import Fault, quote
from pipeline.settings.document import Document
from pipeline.settings.values import Section, text_of, whole


def _shapes(that: Callable[[Shape], object]) -> tuple[str, ...]:
    return tuple(name for name, shape in SHAPES.items() if that(shape))


TAKEN_BY = {
    **dict.fromkeys(
        ["max_hops", "min_hops", "distinct", "gap", "sequence"], _shapes(lambda shape: shape.is_path)
    ),
    **dict.fromkeys(["order", "carry"], _shapes(lambda shape: shape.orders)),
    **dict.fromkeys(
        ["min_accounts", "max_accounts", "max_transactions"], _shapes(lambda shape: shape.is_group)
    ),
    "window": _shapes(lambda shape: shape.is_searched),
    **{key: (name,) for name, shape in SHAPES.items() for key in shape.own_keys},
    "max_cycles": _shapes(lambda shape: shape.closes),
    "max_matches": _shapes(lambda shape: not shape.closes),
}
"""The shapes that take each key. All take a key that is not here."""

REQUIRED = ("max_hops", "min_accounts")
"""A shape that takes one of these keys needs it."""

_INSTEAD = {
    "max_cycles": "write max_matches",
    "max_matches": "write max_cycles",
    "window": "the past comes from `history`, whose entries have windows of their own",
}

_Count = Annotated[int, Field(ge=1), whole(1)]


class AccountCounts(Section):
    """A number of accounts for each side of a centre."""

    into: _Count | None = Field(default=None, alias="in")
    """Of those that pay it."""
    out: _Count | None = None
    """Of those that it pays."""


def _for_each_side(written: Any) -> Any:
    if isinstance(written, dict) and written:
        return written
    return dict.fromkeys(["in", "out"], whole(1).func(written))  # type: ignore[call-arg]


_NUMBER = {"type": "integer", "minimum": 1}
_SIDES = {"type": "object", "properties": {"in": _NUMBER, "out": _NUMBER}, "additionalProperties": False}
AccountsLimit = Annotated[
    AccountCounts, BeforeValidator(_for_each_side), WithJsonSchema({"anyOf": [_NUMBER, _SIDES]})
]
"""One number for both sides, or one for each."""


def shape_named(written: Any) -> str:
    """Return the shape that a rule's `shape` names. `fan-in` and `Fan in` are `fan_in`."""
    name = text_of(written).lower().replace("-", "_").replace(" ", "_")
    if name not in SHAPES:
        raise ValueError(f"{quote(text_of(written))} is not one of {', '.join(SHAPES)}")
    return name


def shape_of(rule: Any) -> str | None:
    """Return the shape of a rule as it is written, or None if that cannot be read."""
    try:
        return shape_named(rule.get("shape", DEFAULT_SHAPE))
    except (AttributeError, ValueError):
        return None


def keys_of_other_shapes(rules: list[Any], document: Document) -> Iterator[Fault]:
    """Yield a fault for each key of the rules, as they are written, that its rule's shape does not take."""
    for number, rule in enumerate(rules):
        if not (shape := shape_of(rule)):  # That is reported with the rest of the rule.
            continue
        for key in rule:
            if cause := _why_not(rule, key, shape):
                yield Fault(document.place(("rules", number, key)), f"{key}: {cause}")


def _why_not(rule: dict[str, Any], key: str, shape: str) -> str | None:
    if shape not in (takers := TAKEN_BY.get(key, (shape,))):
        default = "" if "shape" in rule else ", which is the default,"
        hint = _INSTEAD.get(key, f"it is for {', '.join(takers)}")
        return f"the shape {shape}{default} does not take it; {hint}"
    two_sided = _shapes(lambda each: each.is_two_sided)
    if key in ("min_accounts", "max_accounts") and isinstance(rule[key], dict) and shape not in two_sided:
        return f"the shape {shape} takes one number; only {' or '.join(two_sided)} has two sides"
    return None


def describe_shapes(schema: dict[str, Any]) -> None:
    """Add to a rule's JSON Schema which keys each shape needs, and which it refuses."""
    schema["required"].remove("window")
    schema["allOf"] = [
        {
            "if": {
                "properties": {"shape": {"const": shape}},
                "required": ["shape"] * (shape != DEFAULT_SHAPE),
            },
            "then": {
                "required": [key for key in (*REQUIRED, "window") if shape in TAKEN_BY[key]],
                "properties": {key: False for key, takers in TAKEN_BY.items() if shape not in takers},
            },
        }
        for shape in SHAPES
    ]
