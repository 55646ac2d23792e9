"""Recognising which column plays which role, by its name and by its values."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pipeline.commands.init.envelopes import Contents
from pipeline.commands.init.parties import Parties, named_parties, parties_by_values, statement_parties
from pipeline.commands.init.profile import Column, called, without
from pipeline.commands.init.statements import direction_of
from pipeline.decoding.input_warnings import SPREADSHEET_DAYS
from pipeline.decoding.times import SPREADSHEET

# Each pattern is matched against a name's words, and the earlier the better.
_DATE = r"date|datum|buchungstag|booked|day|dt"
_TIMES = [r"unix|epoch", r"timestamp|timestamps|ts", r"datetime|time|at|dt tm", _DATE, r"step|block|blockno"]
_AMOUNTS = [r"amount|amt|betrag|bedrag|montant|umsatz", r"quantity|qty|tokenvalue", r"value|sum|total|paid"]
_NOT_THE_AMOUNT = r"fee|fees|txnfee|tax|vat|charge|commission|\w*balance\w*|saldo|gas|price|rate|date|ctrl"
_CURRENCIES = [r"^(token|contract) ?address$", r"currency|ccy", r"^(token|token ?symbol|symbol|asset|coin)$"]
_CLOCK = r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?"
_EPOCH = r"1[0-9]{9}([0-9]{3}){0,2}(\.[0-9]+)?"
_BY_VALUES = "CHECK: its values suggest this, and its name does not"


@dataclass
class Recognised:
    roles: dict[str, list[str]] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    """A comment on a role. Here and in `settings`, one that starts with CHECK marks a guess."""
    settings: dict[str, tuple[Any, str]] = field(default_factory=dict)
    """Keys of `input`, each with its value and the reason."""
    currency: Column | None = None
    rest: list[Column] = field(default_factory=list)
    """The columns that play no role."""

    @property
    def lacking(self) -> list[str]:
        return [role for role in ("source", "target", "time") if role not in self.roles]

    def assign(self, role: str, columns: list[Column], rivals: list[Column]) -> None:
        self.roles[role], self.rest = [column.name for column in columns], without(self.rest, columns)
        if rivals:
            self.remarks[role] = f"CHECK: it could also be {' or '.join(column.name for column in rivals)}"


def recognise(contents: Contents) -> Recognised:
    """Roles that no column seems to play are left out, and so is the id, which takes the whole input."""
    found = Recognised(rest=contents.columns)
    if parties := _parties(found):
        for role, columns, rivals in zip(("source", "target"), parties[:2], parties.rivals, strict=True):
            found.assign(role, columns, rivals)
        if parties.by_values:
            found.remarks["source"] = (
                "CHECK: source and target have values in common; is this the right way round?"
            )
        if parties.source[-1].mostly(r"0x[0-9a-fA-F]{40}"):
            found.settings["ignore_case"] = True, "an address is the same in either case"
    _recognise_time(found, contents.fallback_time)
    if "amount" not in found.roles:
        _recognise_amount(found)
    found.currency = next((each for each in called(found.rest, *_CURRENCIES) if len(each.distinct) > 1), None)
    return found


def _amounts(columns: list[Column]) -> list[Column]:
    return [
        each for each in called(columns, *_AMOUNTS) if each.is_numeric and not each.is_called(_NOT_THE_AMOUNT)
    ]


def _parties(found: Recognised) -> Parties | None:
    """Where names say who paid whom, a sign or a column of D and C is taken to mean something else."""
    columns = found.rest
    direction = direction_of(columns, next(iter(_amounts(columns)), None))
    others = without(columns, direction.columns if direction else [])
    if parties := named_parties(others):
        if direction and direction.columns:
            advice = f"incoming_when: {direction.incoming_when}"
            found.remarks["source"] = (
                f"CHECK: if this is a statement's holder and not always the payer, add {advice}"
            )
        return parties
    if direction and (parties := statement_parties(others)):
        found.rest, found.settings["incoming_when"] = others, (direction.incoming_when, direction.why)
        found.roles |= {"amount": [direction.amount]} if direction.amount else {}
        found.remarks |= {"source": "the holder of the statement", "target": "the other party"}
        return parties
    if parties := named_parties(columns):
        return parties
    if (parties := statement_parties(columns)) and not parties.by_values:
        found.remarks["source"] = "CHECK: every row is taken as money going out; if not, set incoming_when"
        return parties
    return parties_by_values(columns)


def _recognise_amount(found: Recognised) -> None:
    if named := _amounts(found.rest):
        found.assign("amount", named[:1], named[1:])
    elif unread := [each for each in called(found.rest, _AMOUNTS[0]) if each.mostly(r"[A-Za-z0-9+/]+={0,2}")]:
        found.assign("amount", unread[:1], [])  # Its rejection says what to do about base 64.
    elif money := [each for each in found.rest if each.is_money and not each.is_called(_NOT_THE_AMOUNT)]:
        found.assign("amount", money[:1], [])
        found.remarks["amount"] = _BY_VALUES


def _recognise_time(found: Recognised, fallback: str | None) -> None:
    named = [each for each in called(found.rest, *_TIMES) if each.is_numeric or each.is_dates]
    fitting = named or [each for each in found.rest if each.is_dates]
    if not fitting and (fitting := [each for each in found.rest if each.mostly(_EPOCH)]):
        found.remarks["time"] = _BY_VALUES
    if not fitting:
        if fallback:
            found.roles["time"] = [fallback]
            found.remarks["time"] = "CHECK: no field has a time, so this is when the record was written"
            found.settings |= (
                {} if fallback == "$timestamp" else {"time_unit": ("ms", "milliseconds since 1970")}
            )
        return
    time, clocks = fitting[0], [each for each in found.rest if each.mostly(_CLOCK)]
    found.assign("time", [time, *clocks[:1]] if time.is_dates and ":" not in time.values[0] else [time], [])
    if time.is_numeric:
        found.settings |= _time_unit(time)


def _time_unit(time: Column) -> dict[str, tuple[Any, str]]:
    counts_blocks = time.is_called("block|blockno")
    spellings = {r"(19|20)\d\d[01]\d[0-3]\d": "%Y%m%d", r"(19|20)\d\d[01]\d[0-3]\d{7}": "%Y%m%d%H%M%S"}
    for pattern, spelling in spellings.items():
        if time.mostly(pattern) and not counts_blocks:
            return {"time_format": (spelling, f"times such as {time.values[0]}")}
    if time.mostly(SPREADSHEET_DAYS) and not counts_blocks and not time.is_called("step"):
        mark = "" if time.is_called(f"{_DATE}|datetime") else "CHECK: "
        return {
            "time_format": (SPREADSHEET, f"{mark}numbers such as {time.values[0]} are a spreadsheet's days")
        }
    typical = float(np.nanmedian(time.numbers))
    for unit, words, least in (
        ("us", "microseconds", 1e14),
        ("ms", "milliseconds", 1e11),
        ("s", "seconds", 1e8),
    ):
        if typical >= least:
            return {"time_unit": (unit, f"{words} since 1970")}
    if counts_blocks or typical > 100_000:
        return {"time_unit": ("s", "CHECK: these are no dates, so each block or step counts as one second")}
    why = "CHECK: small numbers are taken as days since 1970; write s, m or h if they are not"
    return {"time_unit": ("d", why)}
