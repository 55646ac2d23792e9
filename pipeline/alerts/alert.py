"""Alerts as they are published. docs/alerts.md describes each field.

These classes serve the readers of alerts. `json_text.py` writes the same JSON in bulk, without them.
"""

from typing import Literal, NamedTuple, TypeAlias, get_args

import msgspec

from detectors.rules.shapes import DEFAULT_SHAPE

Kind: TypeAlias = Literal["alert", "shadow", "incomplete"]
"""Only an `alert` goes to analysts. An `incomplete` search ran out of budget and found nothing."""

KINDS: tuple[Kind, ...] = get_args(Kind)

Value: TypeAlias = float | str | None
"""A fold, or a value of the history. It is None if the fold has overflowed, or the value is missing."""


class Transaction(msgspec.Struct, gc=False, omit_defaults=True):
    id: str
    source: str
    target: str
    time: str | None  # None only in a path through records without times
    amount: float | None
    fields: dict[str, str | None] | None = None


class Match(msgspec.Struct, gc=False, kw_only=True, omit_defaults=True):
    """A cycle, a chain, a group or a single transaction."""

    id: str
    ring: str | None = None  # of a cycle
    accounts: list[str] | None = None  # of a cycle or a chain
    centre: list[str] | None = None  # of a group, or the subject of a single transaction
    counts: dict[str, int] | None = None  # how many transactions and accounts a group has, listed or not
    values: dict[str, Value]
    transactions: list[Transaction]

    @property
    def about(self) -> tuple[str, ...]:
        """Its centre, or else its accounts."""
        return tuple(self.centre or self.accounts or ())


class FoundPath(msgspec.Struct):
    """A way in which money could have gone from one account to another."""

    accounts: list[str]
    values: dict[str, Value]
    transactions: list[Transaction]

    @classmethod
    def along(cls, chain: Match) -> "FoundPath":
        hops = chain.transactions
        return cls([hops[0].source, *(hop.target for hop in hops)], chain.values, hops)


class Reason(msgspec.Struct, gc=False):
    """A feature of the new transaction, and how much it added to the log odds of its score."""

    name: str
    value: float | None
    contribution: float


class Alert(msgspec.Struct, gc=False, kw_only=True, omit_defaults=True):
    """What one new transaction completed under one rule.

    An alert of cycles has `cycle_count` and `cycles`, and one of any other shape `match_count` and `matches`.
    `count` and `listed` serve both.
    """

    schema: int
    id: str
    rule: str
    transaction: str
    time: str
    shape: str = DEFAULT_SHAPE
    cycle_count: int | None = None
    match_count: int | None = None
    complete: bool
    cycles: list[Match] | None = None
    matches: list[Match] | None = None
    rule_hash: str = ""
    config_hash: str = ""
    severity: str | None = None
    description: str | None = None
    tags: tuple[str, ...] = ()
    owner: str | None = None
    shadow: bool = False
    suppressed: int = 0
    score: float | None = None
    reasons: list[Reason] | None = None
    shortened: bool = False

    def __post_init__(self) -> None:
        own = (
            (self.cycle_count, self.cycles)
            if self.shape == DEFAULT_SHAPE
            else (self.match_count, self.matches)
        )
        if None in own:
            raise ValueError("it lacks the count or the list of what was found")

    @property
    def count(self) -> int:
        """How many matches were found."""
        return self.cycle_count or self.match_count or 0

    @property
    def listed(self) -> list[Match]:
        return self.cycles or self.matches or []

    def listing(self, matches: list[Match]) -> "Alert":
        """Return a copy that lists these matches in place of its own."""
        return msgspec.structs.replace(self, **{"matches" if self.cycles is None else "cycles": matches})


SCHEMA = 1

_ENCODER = msgspec.json.Encoder()


def as_json(alert: Alert) -> bytes:
    return _ENCODER.encode(alert)


class RuleFields(NamedTuple):
    """The fields of an alert that follow its matches, and are the same in all the alerts of its rule."""

    rule_hash: str
    config_hash: str
    severity: str | None
    description: str | None
    tags: tuple[str, ...]
    owner: str | None
    shadow: bool

    def as_json(self) -> bytes:
        return b"," + _ENCODER.encode({key: value for key, value in self._asdict().items() if value})[1:-1]
