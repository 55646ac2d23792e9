"""Alerts as they are published. docs/alerts.md describes each field.

These classes serve the readers of alerts. `json_text.py` writes the same JSON in bulk, without them.
"""

from typing import Literal, TypeAlias, get_args

import msgspec

Kind: TypeAlias = Literal["alert", "shadow", "incomplete"]
"""Only an `alert` goes to analysts. An `incomplete` search ran out of budget and found nothing."""

KINDS: tuple[Kind, ...] = get_args(Kind)


class Transaction(msgspec.Struct, gc=False, omit_defaults=True):
    id: str
    source: str
    target: str
    time: str | None  # None only in a path through records without times
    amount: float | None
    fields: dict[str, str | None] | None = None


class Cycle(msgspec.Struct, gc=False):
    id: str
    ring: str
    accounts: list[str]
    values: dict[str, float | None]  # None where a fold has overflowed
    transactions: list[Transaction]


class Alert(msgspec.Struct, gc=False, omit_defaults=True):
    """What one new transaction closed under one rule."""

    schema: int
    id: str
    rule: str
    transaction: str
    time: str
    cycle_count: int
    complete: bool
    cycles: list[Cycle]
    rule_hash: str = ""
    severity: str | None = None
    description: str | None = None
    tags: tuple[str, ...] = ()
    shadow: bool = False
    suppressed: int = 0
    shortened: bool = False


SCHEMA = 1

_ENCODER = msgspec.json.Encoder()


def as_json(alert: Alert) -> bytes:
    return _ENCODER.encode(alert)


def rule_fields_as_json(
    rule_hash: str, severity: str | None, description: str | None, tags: tuple[str, ...], shadow: bool
) -> bytes:
    """Return the part of an alert's JSON that follows its cycles and depends only on its rule."""
    blank = Alert(SCHEMA, "", "", "", "", 0, True, [], rule_hash, severity, description, tags, shadow)
    return as_json(blank).partition(b'"cycles":[]')[2].removesuffix(b"}")
