"""Warnings about a configuration that has no fault, but probably does not say what was meant."""

from collections.abc import Iterator

from detectors.history.entry import PREFIX
from detectors.language import tree
from detectors.rules.rule import Rule
from pipeline.common.errors import Fault, suggestion
from pipeline.settings.model import Config
from pipeline.settings.unsatisfiable import unsatisfiable_parts, values_never_given

_CENTRES = {"fan_in": "target", "fan_out": "source"}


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
    for name, use in config.uses.items() if config.settings.history else ():
        if name.scope == "transaction" and name.name.startswith(PREFIX) and name not in config.history_fields:
            hint = suggestion(name.name.removeprefix(PREFIX), config.settings.history)
            yield Fault(
                use.place, f"{use.key}: {name} is read as a field, since `history` has no such entry{hint}"
            )


def _idle_groupings(rule: Rule) -> Iterator[str]:
    """All the members of a fan have its centre at one end, and so agree in that account's attributes."""
    for name in rule.same:
        if name.scope == _CENTRES.get(rule.shape) and not name.is_account_id:
            yield (
                f"same: {name} groups nothing, since a {rule.shape} is about one account. To add up over all "
                f"the accounts of one {name.name}, write `history: {{total: {{per: {name}, window: 1d, "
                f"sum: amount}}}}` and a rule with `shape: transaction`, `subject: {name}` and "
                "`where: history.total + amount > 10000`"
            )
