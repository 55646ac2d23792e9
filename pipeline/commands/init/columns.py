"""Recognising which column plays which role, by its name and by its values."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.decoding.dates import AmbiguousDateError, parse_time
from pipeline.decoding.numbers import NumberReader, evident_decimal_mark
from pipeline.formats.rows import Rows, as_text

_SAMPLED = 2000

# Each is matched against a name's words, and the earlier the better.
_SOURCE = r"from|source|src|sender|payer|debtor|debit|origin|originator|orig|remitter|auftraggeber|out"
_TARGET = r"to|target|dst|dest|destination|receiver|recipient|payee|creditor|credit|beneficiary|counterparty"
_TARGET += r"|empf\u00e4nger|in"
_NOT_AN_ACCOUNT = r"amount|value|balance|currency|country|city|file|sheet|type|date|time|tag|label|risk|ccy"
_BRANCH = r"bank|sort code|bic|swift|routing|branch|bsb|blz"
_NOT_THE_AMOUNT = r"fee|fees|txnfee|tax|vat|charge|commission|balance|gas|price|rate|date"
_NAMES = {
    "time": [
        r"unix|epoch",
        r"timestamp|timestamps|ts",
        r"datetime|time|at",
        r"date|datum|buchungstag|booked|day",
        r"step|block|blockno",
    ],
    "amount": [r"amount|amt|betrag|montant", r"quantity|qty|tokenvalue", r"value|sum|total|paid"],
    "id": [
        r"^(id|uuid)$",
        r"^(tx|txn|trans|transaction|transfer|payment) ?(id|hash|no|number|ref)$",
        r"^(hash|ref|reference)$",
    ],
    "same": [r"^(token|contract) ?address$", r"currency|ccy", r"^(token|token ?symbol|symbol|asset|coin)$"],
}


@dataclass
class Recognised:
    roles: dict[str, list[str]] = field(default_factory=dict)
    rivals: dict[str, list[str]] = field(default_factory=dict)
    """For a role, the other columns that might play it."""
    same: str | None = None
    settings: dict[str, tuple[Any, str]] = field(default_factory=dict)
    """Keys of `input`, each with its value and the reason. A reason that starts with CHECK is a guess."""


def _words(name: str) -> str:
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+", name)).lower()


def _named(names: list[str], pattern: str) -> list[str]:
    return [name for name in names if re.search(rf"\b(?:{pattern})\b", _words(name))]


def recognise(rows: Rows) -> Recognised:
    """Roles that no column seems to play are left out."""
    values = {name: as_text(own[:_SAMPLED]).drop_null().to_pylist() for name, own in rows.columns.items()}
    names, found = [name for name in values if values[name]], Recognised()
    accounts = [name for name in names if not _named([name], f"{_NOT_AN_ACCOUNT}|{_BRANCH}")]
    for role, pattern in (("source", _SOURCE), ("target", _TARGET)):
        if candidates := _named(accounts, pattern):
            half = len(rows.lines[:_SAMPLED]) / 2
            best = min(candidates, key=lambda name: (len(values[name]) < half, "name" in _words(name)))
            banks = _named(_named(names, pattern), _BRANCH)
            found.roles[role] = [*banks[:1], best]
            found.rivals[role] = [name for name in candidates if name != best]
    # As in "From Bank, Account, To Bank, Account.1".
    banks = [bank for side in (_SOURCE, _TARGET) for bank in _named(_named(names[:-1], side), _BRANCH)]
    places = list(map(names.index, banks))
    if not found.roles and len(places) == 2:
        found.roles = {"source": names[places[0] :][:2], "target": names[places[1] :][:2]}
    rest = [name for name in names if all(name not in taken for taken in found.roles.values())]

    tests: dict[str, Callable[[list[str]], bool]] = {
        "time": _are_times,
        "amount": _are_numbers,
        "id": bool,
        "same": lambda texts: len(set(texts)) > 1,
    }
    for role, patterns in _NAMES.items():
        named = [name for pattern in patterns for name in _named(rest, pattern)]
        fitting = [name for name in named if tests[role](values[name])]
        if role == "time":
            fitting += [name for name in rest if not _are_numbers(values[name]) and _are_times(values[name])]
        if role == "amount":
            fitting = [name for name in dict.fromkeys(fitting) if not _named([name], _NOT_THE_AMOUNT)]
            found.rivals[role] = fitting[1:]
        if fitting:
            found.roles[role] = fitting[:1]
            rest.remove(fitting[0])
    found.same = next(iter(found.roles.pop("same", ())), None)

    if time := found.roles.get("time"):
        clocks = [
            name for name in rest if _mostly(values[name], r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?")
        ]
        if _are_numbers(values[time[0]]):
            found.settings |= _time_unit(time[0], values[time[0]])
        elif ":" not in values[time[0]][0]:
            time += clocks[:1]
    if "source" in found.roles and _mostly(values[found.roles["source"][-1]], r"0x[0-9a-fA-F]{40}"):
        found.settings["ignore_case"] = True, "an address is the same in either case"
    return found


def _mostly(texts: list[str], pattern: str) -> bool:
    return sum(bool(re.fullmatch(pattern, text)) for text in texts) > 0.8 * len(texts)


def _numbers(texts: list[str]) -> Any:
    reader = NumberReader(None, lambda column: evident_decimal_mark(column) or ".", False)
    return reader.read(pa.array(texts))[0]


def _are_numbers(texts: list[str]) -> bool:
    return bool(np.isfinite(_numbers(texts)).mean() > 0.8)


def _are_times(texts: list[str]) -> bool:
    def readable(text: str) -> bool:
        try:
            parse_time(text, UTC, None)
        except (ValueError, OverflowError) as error:
            return isinstance(error, AmbiguousDateError) or "date_order" in str(error)
        return True

    return _are_numbers(texts) or sum(map(readable, texts[:100])) > 0.8 * len(texts[:100])


def _time_unit(name: str, texts: list[str]) -> dict[str, tuple[Any, str]]:
    for pattern, spelling in (
        (r"(19|20)\d\d[01]\d[0-3]\d", "%Y%m%d"),
        (r"(19|20)\d\d[01]\d[0-3]\d{7}", "%Y%m%d%H%M%S"),
    ):
        if _mostly(texts, pattern) and not _named([name], "block|blockno"):
            return {"time_format": (spelling, f"times such as {texts[0]}")}
    typical = float(np.nanmedian(_numbers(texts)))
    for unit, words, least in (
        ("us", "microseconds", 1e14),
        ("ms", "milliseconds", 1e11),
        ("s", "seconds", 1e8),
    ):
        if typical >= least:
            return {"time_unit": (unit, f"{words} since 1970")}
    if _named([name], "block|blockno") or typical > 100_000:
        return {"time_unit": ("s", "CHECK: these are no dates, so each block or step counts as one second")}
    why = "CHECK: small numbers are taken as days since 1970; write s, m or h if they are not"
    return {"time_unit": ("d", why)}
