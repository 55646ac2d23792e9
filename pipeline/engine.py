"""Transactions in, alerts out. Files, Kafka and the demo all go through an engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import pyarrow as pa

from detectors.facts import Values
from detectors.tables import Tables
from graphstore.clock import Clock
from pipeline.accounts import Accounts
from pipeline.cooldown import Cooldowns
from pipeline.evaluation import Evaluation
from pipeline.evidence import Evidence
from pipeline.held_fields import HeldFields
from pipeline.matches import Listing, Matches
from pipeline.memory_cap import Memory, MemoryCap
from pipeline.outcome import Outcome
from pipeline.reporter import report
from pipeline.settings.config import Config
from pipeline.workers.figures import WorkerFigures

Deliver: TypeAlias = Callable[[pa.RecordBatch, Outcome, float], None]
"""Takes a batch, what came of it, and the `time.perf_counter()` at which its search began."""


class Size(NamedTuple):
    transactions: int
    accounts: int


class Engine(ABC):
    """The rules, and how matches become alerts. Subclasses differ in where the window is, and in no alert."""

    workers: Sequence[WorkerFigures] = ()

    def __init__(self, config: Config, accounts: Accounts | None, clock: Clock) -> None:
        self.clock, self.cap = clock, MemoryCap(config.settings.memory_limit)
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
        """`process` and deliver each in order. A batch may be delivered only after later ones are read."""

    @abstractmethod
    def insert(self, batch: pa.RecordBatch) -> None:
        """Take a decoded batch without searching it."""

    @abstractmethod
    def note_changed(self, account_ids: Collection[str]) -> None:
        """Judge the held transactions of these accounts by their attributes as they are now."""

    @abstractmethod
    def held(self) -> Iterator[pa.RecordBatch]:
        """Batches, in the store's columns, that bring an empty window to the state of this one."""

    @property
    @abstractmethod
    def size(self) -> Size: ...

    @property
    @abstractmethod
    def arrangement(self) -> str:
        """Where the window is, in words."""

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
        self.cooldowns.keep_only(config)

    @property
    def memory(self) -> Memory:
        """Of the machine that is nearest to its limit."""
        return Memory(self.cap.used(), self.cap.limit)

    def prepared(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """A decoded batch with the columns `fields` and `retracted`, where they are called for."""
        condition, names = self.config.settings.input.retract_when, batch.schema.names
        if "fields" not in names and (packed := self.fields.packed(batch)) is not None:
            batch = batch.append_column("fields", packed)
        if "retracted" not in names and condition:
            batch = batch.append_column("retracted", pa.array(self.evaluation(batch).truth(condition)))
        return batch

    def evaluation(self, batch: pa.RecordBatch) -> Evaluation:
        return Evaluation(batch, self.accounts, self.config.settings.input)

    def evidence(self, listing: Listing) -> Evidence:
        return Evidence(
            listing, self.tables.columns, lambda held: self.evaluation(self.fields.unpacked(held))
        )

    def values_of_held(self, rows: pa.RecordBatch) -> Values:
        """What the rules' expressions give for transactions that were read from a store."""
        return self.evaluation(self.fields.unpacked(rows)).values(self.tables.columns)

    def _report(self, matches: Matches, outcome: Outcome) -> None:
        if self.keeps_matches:
            outcome.matches.append(matches)
        report(matches, self.evidence(matches.listing), self.config, self.cooldowns, outcome)
