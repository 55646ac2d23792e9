"""Alerts as they are published. docs/alerts.md describes each field."""

from collections.abc import Sequence
from typing import Literal

import msgspec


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
    values: dict[str, float]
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

    @property
    def kind(self) -> Literal["alert", "shadow", "incomplete"]:
        """Only an `alert` goes to analysts. An `incomplete` search ran out of budget and found nothing."""
        if not self.cycle_count:
            return "incomplete"
        return "shadow" if self.shadow else "alert"


SCHEMA = 1

_ENCODER = msgspec.json.Encoder()


def as_json(alert: Alert) -> bytes:
    return _ENCODER.encode(alert)


def as_json_lines(alerts: Sequence[Alert]) -> bytes:
    return _ENCODER.encode_lines(alerts)
