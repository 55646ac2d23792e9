"""Transactions in, alerts out. Files, Kafka and the demo all go through here."""

from collections.abc import Callable, Collection, Iterator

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
from pipeline.batches import from_store, runs_of, texts_of, to_store
from pipeline.cooldown import Cooldowns
from pipeline.evaluation import Evaluation
from pipeline.evidence import Evidence
from pipeline.held_fields import HeldFields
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
        self.keeps_matches = False
        self.adopt(config, Accounts(config) if accounts is None else accounts)

    def process(self, batch: pa.RecordBatch) -> Outcome:
        """Store a decoded batch, search each of its transactions, and describe what they closed."""
        return self.search(batch)()

    def search(
        self, batch: pa.RecordBatch, meanwhile: Callable[[], None] | None = None
    ) -> Callable[[], Outcome]:
        """`process` in two halves. The second, which this returns, may be the next batch's `meanwhile`."""
        outcome, unreported = Outcome(len(batch)), list[Matches]()

        def finish() -> Outcome:
            if unreported:
                matches = unreported.pop()
                outcome.matches += [matches] if self.keeps_matches else []
                report(matches, self.evidence(matches.listing), self.config, self.cooldowns, outcome)
            return outcome

        for start, arrivals in self._store(batch, outcome):
            for found in self._finder.find(self.store.graph, arrivals, meanwhile):
                meanwhile = None
                if len(found.findings):
                    finish()
                    unreported.append(copy_matches(self.store, self.facts, arrivals, found))
                    unreported[0].findings["transaction"] += start
        if meanwhile:
            meanwhile()
        return finish

    def insert(self, batch: pa.RecordBatch) -> None:
        """Take a decoded batch without searching it."""
        for _run in self._store(batch, Outcome(len(batch))):
            pass

    def prepared(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """A decoded batch with the columns `fields` and `retracted`, where they are called for."""
        condition, names = self.config.settings.input.retract_when, batch.schema.names
        if "fields" not in names and (packed := self.fields.packed(batch)) is not None:
            batch = batch.append_column("fields", packed)
        if "retracted" not in names and condition:
            batch = batch.append_column("retracted", pa.array(self.evaluation(batch).truth(condition)))
        return batch

    def _store(self, batch: pa.RecordBatch, outcome: Outcome) -> Iterator[tuple[int, Array]]:
        """Store a batch run by run, between its retractions. Gives each run's start and its ARRIVALs."""
        for start, run, retracting in runs_of(self.prepared(batch)):
            transactions = to_store(run)
            if retracting:
                outcome.retractions += len(run)
                outcome.retracted += int(self.store.remove(transactions).sum())
                continue
            arrivals = self.store.insert(transactions)
            if columns := self.facts.tables.columns:
                self.facts.write(arrivals["edge"], self.evaluation(run).values(columns))
            stored = arrivals["edge"] != 0
            late = stored & (transactions.time_us < arrivals["stream_time_us"] - self._lateness_us)
            outcome.redelivered += len(run) - int(stored.sum())
            outcome.late += int(late.sum())
            yield start, arrivals

    def adopt(self, config: Config, accounts: Accounts) -> None:
        """Apply these rules and attributes from now on, to the transactions already held too."""
        self.config, self.accounts, self._lateness_us = config, accounts, config.settings.input.lateness_us
        self.store.retain(config.retention_us)
        self.fields.add(config, self.store.stream_time_us)
        self.facts = Facts(Tables(config.rules, self._lateness_us))
        self._finder = CycleFinder(self.facts, self.threads, self._strategy)
        self.cooldowns.keep_only(config)
        if self.store.edge_count:
            self._judge_again(self.store.held())

    def note_changed(self, account_ids: Collection[str]) -> None:
        """Judge the held transactions of these accounts by their attributes as they are now."""
        accounts = self.store.find(texts_of(pa.array(list(account_ids), TEXT)))
        self._judge_again(self.store.edges_of(accounts))

    def evidence(self, listing: Listing) -> Evidence:
        return Evidence(
            listing, self.facts.tables.columns, lambda held: self.evaluation(self.fields.unpacked(held))
        )

    @property
    def steps(self) -> dict[str, int]:
        """Search steps taken under each rule since the rules were adopted."""
        return {rule.name: steps for rule, steps in zip(self.config.rules, self._finder.steps, strict=True)}

    def evaluation(self, batch: pa.RecordBatch) -> Evaluation:
        return Evaluation(batch, self.accounts, self.config.settings.input)

    def _judge_again(self, edges: Array) -> None:
        columns = self.facts.tables.columns
        for start in range(0, len(edges) if columns else 0, _REJUDGED_AT_ONCE):
            some = edges[start : start + _REJUDGED_AT_ONCE]
            batch = self.fields.unpacked(from_store(self.store.read(some)))
            self.facts.write(some, self.evaluation(batch).values(columns))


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
    pa.array(none)  # At its first call, Arrow imports pandas if that is installed.
