"""The fields that a configuration needs from records, and whether records turn out to have them."""

import re
from collections.abc import Iterator, Mapping

from detectors.language.tree import AMOUNT, Field
from pipeline.common.errors import Fault, quote, suggestion
from pipeline.formats.rows import NeededField, Rows
from pipeline.formats.sample import field_names
from pipeline.settings.input import PLACE
from pipeline.settings.model import Config, Use

_REMEMBERED_NAMES, _SAMPLED_RECORDS = 500, 10_000
_MAY_BE_ABSENT = {"retract_when", "replace_when"}
"""A stream that has had no reversal or correction may well lack the field that marks one."""
_OF_A_CHANGE_EVENT = re.compile(r"((?:.*\.)?)after\.(.+) or \1before\.\2")
"""An amount that was corrected to zero must not give way to the one before the correction."""


def needed_fields(config: Config) -> dict[str, NeededField]:
    """Return the fields that a source has to supply: the roles, and those that the rules name."""
    settings = config.settings.input
    needed = {
        column_of(config, name): NeededField(
            use.place, use.key, use.key not in _MAY_BE_ABSENT, is_number=use.as_number
        )
        for name, use in rule_fields(config).items()
    }
    optional = {"amount": True, "id": not (settings.removes or settings.legs), "time": not config.needs_times}
    for role in ("id", "amount", "source", "target", "time"):
        names, keys = settings.fields_of(role)
        required = role in settings.fields.model_fields_set or not optional.get(role)
        place, key = config.document.place(("input", *keys)), f"input.{'.'.join(keys)}"
        for name in names:
            if name != PLACE and (required or name not in needed):
                is_amount = role == "amount"
                skips_zero = is_amount and not _OF_A_CHANGE_EVENT.fullmatch(name)
                needed[name] = NeededField(place, key, required, skips_zero, is_amount)
    if settings.legs:
        is_named, place = "id" in settings.fields.model_fields_set, config.document.place(("input", "fields"))
        for name in settings.fields.id if is_named and settings.fields.id != (PLACE,) else ():
            needed.setdefault(name, NeededField(place, "input.fields.id", True))
    return needed


def rule_fields(config: Config) -> dict[Field, Use]:
    """The fields of records that the rules and the history name."""
    named = config.uses.items()
    return {
        name: use for name, use in named if name.scope == "transaction" and name not in config.history_fields
    }


def columns_only_for_rules(config: Config) -> set[str]:
    """Return the needed fields without which a record still makes the same transaction."""
    of_the_input = {key for key, _node in config.settings.input.expressions()}
    needed = needed_fields(config)
    return {
        name.name
        for name, use in rule_fields(config).items()
        if name != AMOUNT and not use.keys & of_the_input and not needed[name.name].key.startswith("input.")
    }


def column_of(config: Config, name: Field) -> str:
    return config.settings.input.fields.amount if name == AMOUNT else name.name


class SeenFields:
    """Tracks the required fields that no record has had yet. With a header, those are refused earlier."""

    def __init__(self, needed: Mapping[str, NeededField]) -> None:
        self.unseen = {name: field for name, field in needed.items() if field.required}
        self.records = 0
        self._names: dict[str, None] = {}

    def note(self, rows: Rows) -> None:
        is_sampled = self.records < _SAMPLED_RECORDS and len(self._names) < _REMEMBERED_NAMES
        self.records += len(rows.lines) - len(rows.causes)
        if self.unseen:
            self.unseen = {name: field for name, field in self.unseen.items() if name not in rows.columns}
            if self.unseen and is_sampled:
                self._names |= dict.fromkeys(field_names(rows))

    def faults(self, source: str) -> Iterator[Fault]:
        for name, field in self.unseen.items() if self.records else ():
            cause = f"{field.key}: no record of {source} has had the field {quote(name)}"
            hint = " with a value" if name in self._names else suggestion(name, self._names)
            yield Fault(field.place, cause + hint)
