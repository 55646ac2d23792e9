"""The fields that a configuration needs from records, and whether records turn out to have them."""

from collections.abc import Iterator, Mapping

from detectors.language.tree import AMOUNT, Field
from pipeline.common.errors import Fault, quote, suggestion
from pipeline.formats.rows import NeededField, Rows
from pipeline.formats.sample import field_names
from pipeline.settings.input import PLACE
from pipeline.settings.model import Config, Use

_REMEMBERED_NAMES, _SAMPLED_RECORDS = 500, 10_000


def needed_fields(config: Config) -> dict[str, NeededField]:
    """Return the fields that a source has to supply: the roles, and those that the rules name."""
    roles = config.settings.input.fields
    needed = {
        column_of(config, name): NeededField(use.place, use.key, use.key != "retract_when")
        for name, use in rule_fields(config).items()
    }
    optional = {"amount": True, "id": not config.settings.input.retract_when, "time": not config.needs_times}
    for role in ("id", "amount", "source", "target", "time"):
        required = role in roles.model_fields_set or not optional.get(role)
        place = config.document.place(("input", "fields", role))
        for name in [roles.amount] if role == "amount" else getattr(roles, role):
            if name != PLACE and (required or name not in needed):
                skips_zero = role == "amount" and bool(config.settings.input.incoming_when)
                needed[name] = NeededField(place, f"input.fields.{role}", required, skips_zero)
    return needed


def rule_fields(config: Config) -> dict[Field, Use]:
    """The fields of records that the rules and the history name."""
    named = config.uses.items()
    return {
        name: use for name, use in named if name.scope == "transaction" and name not in config.history_fields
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
            yield Fault(field.place, cause + suggestion(name, self._names))
