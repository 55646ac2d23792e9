"""The rules and attributes in force, and their reloading while the service runs."""

import logging
import queue
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pipeline.broker.interface import Broker
from pipeline.common.errors import ConfigError
from pipeline.common.units import format_duration
from pipeline.decoding.accounts import Accounts, load_accounts
from pipeline.decoding.held_fields import held_names
from pipeline.decoding.messages import schemas_for
from pipeline.formats.messages import MessageReader
from pipeline.formats.picking import FieldPicker
from pipeline.service.reloading.account_feed import AccountFeed
from pipeline.settings.config import Config, load_config
from pipeline.telemetry.logs import unexpected
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

_LOOK_S = 0.5
_RELOADED = {"rules", "lists", "accounts"}


class LoadedRules(NamedTuple):
    config: Config
    accounts: Accounts
    feed: AccountFeed | None


class RuleReloader:
    """Loads changed rules in the background. The main loop puts them in force between two batches."""

    def __init__(self, config: Config, broker: Broker, metrics: Metrics) -> None:
        self._broker, self._metrics, self._asked = broker, metrics, threading.Event()
        self._stamps = _stamps(config)
        _log_warnings(config)
        self.current = self._load(config)
        self._next: queue.Queue[LoadedRules] = queue.Queue()
        metrics.declare_rules(config)
        metrics.config_valid.set(1)
        metrics.accounts_stale.set_function(lambda: bool((feed := self.current.feed) and feed.problem))
        threading.Thread(target=self._watch, name="reload", daemon=True).start()

    def ask_to_reload(self) -> None:
        self._asked.set()

    def apply_waiting(self, holding: bool) -> bool:
        """Put newly loaded rules in force, and return whether there were any.

        If `holding` is true, a window exists, and what it lacks for the new rules is logged.
        """
        try:
            old, self.current = self.current, self._next.get_nowait()
        except queue.Empty:
            return False
        if old.feed and old.feed is not self.current.feed:
            old.feed.close()
        for shortfall in _shortfalls(old.config, self.current.config) if holding else ():
            log.warning(shortfall)
        self._metrics.declare_rules(self.current.config)
        self._metrics.reloads.labels("done").inc()
        config = self.current.config
        log.info("reloaded: %d rules, version %s", len(config.rules), config.version)
        self._next.task_done()
        return True

    def _load(self, config: Config) -> LoadedRules:
        accounts, settings = load_accounts(config, lambda words: log.warning("%s", words)), config.settings
        if not (settings.accounts and settings.accounts.topic):
            return LoadedRules(config, accounts, None)
        messages = MessageReader(
            FieldPicker(accounts.needed, settings.input.decimal), schemas_for(config, "accounts")
        )
        feed = AccountFeed(self._broker, settings.accounts.topic, accounts, messages, self._metrics)
        return LoadedRules(config, accounts, feed)

    def _watch(self) -> None:
        """A changed file is read once it has stayed the same for a moment, since it may be half written."""
        previous = self._stamps
        while True:
            asked = self._asked.wait(_LOOK_S)
            stamps = {path: _stamp(path) for path in self._stamps}
            if asked or self._stamps != stamps == previous:
                self._asked.clear()
                self._reload(stamps)
            previous = stamps

    def _reload(self, stamps: dict[Path, object]) -> None:
        old, before, self._stamps = self.current, self._stamps, stamps
        try:
            config = _keeping_what_needs_a_restart(old.config, load_config(Path(old.config.document.file)))
            self._stamps = _stamps(config) | {path: stamps[path] for path in config.files if path in stamps}
            _log_warnings(config)
            section = config.settings.accounts
            file = section and section.file
            same_file = not file or before.get(file) == self._stamps[file]
            if same_file and section == old.config.settings.accounts and _needs(config) == _needs(old.config):
                loaded = old._replace(config=config)
            else:
                loaded = self._load(config)
        except Exception as error:  # Whatever is in the file, the old rules go on, and so does reloading.
            expected = isinstance(error, ConfigError | OSError)
            for line in (str(error) if expected else f"the file caused {unexpected(error)}").split("\n"):
                log.error("not reloaded, so the old rules go on: %s", line)
            self._metrics.reloads.labels("failed").inc()
            self._metrics.config_valid.set(0)
            return
        while loaded.feed and not loaded.feed.caught_up.wait(_LOOK_S):
            if self._asked.is_set() or self._stamps != {path: _stamp(path) for path in self._stamps}:
                if loaded.feed is not old.feed:
                    loaded.feed.close()
                return
        self._metrics.config_valid.set(1)
        self._next.put(loaded)
        self._next.join()


def _log_warnings(config: Config) -> None:
    for warning in config.warnings:
        log.warning("%s", warning)


def _stamp(path: Path) -> object:
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns
    return None


def _stamps(config: Config) -> dict[Path, object]:
    return {path: _stamp(path) for path in config.files}


def _needs(config: Config) -> dict[str, bool]:
    return {name: use.as_number for name, use in config.attributes.items()}


def _keeping_what_needs_a_restart(old: Config, new: Config) -> Config:
    kept = {key: value for key, value in old.settings if key not in _RELOADED}
    for key, value in kept.items():
        if getattr(new.settings, key) != value:
            log.warning("the change to `%s` takes effect at the next restart", key)
    if new.rates != old.rates and new.settings.input == old.settings.input:
        log.warning("the change to the file of `input.rates` takes effect at the next restart")
    # Snapshots and commits record `input` as it is written, so the old text has to stay with its settings.
    written = new.document.data | {"input": old.document.data.get("input")}
    document = replace(new.document, data=written)
    return replace(new, settings=new.settings.model_copy(update=kept), document=document, rates=old.rates)


def _shortfalls(old: Config, new: Config) -> Iterator[str]:
    for name in sorted(set(held_names(new)) - set(held_names(old))):
        yield (
            f"the field {name} was not kept, so the transactions already held have it missing; "
            "a restart would read it from the topic"
        )
    lateness_us = new.settings.input.lateness_us
    for rule in new.settings.rules:
        if rule.window_us + lateness_us > old.retention_us:
            held = format_duration(old.retention_us)
            yield (
                f"the rule {rule.name} needs more history than the {held} that was kept, so it may miss "
                "cycles until its window has filled; a restart would read it from the topic"
            )
