"""Transactions in, alerts out. Files, Kafka and the demo all go through here."""

from collections.abc import Callable, Collection

import numpy as np
import pyarrow as pa

from detectors.facts import Facts
from detectors.finder import CycleFinder, available_cores
from detectors.strategy import AUTO, Strategy
from detectors.tables import Tables
from graphstore.columns import Texts, Transactions
from graphstore.jit import announcing_compilation
from graphstore.memory import Array
from graphstore.store import Store
from graphstore.table import hash_texts
from pipeline.accounts import Accounts
from pipeline.batches import from_store, texts_of, to_store
from pipeline.cooldown import Cooldowns
from pipeline.evaluation import Evaluation
from pipeline.evidence import Evidence
from pipeline.held_fields import HeldFields, held_names
from pipeline.matches import Listing, Matches, copy_matches
from pipeline.outcome import Outcome
from pipeline.records.rows import TEXT
from pipeline.reporter import report
from pipeline.settings.config import Config

_REJUDGED_AT_ONCE = 1 << 16


class Engine:
    """The window and the rules. Results depend neither on `threads` nor on where batches are cut."""

    def __init__(
        self,
        config: Config,
        threads: int | None = None,
        accounts: Accounts | None = None,
        strategy: Strategy = AUTO,
    ) -> None:
        self.store = Store(config.retention_us)
        self.fields, self.cooldowns = HeldFields(), Cooldowns()
        self.threads, self._strategy = threads or available_cores(), strategy
        self.adopt(config, Accounts(config) if accounts is None else accounts)

    def process(self, batch: pa.RecordBatch) -> Outcome:
        """Store a decoded batch, search each of its transactions, and describe what they closed."""
        return self.search(batch)()

    def search(
        self, batch: pa.RecordBatch, meanwhile: Callable[[], None] | None = None
    ) -> Callable[[], Outcome]:
        """`process` in two halves. The second, which this returns, may be the next batch's `meanwhile`."""
        arrivals = self.insert(batch)
        stored = arrivals["edge"] != 0
        late = stored & (batch["time_us"].to_numpy() < arrivals["stream_time_us"] - self._lateness_us)
        outcome = Outcome(len(batch), len(batch) - int(stored.sum()), int(late.sum()))
        unreported: list[Matches] = []

        def finish() -> Outcome:
            if unreported:
                matches = unreported.pop()
                report(matches, self.evidence(matches.listing), self.config, self.cooldowns, outcome)
            return outcome

        for found in self._finder.find(self.store.graph, arrivals, meanwhile):
            if len(found.findings):
                finish()
                unreported.append(copy_matches(self.store, self.facts, arrivals, found))
        return finish

    def insert(self, batch: pa.RecordBatch) -> Array:
        """Store a decoded batch without searching it. Returns ARRIVAL[n]."""
        arrivals = self.store.insert(to_store(batch, self.fields.packed(batch)))
        if columns := self.facts.tables.columns:
            self.facts.write(arrivals["edge"], self._evaluation(batch).values(columns))
        return arrivals

    def adopt(self, config: Config, accounts: Accounts) -> None:
        """Apply these rules and attributes from now on, to the transactions already held too."""
        self.config, self.accounts, self._lateness_us = config, accounts, config.settings.input.lateness_us
        self.store.retain(config.retention_us)
        self.fields.add(held_names(config))
        self.facts = Facts(Tables(config.rules, self._lateness_us))
        self._finder = CycleFinder(self.facts, self.threads, self._strategy)
        cooling = {rule.name for rule in config.settings.rules if rule.cooldown_us}
        self.cooldowns.alerted_us = {
            name: rings for name, rings in self.cooldowns.alerted_us.items() if name in cooling
        }
        if self.store.edge_count:
            self._judge_again(self.store.held())

    def note_changed(self, account_ids: Collection[str]) -> None:
        """Judge the held transactions of these accounts by their attributes as they are now."""
        accounts = self.store.find(texts_of(pa.array(list(account_ids), TEXT)))
        self._judge_again(self.store.edges_of(accounts))

    def evidence(self, listing: Listing) -> Evidence:
        return Evidence(
            listing, self.facts.tables.columns, lambda held: self._evaluation(self.fields.unpacked(held))
        )

    @property
    def steps(self) -> dict[str, int]:
        """Search steps taken under each rule since the rules were adopted."""
        return {rule.name: steps for rule, steps in zip(self.config.rules, self._finder.steps, strict=True)}

    def _evaluation(self, batch: pa.RecordBatch) -> Evaluation:
        return Evaluation(batch, self.accounts, self.config.settings.input)

    def _judge_again(self, edges: Array) -> None:
        columns = self.facts.tables.columns
        for start in range(0, len(edges) if columns else 0, _REJUDGED_AT_ONCE):
            some = edges[start : start + _REJUDGED_AT_ONCE]
            batch = self.fields.unpacked(from_store(self.store.read(some)))
            self.facts.write(some, self._evaluation(batch).values(columns))


def warm_up(config: Config, announce: Callable[[], None]) -> None:
    """Load every kernel that `Engine` calls. `announce` is called first if any has to be compiled."""
    nothing, none = Texts(np.zeros(1, np.int64), np.empty(0, np.uint8)), np.empty(0, np.int64)
    batch = Transactions(nothing, nothing, nothing, none, np.empty(0), nothing)
    with announcing_compilation(announce):
        store, facts = Store(0), Facts(Tables(config.rules[:1], 0))
        next(CycleFinder(facts, 1).find(store.graph, store.insert(batch)))
        store.read(store.held())
        store.remove(batch)
        store.find(nothing)
        hash_texts(nothing, none)
