"""Reading a configuration, and checking it so that every fault is reported at once, each with its line."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from detectors.language import tree
from detectors.rules.shapes import SHAPES
from pipeline.common.dates import parse_formatted_time, parse_time
from pipeline.common.errors import ConfigError, Fault, Place, RunError, quote
from pipeline.settings.definitions import changes_since_training
from pipeline.settings.document import Document, read_document
from pipeline.settings.doubts import doubts_of
from pipeline.settings.faults import faults_of
from pipeline.settings.file_stamps import Stamp, stamp_of
from pipeline.settings.lists import ListFile, NamedList, items_of
from pipeline.settings.marks import Mark, contradictions, idle_marks, read_marks
from pipeline.settings.model import Config, Settings
from pipeline.settings.model_file import load_model
from pipeline.settings.packs import EXAMPLES, Packs
from pipeline.settings.rates import read_rates
from pipeline.settings.shapes import keys_of_other_shapes

__all__ = ["EXAMPLES", "Config", "Settings", "check_document", "load_config", "without_rules"]

_WITH_THE_RULES = "packs", "history", "features", "model", "cleared"


def without_rules(document: Document) -> Document:
    """Put one rule with no filter in the place of a document's rules, for a command that applies none."""
    if isinstance(document.data, dict):
        document.data = {key: value for key, value in document.data.items() if key not in _WITH_THE_RULES}
        document.data["rules"] = [{"name": "any", "max_hops": "2", "window": "3650000d"}]
    return document


def load_config(path: Path, *, scored: bool = True) -> Config:
    """Read and check a configuration file. Raises ConfigError with every fault in it.

    Unless it is to be `scored`, its model is not read, and need not exist.
    """
    stamp = stamp_of(path)
    config = check_document(read_document(path), path.parent, scored=scored)
    config.stamps[Path(config.document.file)] = stamp
    return config


def check_document(document: Document, folder: Path, *, scored: bool = True) -> Config:
    """Raises ConfigError with every fault. Paths in the document are relative to `folder`."""
    faults, warnings = list(document.faults), list[Fault]()
    packs = Packs(document, folder, faults, warnings)
    document, stamps, has_bad_packs = packs.merged(), packs.stamps, len(faults) > len(document.faults)
    faults += [*_repeated_names(document), *keys_of_other_shapes(_section(document, "rules", list), document)]
    lists = _read_lists(document, folder, stamps, faults, warnings)
    try:
        settings = Settings.model_validate(document.data, context={"folder": folder, "lists": lists})
    except ValidationError as error:
        follows = ("missing", ("rules",)) if has_bad_packs else None
        errors = [each for each in error.errors() if (each["type"], each["loc"]) != follows]
        faults += faults_of(errors, document, Settings)
    else:
        config = Config(settings, document, warnings, lists=lists, stamps=stamps, pack_files=packs.files)
        stamps |= {path: stamp_of(path) for path in config.named_files if path not in stamps}
        faults += _attributes_without_a_source(config)
        faults += _history_read_too_early(config)
        faults += _values_named_twice(config)
        faults += _unreadable_times(config)
        faults += _port_used_twice(config)
        config.rates.update(_read_rates(config, faults, warnings))
        config.marks.extend(_read_marks(config, faults, warnings))
        config = _with_its_model(config, faults) if scored else config
    if faults:
        raise ConfigError(*sorted(faults, key=lambda fault: _order_of(fault, document)))
    warnings += [*doubts_of(config), *changes_since_training(config)]
    return config


def _order_of(fault: Fault, document: Document) -> tuple[str, int]:
    """The faults of the main file come first, and then those of each other."""
    return "" if fault.place.file == document.file else fault.place.file, fault.place.line or 0


def _section(document: Document, key: str, kind: type) -> Any:
    section = document.data.get(key) if isinstance(document.data, dict) else None
    return section if isinstance(section, kind) else kind()


@contextmanager
def _noting_faults(faults: list[Fault], place: Place, key: str) -> Iterator[None]:
    """Add to `faults` whatever goes wrong in reading the file that `key` names, and go on."""
    try:
        yield
    except ConfigError as error:
        faults += error.faults
    except RunError as error:
        faults.append(Fault(place, f"{key}: {error}"))


def _read_lists(
    document: Document,
    folder: Path,
    stamps: dict[Path, Stamp | None],
    faults: list[Fault],
    warnings: list[Fault],
) -> dict[str, frozenset[str]]:
    """A list with a fault is taken as empty, so that the rules that use it can still be checked."""
    lists = dict.fromkeys(written := _section(document, "lists", dict), frozenset[str]())
    adapter: TypeAdapter[Any] = TypeAdapter(NamedList)
    for name in lists:
        place, said = document.place(("lists", name)), list[str]()
        try:
            named = adapter.validate_python(written[name], context={"folder": folder})
        except ValidationError:  # Reported with the rest of the document.
            continue
        if isinstance(named, ListFile):
            stamps.setdefault(named.file, stamp_of(named.file))
        with _noting_faults(faults, place, name):
            lists[name] = items_of(named, place, said.append)
        if not lists[name]:
            said.append("the list is empty")
        warnings += [Fault(place, f"{name}: {words}") for words in said]
    return lists


def _read_rates(config: Config, faults: list[Fault], warnings: list[Fault]) -> dict[str, float]:
    if not (rates := config.settings.input.rates):
        return {}
    place = config.document.place(("input", "rates"))
    if rates.file:
        with _noting_faults(faults, place, "rates"):
            return read_rates(rates.file, place, lambda words: warnings.append(Fault(place, words)))
    return rates.values or {}


def _read_marks(config: Config, faults: list[Fault], warnings: list[Fault]) -> list[Mark]:
    if not (section := config.settings.cleared):
        return []
    place, marks = config.document.place(("cleared", "file")), []
    with _noting_faults(faults, place, "cleared"):
        marks = read_marks(
            section.file, config.settings.input, place, lambda words: warnings.append(Fault(place, words))
        )
    warnings += [
        *idle_marks(marks, config.settings.rules, section.file),
        *contradictions(marks, section.file),
    ]
    return marks


def _with_its_model(config: Config, faults: list[Fault]) -> Config:
    place = config.document.place
    if section := config.settings.model:
        try:
            return replace(config, model=load_model(section.file, config.features, place(("model", "file"))))
        except ConfigError as error:
            faults += error.faults
    for i, rule in enumerate(() if section else config.settings.rules):
        if rule.min_score is not None:
            cause = "there are no scores without a model; add `model: {file: model.txt}` beside `rules`"
            faults.append(Fault(place(("rules", i, "min_score")), f"min_score: {cause}"))
    return config


def _repeated_names(document: Document) -> Iterator[Fault]:
    first: dict[str, int] = {}
    for i, rule in enumerate(_section(document, "rules", list)):
        name = rule.get("name") if isinstance(rule, dict) else None
        if isinstance(name, str) and (earlier := first.setdefault(name.strip(), i)) != i:
            line = document.place(("rules", earlier, "name")).line
            cause = f"name: the rule on line {line} is called {quote(name)} too; give each its own name"
            yield Fault(document.place(("rules", i, "name")), cause)


def _unreadable_times(config: Config) -> Iterator[Fault]:
    """Yield a fault for each quoted time that is neither a number nor a spelling that the input accepts."""
    own = config.settings.input
    for place, key, expression in config.expressions:
        for node in tree.nodes_of(expression):
            if isinstance(node, tree.Time) and isinstance(node.value, str):
                with suppress(ValueError, OverflowError):
                    parse_formatted_time(node.value, own.time_format or "", UTC)
                    continue
                try:
                    if not re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", node.value):
                        parse_time(node.value, UTC, own.date_order)
                except (ValueError, OverflowError) as error:
                    yield Fault(place, f"{key}: {quote(node.value)} {error}")


def _history_read_too_early(config: Config) -> Iterator[Fault]:
    for place, key, expression in config.expressions:
        for entry in config.history_in(expression)[:1]:
            if key == "history":
                advice = "read both in a rule, as in `where: history.a > 2 * history.b`"
                yield Fault(place, f"history: an entry cannot read another, such as {entry.name}; {advice}")
            elif key in dict(config.settings.input.expressions()):
                yield Fault(place, f"{key}: cannot read history.{entry.name}, which is worked out afterwards")


def _values_named_twice(config: Config) -> Iterator[Fault]:
    """Alerts and exports show the history beside `accumulate`, under the names of its entries."""
    rules = config.settings.rules
    shown_by = [
        config.history_in(rule.where) if rule.where and not SHAPES[rule.shape].is_searched else []
        for rule in rules
    ]
    shown = {entry.name: entry for own in shown_by for entry in own}
    for i, (rule, own) in enumerate(zip(rules, shown_by, strict=True)):
        for j, item in enumerate(rule.accumulate):
            if (entry := shown.get(item.name)) and (entry in own or entry.gives != "number"):
                cause = f"accumulate: {quote(item.name)} is an entry of `history` too; choose another name"
                yield Fault(config.document.place(("rules", i, "accumulate", j)), cause)


def _port_used_twice(config: Config) -> Iterator[Fault]:
    api, metrics = config.settings.api, config.settings.metrics
    if api and api.port and (api.host, api.port) == (metrics.host, metrics.port):
        yield Fault(
            config.document.place(("api", "port")), f"port: {api.port} is metrics.port too; choose another"
        )


def _attributes_without_a_source(config: Config) -> Iterator[Fault]:
    for name, use in config.uses.items():
        if name.name in config.attributes and name.scope != "transaction" and not config.settings.accounts:
            advice = f"add one, or write `{name}` in backquotes if it is a field of the transaction"
            cause = f"{name} is an attribute, and there is no `accounts` section; {advice}"
            if use.key != "same_ends":
                yield Fault(use.place, f"{use.key}: {cause}")
            elif name.scope == "source":
                yield Fault(
                    use.place, f"same_ends: {name.name} is an attribute, and there is no `accounts` section"
                )
