"""Transactions in, alerts out. Files, Kafka and the demo all go through an engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import pyarrow as pa

from detectors.rules.edge_columns import Values
from detectors.rules.tables import Tables
from graphstore.clock import Clock
from pipeline.alerts.building import report
from pipeline.alerts.cooldown import Alerted, Cooldowns
from pipeline.alerts.evidence import Evidence
from pipeline.alerts.matches import Listing, Matches
from pipeline.alerts.outcome import Outcome
from pipeline.common.memory_limit import Memory, MemoryLimit
from pipeline.decoding.accounts import Accounts
from pipeline.decoding.diagnosis import Diagnosis
from pipeline.decoding.evaluation import Evaluation
from pipeline.decoding.held_fields import HeldFields
from pipeline.engine.worker_statistics import WorkerStatistics
from pipeline.settings.config import Config

Deliver: TypeAlias = Callable[[pa.RecordBatch, Outcome, float], None]
"""Takes a batch, what came of it, and the `time.perf_counter()` at which its search began."""


class Size(NamedTuple):
    transactions: int
    accounts: int


class EngineState(NamedTuple):
    """What a snapshot has to keep of an engine, besides its transactions and its cooldowns."""

    stream_time_us: int
    horizon_us: int
    fields: dict[str, int]  # as in HeldFields
    cooldown_seed: int


class Engine(ABC):
    """Evaluates the rules and builds alerts. Subclasses keep the window in different places."""

    workers: Sequence[WorkerStatistics] = ()

    def __init__(self, config: Config, accounts: Accounts | None, clock: Clock) -> None:
        self.clock, self.cap = clock, MemoryLimit(config.settings.memory_limit)
        self.fields, self.cooldowns = HeldFields(), Cooldowns()
        self.keeps_matches = False
        self.adopt(config, Accounts(config) if accounts is None else accounts)

    @abstractmethod
    def process(self, batch: pa.RecordBatch, meanwhile: Callable[[], None] | None = None) -> Outcome:
        """Store a decoded batch, search each of its transactions, and describe what they closed.

        `meanwhile` is called once, while others search, if there are any.
        """

    @abstractmethod
    def process_all(self, batches: Iterable[pa.RecordBatch], deliver: Deliver) -> None:
        """Process and deliver batches in order. A batch may be delivered only after later ones are read."""

    @abstractmethod
    def insert(self, batch: pa.RecordBatch) -> None:
        """Store a decoded batch without searching it."""

    @abstractmethod
    def note_changed(self, account_ids: Collection[str]) -> None:
        """Evaluate the held transactions of these accounts again, with their current attributes."""

    @abstractmethod
    def held(self) -> Iterator[pa.RecordBatch]:
        """Yield batches, in the store's columns, from which an empty window can be made equal to this one."""

    @property
    @abstractmethod
    def size(self) -> Size: ...

    @property
    @abstractmethod
    def arrangement(self) -> str:
        """Describe where the searches run, for the summary and the log."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def replace_dead_workers(self) -> None:
        """Replace the workers that have died while idle, so that the next batch need not wait for that."""

    def adopt(self, config: Config, accounts: Accounts) -> None:
        """Apply these rules and attributes from now on, to the transactions already held too."""
        self.config, self.accounts = config, accounts
        self.tables = Tables(config.rules, config.settings.input.lateness_us)
        self.clock.retain(config.retention_us)
        self.fields.add(config, self.clock.stream_time_us)
        self.compared = self.fields.compared(config)
        self.cooldowns.keep_only(config)
        self.diagnosis = Diagnosis(config)

    @property
    def state(self) -> EngineState:
        clock = self.clock
        fields = dict(self.fields.since_us)
        return EngineState(clock.stream_time_us, clock.horizon_us, fields, self.cooldowns.seed)

    def restore(self, state: EngineState, contents: Iterable[pa.RecordBatch | list[Alerted]]) -> None:
        """Fill an empty engine with stored batches of transactions, and lists of rings in their cooldown."""
        self.fields, self.cooldowns = HeldFields(state.fields), Cooldowns(state.cooldown_seed)
        self.fields.add(self.config, state.stream_time_us)
        self.compared = self.fields.compared(self.config)
        for part in contents:
            if isinstance(part, list):
                self.cooldowns.recall(part)
            else:
                self.insert(self.fields.unpacked(part))
        self.cooldowns.keep_only(self.config)
        self.clock.forget_before(state.horizon_us)

    @property
    def memory(self) -> Memory:
        """Return the memory use of the machine that is nearest to its limit."""
        return Memory(self.cap.used(), self.cap.limit)

    def prepared(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """Add the columns `fields` and `retracted` to a decoded batch, if the configuration needs them."""
        condition, names = self.config.settings.input.retract_when, batch.schema.names
        if "fields" not in names and (packed := self.fields.packed(batch)) is not None:
            batch = batch.append_column("fields", packed)
        if "retracted" not in names and condition:
            batch = batch.append_column("retracted", pa.array(self.evaluation(batch).truth(condition)))
        return batch

    def evaluation(self, batch: pa.RecordBatch) -> Evaluation:
        return Evaluation(batch, self.accounts, self.config.settings.input)

    def diagnosed(self, run: pa.RecordBatch, searching: bool) -> Evaluation:
        """Return the evaluation of new transactions. The diagnosis takes in those that are to be searched."""
        evaluation = self.evaluation(run)
        if searching:
            self.diagnosis.note(run, evaluation)
        return evaluation

    def evidence(self, listing: Listing) -> Evidence:
        columns = self.tables.columns
        return Evidence(listing, columns, lambda held: self.evaluation(self.fields.unpacked(held)))

    def values_of_held(self, rows: pa.RecordBatch) -> Values:
        """Evaluate the rules' expressions for transactions that were read back from a store."""
        return self.evaluation(self.fields.unpacked(rows)).values(self.tables.columns)

    def _report(self, matches: Matches, outcome: Outcome) -> None:
        if self.keeps_matches:
            outcome.matches.append(matches)
        report(matches, self.evidence(matches.listing), self.config, self.cooldowns, outcome)
