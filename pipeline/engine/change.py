"""What another configuration changes for a window. Reloads and restarts both ask this, and nothing else."""

from dataclasses import dataclass
from functools import cached_property

import msgspec
import numpy as np
import pyarrow as pa

from detectors.history.plan import Part
from detectors.language.tree import accounts_listed_differently
from detectors.rules.tables import Tables
from pipeline.common.units import format_duration
from pipeline.decoding.account_ids import normal_ids
from pipeline.decoding.held_fields import compared_names, held_history_names, held_names
from pipeline.formats.rows import TEXT
from pipeline.settings.model import Config, digest

_MEANING = {"fields", "time_unit", "timezone", "date_order", "time_format", "decimal", "ignore_case"}
_MEANING |= {"ignore_spaces", "each", "signs"}
_AS_WRITTEN = "incoming_when", "skip_when", "replace_when", "legs"


class Cooling(msgspec.Struct, frozen=True):
    """What a rule's cooldowns depend on, besides its name."""

    length_us: int
    shape: str
    shadow: bool


class Basis(msgspec.Struct, frozen=True):
    """What a window and its cooldowns were built under. Snapshots store it: add fields, and change none."""

    reading: str  # a hash of the settings that decide what a record means
    rules: str  # a hash of all that decides which alerts a stream of records raises
    retention_us: int
    fields: frozenset[str]  # those that are held with each transaction
    compared: frozenset[str]  # those in which a redelivery has to equal its original
    cooling: dict[str, Cooling]
    history: dict[str, Part] = {}

    @classmethod
    def of(cls, config: Config) -> "Basis":
        reading = _input_settings_hash(config)
        return cls(
            reading,
            digest([config.version, reading, config.settings.input.lateness_us]),
            config.retention_us,
            frozenset(held_names(config)),
            frozenset(compared_names(config)),
            {
                rule.name: Cooling(rule.cooldown_us, rule.shape, rule.shadow)
                for rule in config.settings.rules
                if rule.cooldown_us
            },
            config.history.parts,
        )


@dataclass(frozen=True)
class Change:
    """What a new configuration changes for a window that was built under another `Basis`."""

    before: Basis
    config: Config
    evaluated_by: Tables | None = None
    """The rules whose expressions the window has the values of, if the attributes stay as they are."""

    @cached_property
    def after(self) -> Basis:
        return Basis.of(self.config)

    @cached_property
    def tables(self) -> Tables:
        return Tables(self.config.rules, self.config.settings.input.lateness_us)

    @property
    def alters_reading(self) -> bool:
        return self.before.reading != self.after.reading

    @property
    def fields_to_read(self) -> frozenset[str]:
        """The fields that are not held, and those that may have been dropped with a seeming redelivery."""
        return (self.after.fields - self.before.fields) | (self.after.compared - self.before.compared)

    @cached_property
    def history_to_read(self) -> dict[str, Part]:
        """The parts of the history that are new, reach further back, or go by a list that has changed."""
        return {
            name: part
            for name, part in self.after.history.items()
            if not (
                (old := self.before.history.get(name))
                and old.version == part.version
                and old.reach_us >= part.reach_us
            )
        }

    @property
    def reach_to_read_us(self) -> int:
        """How far back records have to be read, if they have to at all."""
        return max([self.after.retention_us, *(part.reach_us for part in self.history_to_read.values())])

    @property
    def needs_from_the_topic(self) -> list[str]:
        """Say, in a phrase each, what the window lacks to be that of a start with this configuration."""
        before, after = self.before, self.after
        plan, of_history = self.config.history, held_history_names(self.config)
        needs = [f"the field {name}" for name in sorted(self.fields_to_read.difference(of_history))]
        entries = [plan.held[name].name for name in self.fields_to_read & plan.held.keys()]
        entries += [name for name, parts in plan.parts_of.items() if self.history_to_read.keys() & parts]
        needs += [f"the history {name}" for name in sorted(set(entries))]
        if after.retention_us > before.retention_us:
            lengths = map(format_duration, (after.retention_us, before.retention_us))
            needs.append("a past of {}, where {} is held".format(*lengths))
        needs += [f"redeliveries that differ in {name}" for name in sorted(before.compared - after.compared)]
        return needs

    @cached_property
    def relisted_accounts(self) -> frozenset[str] | None:
        """The accounts that join or leave a list, if no other transactions than theirs get other values."""
        if self.evaluated_by is None:
            return None
        old, new = self.evaluated_by.columns.expressions, self.tables.columns.expressions
        if (names := accounts_listed_differently(old, new)) is None:
            return None
        return frozenset(normal_ids(pa.array(names, TEXT), self.config.settings.input).to_pylist())

    @property
    def keeps_values(self) -> bool:
        """Whether the held transactions keep the values of their expressions.

        Those of the `relisted_accounts` have to be evaluated again in any case.
        """
        return self.relisted_accounts is not None

    @property
    def keeps_fan_index(self) -> bool:
        if not (self.keeps_values and (old := self.evaluated_by)):
            return False
        return np.array_equal(old.tracks, self.tables.tracks) and np.array_equal(old.folds, self.tables.folds)

    @property
    def alters_cooldowns(self) -> bool:
        return self.before.cooling != self.after.cooling

    @property
    def kept_cooldowns_us(self) -> dict[str, int]:
        """The rules whose cooldowns go on, each with the length that they had.

        No analyst has seen the alerts of a shadow rule, so its cooldowns end when it comes out of the shadow.
        """
        return {
            name: old.length_us
            for name, old in self.before.cooling.items()
            if (new := self.after.cooling.get(name)) and (old.shape, old.shadow) == (new.shape, new.shadow)
        }


def _input_settings_hash(config: Config) -> str:
    """Return a hash of the settings of `input` that decide what a record means.

    Settings that are left at their defaults do not count, so that a new one changes no stored hash.
    """
    settings = config.settings.input.model_dump(exclude_defaults=True, include=_MEANING)
    written, rates = config.document.data.get("input") or {}, config.settings.input.rates
    settings |= {key: written[key] for key in _AS_WRITTEN if getattr(config.settings.input, key)}
    settings |= {"rates": [rates.field, sorted(config.rates.items())]} if rates else {}
    return digest([settings, written.get("retract_when")])
