"""The keys of a rule that only some shapes take."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, WithJsonSchema

from detectors.rules.shapes import SHAPES
from pipeline.common.errors import Fault, quote
from pipeline.settings.document import Document
from pipeline.settings.values import Section, text_of, whole

_PATHS = tuple(name for name, shape in SHAPES.items() if shape.is_path)
_GROUPS = tuple(name for name, shape in SHAPES.items() if shape.is_group)
_ORDERED = (*_PATHS, "gather_scatter", "scatter_gather")

TAKEN_BY = {
    **dict.fromkeys(["max_hops", "min_hops", "distinct", "gap", "sequence"], _PATHS),
    **dict.fromkeys(["order", "carry"], _ORDERED),
    **dict.fromkeys(["min_accounts", "max_accounts", "max_transactions"], _GROUPS),
    "window": (*_PATHS, *_GROUPS),
    "subject": ("transaction",),
    "same_ends": ("chain",),
    "max_cycles": ("cycle",),
    "max_matches": ("chain", *_GROUPS, "transaction"),
}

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
        return shape_named(rule.get("shape", "cycle"))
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
    if key in ("min_accounts", "max_accounts") and isinstance(rule[key], dict) and shape != "gather_scatter":
        return f"the shape {shape} takes one number; only gather_scatter has two sides"
    return None


def describe_shapes(schema: dict[str, Any]) -> None:
    """Add to a rule's JSON Schema which keys each shape needs, and which it refuses."""
    schema["required"].remove("window")
    schema["allOf"] = [
        {
            "if": {"properties": {"shape": {"const": shape}}, "required": ["shape"] * (shape != "cycle")},
            "then": {
                "required": [key for key in (*REQUIRED, "window") if shape in TAKEN_BY[key]],
                "properties": {key: False for key, takers in TAKEN_BY.items() if shape not in takers},
            },
        }
        for shape in SHAPES
    ]
