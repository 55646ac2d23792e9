"""The contract's "History", read as plainly as possible. It shares no code with the product."""

from fractions import Fraction
from math import sqrt
from typing import NamedTuple

from tests.support.brute_force import seconds

FOLDS = ["count", "sum", "mean", "stddev", "min", "max", "distinct", "last"]
OLD_MEMBERS = 8

MEANINGS = {
    "source.id": lambda t, _attributes: t.source,
    "target.id": lambda t, _attributes: t.target,
    "source.owner": lambda t, attributes: attributes.get(t.source, {}).get("owner"),
    "target.owner": lambda t, attributes: attributes.get(t.target, {}).get("owner"),
    "coin": lambda t, _attributes: t.fields.get("coin"),
    "status": lambda t, _attributes: t.fields.get("status"),
    "fee": lambda t, _attributes: t.fields.get("fee"),
    "fee * 2": lambda t, _attributes: None if t.fields.get("fee") is None else 2 * t.fields["fee"],
    "amount": lambda t, _attributes: t.amount,
    "time": lambda t, _attributes: t.time,
    1: lambda _t, _attributes: 1,
    "amount >= 3": lambda t, _attributes: t.amount is not None and t.amount >= 3,
    'coin != "z"': lambda t, _attributes: t.fields.get("coin") != "z",
    "target.id not in blocked": lambda t, attributes: not attributes[t.target]["blocked"],
    'status == "settled"': lambda t, _attributes: t.fields.get("status") == "settled",
}
"""The expressions that an entry may have, each with its value for a transfer."""


class Member(NamedTuple):
    transfer: object
    key: tuple
    value: object


class PlainHistory:
    """It keeps every member for ever. Whoever uses it says what is new, and what has been retracted."""

    def __init__(self, entries, lateness_s):
        self._entries, self._lateness_s = entries, lateness_s
        self._members = {name: [] for name in entries}

    def values(self, transfer, now, horizon, attributes):
        """Return the value of each entry for a transfer that has arrived at this stream time."""
        return {name: self._value(name, transfer, now, horizon, attributes) for name in self._entries}

    def add(self, transfer, attributes):
        for name, entry in self._entries.items():
            key, value = (
                _key(entry["per"], transfer, attributes),
                MEANINGS[entry[fold_of(entry)]](transfer, attributes),
            )
            if None not in (*key, value) and MEANINGS[entry.get("where", 1)](transfer, attributes):
                self._members[name].append(Member(transfer, key, value))

    def remove(self, transfer):
        for members in self._members.values():
            members[:] = [member for member in members if member.transfer is not transfer]

    def _value(self, name, new, now, horizon, attributes):
        entry = self._entries[name]
        if None in (key := _key(entry.get("for", entry["per"]), new, attributes)):
            return None
        earliest = max(new.time, now - self._lateness_s) - seconds(entry["window"])
        filed = sorted((m for m in self._members[name] if m.key == key), key=lambda m: m.transfer.time)
        if "last" in entry and sum(new.time < m.transfer.time < horizon for m in filed) >= OLD_MEMBERS:
            return None  # This is the one limit that the manual adds to the contract.
        return _folded(fold_of(entry), [m.value for m in filed if earliest <= m.transfer.time <= new.time])


def fold_of(entry):
    return next(fold for fold in FOLDS if fold in entry)


def _key(names, transfer, attributes):
    return tuple(
        MEANINGS[name](transfer, attributes) for name in ([names] if isinstance(names, str) else names)
    )


def _folded(fold, values):
    if fold in ("count", "distinct"):
        return len(values if fold == "count" else set(values))
    if fold == "sum":
        return float(sum(map(Fraction, values)))
    if not values:
        return None
    if fold in ("min", "max", "last"):
        return values[-1] if fold == "last" else min(values) if fold == "min" else max(values)
    mean = sum(map(Fraction, values)) / len(values)
    return (
        float(mean) if fold == "mean" else sqrt(sum((Fraction(v) - mean) ** 2 for v in values) / len(values))
    )
