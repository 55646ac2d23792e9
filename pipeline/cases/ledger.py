"""The transactions that alerts list, each held once however many alerts list it."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeAlias

from detectors.language.expressions import field_named
from pipeline.alerts.alert import Transaction

_Roles: TypeAlias = tuple[str, str, str, str | None, float | None]

_field_named = lru_cache(maxsize=1024)(field_named)


@dataclass(eq=False, slots=True)
class Entry:
    """One transaction, with all that any alert has said of it."""

    id: str
    source: str
    target: str
    time: str | None
    amount: float | None
    number: int
    """Counts up in the order in which the transactions were first listed."""
    fields: dict[str, str | None] = field(default_factory=dict)
    rules: tuple[str, ...] = ()

    def time_order(self) -> tuple[str, int]:
        """Return a key for sorting by time, and then by first listing."""
        return sortable_time(self.time or ""), self.number


def sortable_time(time: str) -> str:
    """Return a key for sorting the times in alerts. Without its Z, a second sorts before its fractions."""
    return time.removesuffix("Z")


class Ledger:
    """Two listings are one transaction unless they differ in a role, or in a field that both include.

    An id alone does not settle it, because one Ethereum hash covers several transfers.
    """

    def __init__(self) -> None:
        self.attributes = defaultdict[str, dict[str, str]](dict)
        """For each account, the attributes that alerts include, each with the value that was listed last."""
        self.field_names: dict[str, None] = {}
        """The included fields of transactions, as an ordered set."""
        self._entries: dict[_Roles, list[Entry]] = {}
        self._count = 0

    def enter(self, listed: Transaction, rule: str) -> Entry:
        """Return the one entry for a transaction that an alert of this rule lists."""
        roles = listed.id, listed.source, listed.target, listed.time, listed.amount
        fields = self._own_fields(listed) if listed.fields else {}
        alike = self._entries.setdefault(roles, [])
        for entry in reversed(alike):
            if not fields or all(entry.fields.get(name, value) == value for name, value in fields.items()):
                break
        else:
            alike.append(entry := Entry(*roles, self._count))
            self._count += 1
        entry.fields |= fields
        if rule not in entry.rules:
            entry.rules += (rule,)
        return entry

    def _own_fields(self, listed: Transaction) -> dict[str, str | None]:
        """Return the included fields of the transaction itself, and note those of its accounts."""
        own = {}
        for written, value in (listed.fields or {}).items():
            named = _field_named(written)
            if named.scope == "transaction":
                own[named.name], self.field_names[named.name] = value, None
            elif value is not None and not named.is_account_id:
                account = listed.source if named.scope == "source" else listed.target
                self.attributes[account][named.name] = value
        return own
