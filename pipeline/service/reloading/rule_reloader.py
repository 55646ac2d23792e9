"""The rules and attributes in force, and their reloading while the service runs."""

import logging
import threading
from dataclasses import replace
from pathlib import Path

from pipeline.broker.interface import Broker
from pipeline.common.errors import ConfigError
from pipeline.common.terminal import counted
from pipeline.decoding.accounts import load_accounts
from pipeline.decoding.archive import Archive
from pipeline.decoding.messages import schemas_for
from pipeline.engine.change import Basis, Change
from pipeline.formats.messages import MessageReader
from pipeline.formats.picking import FieldPicker
from pipeline.service.reloading.account_feed import AccountFeed
from pipeline.service.reloading.loaded_rules import LoadedRules
from pipeline.settings.config import Config, load_config
from pipeline.settings.file_stamps import Stamp, refuse_blank_files, stamp_of
from pipeline.telemetry.logs import unexpected
from pipeline.telemetry.metrics import Metrics

log = logging.getLogger(__name__)

_LOOK_S = 0.5
_RELOADED = {"rules", "lists", "history", "features", "model", "cleared", "packs", "accounts", "archive"}


class RuleReloader:
    """Loads changed rules in the background. The main loop puts them in force between two batches."""

    def __init__(self, config: Config, broker: Broker, metrics: Metrics) -> None:
        self._broker, self._metrics = broker, metrics
        self._asked, self._taken, self._closed = threading.Event(), threading.Event(), False
        self._stamps = config.stamps
        self.current = self._load(config)
        self.waiting: LoadedRules | None = None
        """Rules that have been loaded, until they are in force or refused. No others are loaded meanwhile."""
        metrics.declare_rules(config)
        metrics.config_valid.set(1)
        metrics.accounts_stale.set_function(lambda: bool((feed := self.current.feed) and feed.problem))
        threading.Thread(target=self._watch, name="reload", daemon=True).start()

    def ask_to_reload(self) -> None:
        self._asked.set()

    def note_in_force(self, loaded: LoadedRules) -> None:
        """Make the waiting rules the current ones."""
        old, self.current, self.waiting, self._stamps = self.current, loaded, None, loaded.config.stamps
        if old.feed and old.feed is not loaded.feed:
            old.feed.close()
        self._metrics.declare_rules(loaded.config)
        self._metrics.reloads.labels("done").inc()
        config = loaded.config
        model = f", with the model {config.model.version}" if config.model else ""
        log.info("reloaded: %s, version %s%s", counted(len(config.rules), "rule"), config.version, model)
        self._taken.set()

    def refuse(self, loaded: LoadedRules, cause: str) -> None:
        """Drop the waiting rules, which could not be put in force."""
        self.waiting = None
        if loaded.feed and loaded.feed is not self.current.feed:
            loaded.feed.close()
        self._note_failure(cause)
        self._taken.set()

    def close(self) -> None:
        self._closed = True
        self._taken.set()
        if self.current.feed:
            self.current.feed.close()

    def _load(self, config: Config, old: LoadedRules | None = None) -> LoadedRules:
        refuse_blank_files(config.named_files)
        for warning in config.warnings:
            log.warning("%s", warning)
        basis = Basis.of(config)  # This hashes the accounts file, which has to happen before that is read.
        if old and _source_of_attributes(config) == _source_of_attributes(old.config):
            return LoadedRules(config, basis, old.accounts, old.feed)
        accounts, settings = load_accounts(config, lambda words: log.warning("%s", words)), config.settings
        if not (settings.accounts and settings.accounts.topic):
            return LoadedRules(config, basis, accounts, None)
        messages = MessageReader(
            FieldPicker(accounts.needed, settings.input.decimal), schemas_for(config, "accounts")
        )
        feed = AccountFeed(self._broker, settings.accounts.topic, accounts, messages, self._metrics)
        return LoadedRules(config, basis, accounts, feed)

    def _watch(self) -> None:
        """A changed file is read once it has stayed the same for a moment, since it may be half written."""
        previous = self._stamps
        while not self._closed:
            asked = self._asked.wait(_LOOK_S)
            stamps = {path: stamp_of(path) for path in self._stamps}
            if asked or self._stamps != stamps == previous:
                self._asked.clear()
                self._reload(stamps)
            previous = stamps

    def _reload(self, stamps: dict[Path, Stamp | None]) -> None:
        old, self._stamps = self.current, stamps
        try:
            config = _keeping_what_needs_a_restart(old.config, load_config(Path(old.config.document.file)))
            self._stamps = config.stamps
            if config.settings.archive and Change(old.basis, config).needs_from_the_topic:
                self._try_the_archive(config)
            loaded = self._load(config, old)
        except Exception as error:  # Whatever is in the file, the old rules go on, and so does reloading.
            expected = isinstance(error, ConfigError | OSError)
            self._note_failure(str(error) if expected else f"the file caused {unexpected(error)}")
            return
        while loaded.feed and not loaded.feed.caught_up.wait(_LOOK_S):
            if self._asked.is_set() or self._stamps != {path: stamp_of(path) for path in self._stamps}:
                if loaded.feed is not old.feed:
                    loaded.feed.close()
                return
        self._metrics.config_valid.set(1)
        self._taken.clear()
        self.waiting = loaded
        self._taken.wait()

    def _try_the_archive(self, config: Config) -> None:
        """Raise ConfigError for what its headers show, before the window is given up to be read again.

        The archive is watched until the rules are in force, so that mending it brings another try.
        """
        self._stamps = config.stamps | {path: stamp_of(path) for path in config.settings.archive}
        Archive(config, lambda _words: None)

    def _note_failure(self, cause: str) -> None:
        for line in cause.split("\n"):
            log.error("not reloaded, so the old rules go on: %s", line)
        self._metrics.config_valid.set(0)
        self._metrics.reloads.labels("failed").inc()


def _source_of_attributes(config: Config) -> object:
    """Return all that decides which attributes are loaded."""
    as_numbers = {name: use.as_number for name, use in config.attributes.items()}
    return config.settings.accounts, config.accounts_version, as_numbers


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
