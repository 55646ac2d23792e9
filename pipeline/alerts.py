"""Alerts as they are published. docs/alerts.md describes each field."""

from collections.abc import Sequence

import msgspec


class Transaction(msgspec.Struct, gc=False):
    id: str
    source: str
    target: str
    time: str
    amount: float | None


class Cycle(msgspec.Struct, gc=False):
    id: str
    ring: str
    accounts: list[str]
    values: dict[str, float | None]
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
    shortened: bool = False


SCHEMA = 1

_ENCODER = msgspec.json.Encoder()


def as_json(alert: Alert) -> bytes:
    return _ENCODER.encode(alert)


def as_json_lines(alerts: Sequence[Alert]) -> bytes:
    return _ENCODER.encode_lines(alerts)
