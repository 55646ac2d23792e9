"""A whole configuration: checked so that every fault is reported at once, each with its line."""

import json
import re
import ssl
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from hashlib import blake2b
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import Field, TypeAdapter, ValidationError

from detectors.language import tree
from detectors.rules.rule import Rule
from pipeline.common.dates import parse_time
from pipeline.common.errors import ConfigError, Fault, Place, RunError, quote
from pipeline.settings.accounts import AccountsSettings
from pipeline.settings.api import ApiSettings
from pipeline.settings.document import Document, read_document
from pipeline.settings.faults import faults_of
from pipeline.settings.file_stamps import Stamp, hash_of_contents, stamp_of
from pipeline.settings.input import InputSettings
from pipeline.settings.lists import ListFile, NamedList, items_of
from pipeline.settings.rates import read_rates
from pipeline.settings.rules import RuleSettings
from pipeline.settings.service import KafkaSettings, LogSettings, MetricsSettings
from pipeline.settings.shapes import keys_of_other_shapes
from pipeline.settings.unsatisfiable import unsatisfiable_parts, values_never_given
from pipeline.settings.values import Duration, FilePath, Section, Size, defaults

MAX_RULES = 1000

_IN_WHEEL = Path(__file__).parents[1] / "examples"
EXAMPLES = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "config"
"""The repository's `config` folder, which the wheel carries as `pipeline/examples`."""


class Settings(Section):
    """A Ringwatch configuration."""

    input: InputSettings = defaults()
    accounts: AccountsSettings | None = None
    lists: dict[str, NamedList] = defaults()
    """Named lists, for `in` and `not in`."""
    rules: list[RuleSettings] = Field(min_length=1, max_length=MAX_RULES)
    kafka: KafkaSettings | None = None
    state_dir: FilePath | None = None
    """Where the service keeps its state."""
    snapshot_interval_us: Duration = Field(default="30s", alias="snapshot_interval")  # type: ignore[assignment]
    """How often the service writes a snapshot there."""
    memory_limit: Size | None = None
    """The resident memory at which Ringwatch stops. By default, 80% of the machine's or the container's."""
    log: LogSettings = defaults()
    metrics: MetricsSettings = defaults()
    api: ApiSettings | None = None


class Use(NamedTuple):
    """The first place where the rules name a field, and what any of them takes it for."""

    place: Place
    key: str
    as_text: bool = False
    as_number: bool = False
    keys: frozenset[str] = frozenset()
    """Every setting that names it, such as `where` and `include`."""


class Expression(NamedTuple):
    place: Place
    key: str
    node: tree.Node


@dataclass(frozen=True)
class Config:
    """A configuration without faults."""

    settings: Settings
    document: Document
    warnings: list[Fault] = field(default_factory=list)
    needs_times: bool = True
    """If not, records may do without a time, and then all have the time 0."""
    label: tree.Field | None = None
    """In a back-test, the field that marks fraud. Searches then list every match, to be scored."""
    attempt: tree.Field | None = None
    """In a back-test, the field that names the attempt at fraud to which a transaction belongs."""
    rates: dict[str, float] = field(default_factory=dict)
    """Those of `input.rates`, wherever they were written."""
    lists: dict[str, frozenset[str]] = field(default_factory=dict)
    stamps: dict[Path, Stamp | None] = field(default_factory=dict)
    """The stamp that each of `files` had before it was read."""

    def only(self, number: int) -> "Config":
        """Return this configuration with just one of its rules."""
        lines = {at: line for at, line in self.document.lines.items() if at[:1] != ("rules",)}
        own = {at: line for at, line in self.document.lines.items() if at[:2] == ("rules", number)}
        lines |= {("rules", 0, *at[2:]): line for at, line in own.items()}
        data = self.document.data | {"rules": self.document.data["rules"][number : number + 1]}
        settings = self.settings.model_copy(update={"rules": self.settings.rules[number : number + 1]})
        document = Document(self.document.file, data, lines)
        return replace(self, settings=settings, document=document, warnings=[])

    @cached_property
    def rules(self) -> tuple[Rule, ...]:
        rules = (rule.rule() for rule in self.settings.rules)
        return tuple(
            replace(rule, max_listed=None, every_member=True) if self.label else rule for rule in rules
        )

    @cached_property
    def rule_hashes(self) -> list[str]:
        """A hash of each rule's keys and values as written. Comments and layout make no difference."""
        return [digest(rule) for rule in self.document.data["rules"]]

    @cached_property
    def version(self) -> str:
        """A hash of the rules and the lists as written, and of the contents of the files that they read."""
        named, rates = self.settings.lists.items(), self.settings.input.rates
        contents: list[object] = [
            sorted(self.lists[name]) for name, each in named if isinstance(each, ListFile)
        ]
        contents += [self.accounts_version] if self.settings.accounts and self.settings.accounts.file else []
        contents += [sorted(self.rates.items())] if rates and rates.file else []
        return digest([self.rule_hashes, self.document.data.get("lists"), *contents])

    @cached_property
    def accounts_version(self) -> str | None:
        """A hash of the accounts file as it was at the first call, and of the keys for reading it."""
        if not ((section := self.settings.accounts) and section.file):
            return None
        return digest([hash_of_contents(section.file), section.key, section.columns])

    @cached_property
    def named_files(self) -> dict[Path, Place]:
        """The files that the configuration names, each with the place that does."""
        accounts, rates = self.settings.accounts, self.settings.input.rates
        files: dict[tuple[str, ...], Path | None] = {
            ("lists", name): each.file
            for name, each in self.settings.lists.items()
            if isinstance(each, ListFile)
        }
        files["accounts", "file"] = accounts.file if accounts else None
        files["input", "rates"] = rates.file if rates else None
        return {path: self.document.place(location) for location, path in files.items() if path}

    @cached_property
    def files(self) -> list[Path]:
        """The configuration file, and those that it names."""
        return [Path(self.document.file), *self.named_files]

    @cached_property
    def retention_us(self) -> int:
        """How long a transaction is held."""
        return max(rule.window_us for rule in self.settings.rules) + self.settings.input.lateness_us

    @cached_property
    def shard_key(self) -> tuple[tree.Field, ...]:
        """The fields that every rule has under `same`, less the attributes, since those can change."""
        shared = (name for name in self.rules[0].same if all(name in rule.same for rule in self.rules))
        return tuple(name for name in shared if name.scope == "transaction")

    @cached_property
    def uses(self) -> dict[tree.Field, Use]:
        """The fields and attributes that the rules name."""
        uses: dict[tree.Field, Use] = {}
        for place, key, expression in self.expressions:
            for name, as_number in tree.fields_of(expression):
                use = uses.get(name, Use(place, key))
                use = use._replace(keys=use.keys | {key})
                uses[name] = use._replace(as_number=True) if as_number else use._replace(as_text=True)
        return uses

    @property
    def expressions(self) -> Iterator[Expression]:
        """Every expression that names a field."""
        for i, rule in enumerate(self.settings.rules):
            for location, node in rule.expressions():
                yield Expression(self.document.place(("rules", i, *location)), str(location[0]), node)
        for option, name in (("--label", self.label), ("--attempt", self.attempt)):
            if name:
                yield Expression(Place("the command line"), option, name)
        own = self.settings.input
        nodes: dict[str, tree.Node | None] = {
            "retract_when": own.retract_when,
            "incoming_when": own.incoming_when,
        }
        nodes["rates"] = own.rates.currency if own.rates else None
        yield from (
            Expression(self.document.place(("input", key)), key, node) for key, node in nodes.items() if node
        )

    def kafka_for(self, command: str) -> KafkaSettings:
        """The `kafka` section. Raises ConfigError if there is none, or its driver or TLS files are absent."""
        if (kafka := self.settings.kafka) is None:
            cause = f"`ringwatch {command}` needs a kafka section, with bootstrap_servers and topic"
            raise ConfigError(Fault(Place(self.document.file), cause))
        if kafka.driver == "librdkafka" and not find_spec("confluent_kafka"):
            cause = 'driver: librdkafka needs an extra; in the checkout, run: pip install ".[librdkafka]"'
            raise ConfigError(Fault(self.document.place(("kafka", "driver")), cause))
        try:
            if kafka.tls:
                kafka.tls.context()
        except ValueError as error:
            raise ConfigError(Fault(self.document.place(("kafka", "tls")), f"tls: {error}")) from None
        return kafka

    def api_tls(self) -> ssl.SSLContext | None:
        """Return the TLS settings of the API, if it has any. Raises ConfigError if a file cannot be used."""
        try:
            return api.tls.context() if (api := self.settings.api) and api.tls else None
        except ValueError as error:
            raise ConfigError(Fault(self.document.place(("api", "tls")), f"tls: {error}")) from None

    @cached_property
    def attributes(self) -> dict[str, Use]:
        """The attributes of accounts that the rules name, for either end of a transaction."""
        uses: dict[str, Use] = {}
        for name, use in self.uses.items():
            if name.scope != "transaction" and not name.is_account_id:
                first = uses.get(name.name, use)
                uses[name.name] = first._replace(as_number=first.as_number or use.as_number)
        return uses


def digest(data: Any) -> str:
    return blake2b(json.dumps(data).encode(), digest_size=8).hexdigest()


def without_rules(document: Document) -> Document:
    """Put one rule with no filter in the place of a document's rules, for a command that applies none."""
    if isinstance(document.data, dict):
        document.data["rules"] = [{"name": "any", "max_hops": "2", "window": "3650000d"}]
    return document


def load_config(path: Path) -> Config:
    """Read and check a configuration file. Raises ConfigError with every fault in it."""
    stamp = stamp_of(path)
    config = check_document(read_document(path), path.parent)
    config.stamps[Path(config.document.file)] = stamp
    return config


def check_document(document: Document, folder: Path) -> Config:
    """Raises ConfigError with every fault. Paths in the document are relative to `folder`."""
    faults, warnings = [*document.faults, *_repeated_names(document)], list[Fault]()
    faults += keys_of_other_shapes(_section(document, "rules", list), document)
    stamps: dict[Path, Stamp | None] = {}
    lists = _read_lists(document, folder, stamps, faults, warnings)
    try:
        settings = Settings.model_validate(document.data, context={"folder": folder, "lists": lists})
    except ValidationError as error:
        faults += faults_of(error.errors(), document, Settings)
    else:
        config = Config(settings, document, warnings, lists=lists, stamps=stamps)
        stamps |= {path: stamp_of(path) for path in config.named_files if path not in stamps}
        faults += _attributes_without_a_source(config)
        faults += _unreadable_times(config)
        faults += _port_used_twice(config)
        config.rates.update(_read_rates(config, faults, warnings))
    if faults:
        raise ConfigError(*sorted(faults, key=lambda fault: fault.place.line or 0))
    for i, rule in enumerate(config.rules):
        if rule.carry and rule.carry.at_least >= 20:
            cause = "carry: the bounds are multiples, not percentages; 80% is 0.8"
            warnings.append(Fault(document.place(("rules", i, "carry")), cause))
        for key, why in unsatisfiable_parts(rule):
            cause = f"{rule.name} can never match. {key}: {why}"
            warnings.append(Fault(document.place(("rules", i, key)), cause))
    for place, key, expression in config.expressions:
        warnings += [Fault(place, f"{key}: {words}") for words in values_never_given(expression)]
    return config


def _section(document: Document, key: str, kind: type) -> Any:
    section = document.data.get(key) if isinstance(document.data, dict) else None
    return section if isinstance(section, kind) else kind()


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
            if isinstance(named, ListFile):
                stamps.setdefault(named.file, stamp_of(named.file))
            lists[name] = items_of(named, place, said.append)
        except ValidationError:  # Reported with the rest of the document.
            continue
        except ConfigError as error:
            faults += error.faults
        except RunError as error:
            faults.append(Fault(place, f"{name}: {error}"))
        if not lists[name]:
            said.append("the list is empty")
        warnings += [Fault(place, f"{name}: {words}") for words in said]
    return lists


def _read_rates(config: Config, faults: list[Fault], warnings: list[Fault]) -> dict[str, float]:
    if not (rates := config.settings.input.rates):
        return {}
    place = config.document.place(("input", "rates"))
    try:
        if rates.file:
            return read_rates(rates.file, place, lambda words: warnings.append(Fault(place, words)))
    except ConfigError as error:
        faults += error.faults
    except RunError as error:
        faults.append(Fault(place, f"rates: {error}"))
    return rates.values or {}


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
                with suppress(ValueError, re.error):
                    datetime.strptime(node.value, own.time_format or "")  # noqa: DTZ007
                    continue
                try:
                    if not re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", node.value):
                        parse_time(node.value, UTC, own.date_order)
                except (ValueError, OverflowError) as error:
                    yield Fault(place, f"{key}: {quote(node.value)} {error}")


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
