"""A whole configuration: checked so that every fault is reported at once, each with its line."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from pydantic import Field, ValidationError
from pydantic_core import ErrorDetails

from detectors.rules import Rule
from pipeline.errors import ConfigError, Fault, nearest, quote, suggestion
from pipeline.settings.document import Document, Location, read_document
from pipeline.settings.input import InputSettings
from pipeline.settings.rules import RuleSettings
from pipeline.settings.service import KafkaSettings, MetricsSettings
from pipeline.settings.values import FilePath, Section

MAX_RULES = 1000

EXAMPLES = Path(__file__).parents[2] / "config"
"""The example configurations that are installed with the package."""


class Settings(Section):
    """A Ringwatch configuration."""

    input: InputSettings = InputSettings()
    rules: list[RuleSettings] = Field(min_length=1, max_length=MAX_RULES)
    kafka: KafkaSettings | None = None
    state_dir: FilePath | None = None
    """Where the service keeps its state."""
    metrics: MetricsSettings = MetricsSettings()


@dataclass(frozen=True)
class Config:
    """A configuration without faults."""

    settings: Settings
    rules: tuple[Rule, ...]
    document: Document

    @property
    def retention_us(self) -> int:
        """How long a transaction is held."""
        return max(rule.window_us for rule in self.rules) + self.settings.input.lateness_us


def load_config(path: Path) -> Config:
    """Raises ConfigError with every fault of the file."""
    return check_document(read_document(path), path.parent)


def check_document(document: Document, folder: Path) -> Config:
    """Raises ConfigError with every fault. Paths in the document are relative to `folder`."""
    faults = [*document.faults, *_repeated_names(document)]
    try:
        settings = Settings.model_validate(document.data, context={"folder": folder})
    except ValidationError as error:
        faults += _faults_of(error.errors(), document)
    if faults:
        raise ConfigError(*sorted(faults, key=lambda fault: fault.place.line or 0))
    return Config(settings, tuple(rule.rule() for rule in settings.rules), document)


def _repeated_names(document: Document) -> Iterator[Fault]:
    rules = document.data.get("rules") if isinstance(document.data, dict) else None
    first: dict[str, int] = {}
    for i, rule in enumerate(rules if isinstance(rules, list) else ()):
        name = rule.get("name") if isinstance(rule, dict) else None
        if isinstance(name, str) and (earlier := first.setdefault(name.strip(), i)) != i:
            line = document.place(("rules", earlier, "name")).line
            cause = f"name: the rule on line {line} is called {quote(name)} too; give each its own name"
            yield Fault(document.place(("rules", i, "name")), cause)


def _faults_of(errors: list[ErrorDetails], document: Document) -> Iterator[Fault]:
    misspelt = {
        (*error["loc"][:-1], nearest(str(error["loc"][-1]), _keys_at(error["loc"][:-1])))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    for error in errors:
        if not (error["type"] == "missing" and error["loc"] in misspelt):
            yield Fault(document.place(error["loc"]), _explain(error))


def _explain(error: ErrorDetails) -> str:
    location, context = error["loc"], error.get("ctx", {})
    key = next((part for part in reversed(location) if isinstance(part, str)), "the file")
    subject = f"each item of {key}" if location and isinstance(location[-1], int) else key
    match error["type"]:
        case "extra_forbidden":
            hint = "; put a space after the colon" if ":" in key else suggestion(key, _keys_at(location[:-1]))
            return f"unknown key {quote(key)}{hint}"
        case "missing":
            return f"{key} is required"
        case "value_error":
            return f"{key}: {context['error']}"
        case "model_type" | "dict_type":
            return f"{subject} must hold `key: value` pairs"
        case "list_type" | "tuple_type":
            return f"{key} must be a list; start each item with `- `"
        case "too_short":
            return f"{key} must not be empty"
        case "too_long":
            return f"{key} has more items than the limit of {context['max_length']:,}"
    return f"{key}: {error['msg']}"


def _keys_at(location: Location) -> list[str]:
    """The keys that the section at `location` may have."""
    keys = _keys_of(Settings)
    for part in location:
        if isinstance(part, str) and part in keys:
            keys = _keys_of(keys[part])
    return list(keys)


def _keys_of(annotation: Any) -> dict[str, Any]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return {field.alias or name: field.annotation for name, field in annotation.model_fields.items()}
    return next(filter(None, map(_keys_of, get_args(annotation))), {})
