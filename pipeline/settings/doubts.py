"""Warnings about a configuration that has no fault, but probably does not say what was meant."""

from collections.abc import Iterator

from detectors.history.entry import PREFIX
from detectors.language import tree
from detectors.rules.rule import Rule
from detectors.rules.shapes import SHAPES
from pipeline.common.errors import Fault, suggestion
from pipeline.common.units import UNIT_US, format_duration
from pipeline.settings.model import Config
from pipeline.settings.unsatisfiable import unsatisfiable_parts, values_never_given


def doubts_of(config: Config) -> Iterator[Fault]:
    place = config.document.place
    for i, rule in enumerate(config.rules):
        if rule.carry and rule.carry.at_least >= 20:
            yield Fault(
                place(("rules", i, "carry")), "carry: the bounds are multiples, not percentages; 80% is 0.8"
            )
        for key, why in unsatisfiable_parts(rule):
            yield Fault(place(("rules", i, key)), f"{rule.name} can never match. {key}: {why}")
        yield from (Fault(place(("rules", i, "same")), words) for words in _idle_groupings(rule))
    for at, key, expression in config.expressions:
        yield from (Fault(at, f"{key}: {words}") for words in values_never_given(expression))
    for written, entry in config.settings.history.items():
        if isinstance(entry.count, tree.OneIf):
            cause = "count: a condition is never missing, so this counts every member; put it under `where`"
            yield Fault(place(("history", written, "count")), cause)
    if config.settings.history:
        yield from (
            *_misread_names(config),
            *_ages_past_a_window(config),
            *_retractions_past_the_graph(config),
        )


def _misread_names(config: Config) -> Iterator[Fault]:
    read, own = {entry.name for entry in config.history_in(*config.uses)}, config.settings.input
    for name, use in config.uses.items():
        if (
            name.scope == "transaction"
            and name.name in config.settings.history.keys() - read
            and "where" in use.keys
        ):
            yield Fault(use.place, f"{use.key}: {name} is read as a field; the entry is history.{name}")
        if (
            name.scope == "transaction"
            and name.name in tree.ACCOUNT_SCOPES
            and (own.ignore_case or own.ignore_spaces)
        ):
            yield Fault(
                use.place, f"{use.key}: {name} is the column as it is spelled; the account is {name}.id"
            )
        if name.scope == "transaction" and name.name.startswith(PREFIX) and name not in config.history_fields:
            hint = suggestion(name.name.removeprefix(PREFIX), config.settings.history)
            yield Fault(
                use.place, f"{use.key}: {name} is read as a field, since `history` has no such entry{hint}"
            )


def _ages_past_a_window(config: Config) -> Iterator[Fault]:
    """A time from the history is missing once it is older than its entry's window."""
    for place, key, expression in config.expressions:
        for node in tree.nodes_of(expression):
            match node:
                case tree.Comparison(
                    tree.NumberCall("days_between", (tree.Time(tree.Field() as then), tree.Time(None))),
                    ">",
                    tree.Constant(days),
                ) if (entry := config.history_fields.get(then)) and entry.gives == "time":
                    if float(days) * UNIT_US["d"] >= entry.window_us:
                        window = format_duration(entry.window_us)
                        cause = f"{then} is never over {float(days):g} days ago, since its window is {window}"
                        yield Fault(place, f"{key}: {cause}; lengthen that")


def _retractions_past_the_graph(config: Config) -> Iterator[Fault]:
    own, longest_us = config.settings.input, max(entry.window_us for entry in config.history.entries)
    if (
        own.removes
        and "lateness_us" not in own.model_fields_set
        and config.retention_us == own.lateness_us < longest_us
    ):
        cause = (
            f"no rule has a window, so a transaction can be taken out of the history for only "
            f"{format_duration(own.lateness_us)}; set input.lateness to the longest delay to allow"
        )
        key = "retract_when" if own.retract_when else "replace_when"
        yield Fault(config.document.place(("input", key)), f"{key}: {cause}")


def _idle_groupings(rule: Rule) -> Iterator[str]:
    """All the members of a fan have its centre at one end, and so agree in that account's attributes."""
    ends_at_the_centre = [tree.ACCOUNT_SCOPES[side] for side in SHAPES[rule.shape].fan_sides]
    for name in rule.same:
        if ends_at_the_centre == [name.scope] and not name.is_account_id:
            yield (
                f"same: {name} groups nothing, since a {rule.shape} is about one account. To add up over all "
                f"the accounts of one {name.name}, write `history: {{total: {{per: {name}, window: 1d, "
                f"sum: amount}}}}` and a rule with `shape: transaction`, `subject: {name}` and "
                "`where: history.total + amount > 10000`"
            )
