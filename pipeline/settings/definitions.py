"""What each feature depends on: the fields that it reads, and the settings that decide its value."""

from collections.abc import Iterator

from detectors.history.entry import Entry
from detectors.language import tree
from pipeline.common.errors import Fault
from pipeline.settings.features import Feature
from pipeline.settings.history import expressions_of
from pipeline.settings.model import Config, digest

_CHANGE_NO_COUNT = {
    "cooldown",
    "min_score",
    "shadow",
    "include",
    "severity",
    "description",
    "tags",
    "subject",
}
_CHANGE_NO_COUNT |= {"max_cycles", "max_matches", "max_transactions", "budget"}


def fields_read_by(feature: Feature, config: Config) -> set[tree.Field]:
    """Return the fields and attributes that a feature's value comes from, also by way of the history."""
    nodes = _expressions(feature, config)
    nodes += [node for entry in _entries(feature, config) for _key, node in expressions_of(entry, "")]
    return {name for node in nodes for name, _as_number in tree.fields_of(node)}


def definition_of(feature: Feature, config: Config) -> str:
    """Return a hash of all that is written about a feature. The items of lists may change under it."""
    data, own = config.document.data, None
    if feature.kind == "expression":
        own = data["features"][feature.key]
    elif feature.kind in ("count", "complete"):
        own = sorted(item for item in data["rules"][feature.rule].items() if item[0] not in _CHANGE_NO_COUNT)
    entries = [sorted(data["history"][entry.name].items()) for entry in _entries(feature, config)]
    return digest([own, entries])[:8]


def changes_since_training(config: Config) -> Iterator[Fault]:
    """Yield a warning if the model reads features that meant something else when it was trained."""
    pairs = zip(config.model.features, config.model.definitions, strict=False) if config.model else ()
    if changed := [feature.name for feature, then in pairs if definition_of(feature, config) != then]:
        names = ", ".join(changed[:5]) + (", ..." if len(changed) > 5 else "")
        cause = (
            f"it was trained under another definition of {names}, so its scores may mislead; train it again"
        )
        yield Fault(config.document.place(("model",)), f"model: {cause}")


def _expressions(feature: Feature, config: Config) -> list[tree.Node]:
    if feature.kind in ("count", "complete"):
        located = config.settings.rules[feature.rule].expressions()
        return [node for location, node in located if location[0] not in _CHANGE_NO_COUNT]
    return [feature.expression] if feature.expression else []


def _entries(feature: Feature, config: Config) -> list[Entry]:
    if feature.kind == "history":
        return [entry for entry in config.history.entries if entry.name == feature.key]
    return config.history_in(*_expressions(feature, config))
