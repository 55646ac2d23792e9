"""The configuration of a path query, from the command line."""

from dataclasses import replace
from pathlib import Path

from detectors.rules.shapes import SHAPES
from pipeline.common.errors import ConfigError, Fault, Place, quote, suggestion
from pipeline.common.terminal import messages, plain
from pipeline.settings.config import Config, check_document, without_rules
from pipeline.settings.document import Document, read_document


def path_config(path: Path | None, rule: str | None, columns: str | None, max_hops: int | None) -> Config:
    """A configuration with one rule: the one that is named, or else one that lets every path pass."""
    if rule and not path:
        raise ConfigError(Fault(Place("--rule"), "needs the file that has the rule; give it with -c"))
    if not rule and not max_hops:
        raise ConfigError(Fault(Place("--max-hops"), "is required, unless --rule names a rule"))
    document = read_document(path) if path else Document("the default configuration", {})
    if isinstance(data := document.data, dict):
        if not rule and data.get("rules"):
            messages.print(plain(f"No rule of {path} is applied; name one with --rule."), style="dim")
        section = data.get("input") or {}
        if columns and isinstance(section, dict):
            data["input"] = section | {"columns": columns.split(",")}
    document = document if rule else without_rules(document)
    config = replace(check_document(document, path.parent if path else Path()), needs_times=False)
    names = [each.name for each in config.rules]
    if rule and rule not in names:
        cause = f"{path} has no rule {quote(rule)}{suggestion(rule, names)}"
        raise ConfigError(Fault(Place("--rule"), cause))
    config = config.only(names.index(rule) if rule else 0)
    if not SHAPES[shape := config.rules[0].shape].closes:
        cause = f"{rule} has the shape {shape}; a path query takes its filters from a rule of cycles"
        raise ConfigError(Fault(Place("--rule"), cause))
    return config
