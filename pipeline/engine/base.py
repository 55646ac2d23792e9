"""Transactions in, alerts out. Files, Kafka and the demo all go through an engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import pyarrow as pa

from detectors.rules.edge_columns import Values
from detectors.rules.tables import Tables
from graphstore.clock import Clock
from graphstore.runtime.memory import Array
from pipeline.alerts.building import report
from pipeline.alerts.cooldown import Cooldowns
from pipeline.alerts.evidence import Evidence
from pipeline.alerts.matches import Listing, Matches
from pipeline.alerts.outcome import Outcome
from pipeline.common.memory_limit import Memory, MemoryLimit
from pipeline.decoding.accounts import Accounts
from pipeline.decoding.diagnosis import Diagnosis
from pipeline.decoding.evaluation import Evaluation
from pipeline.decoding.held_fields import HeldFields
from pipeline.engine.change import Basis, Change
from pipeline.engine.log.log import Log
from pipeline.engine.worker_statistics import WorkerStatistics
from pipeline.settings.config import Config

Deliver: TypeAlias = Callable[[pa.RecordBatch, Outcome, float], None]
"""Takes a batch, what came of it, and the `time.perf_counter()` at which its search began."""


class Size(NamedTuple):
    transactions: int
    accounts: int


class Patience(NamedTuple):
    """How long a batch may be searched before it is cut short, and where it may be cut."""

    seconds: float
    next_cut: Callable[[int], int]
    """Raises a number of transactions to the next at which the batch may end."""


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
        self.fields, self.cooldowns = HeldFields(), Cooldowns(config)
        self._log: Log | None = None
        tables = Tables(config.rules, config.settings.input.lateness_us)
        self._put_in_force(config, Accounts(config) if accounts is None else accounts, tables)

    @abstractmethod
    def process(
        self,
        batch: pa.RecordBatch,
        meanwhile: Callable[[], None] | None = None,
        patience: Patience | None = None,
    ) -> Outcome:
        """Store a decoded batch, search each of its transactions, and describe what they closed.

        `meanwhile` is called once, while others search, if there are any. With `patience`, an engine that can
        take transactions back may cut the batch short, and the rest of it then leaves no trace.
        """

    @abstractmethod
    def process_all(
        self, batches: Iterable[pa.RecordBatch], deliver: Deliver, *, with_matches: bool = False
    ) -> None:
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

    @abstractmethod
    def holds(self, batch: pa.RecordBatch) -> Array:
        """Return bool[n]: which rows have the id, accounts, time and amount of a held transaction."""

    @abstractmethod
    def measure(self) -> Size:
        """Count what is in memory. This may have to wait for workers."""

    @property
    @abstractmethod
    def arrangement(self) -> str:
        """Describe where the searches run, for the summary and the log."""

    @abstractmethod
    def _drop_window(self) -> None: ...

    @abstractmethod
    def _change_window(self, change: Change) -> None:
        """Bring the window in line with the rules that have just been put in force."""

    def close(self) -> None:
        """Give up the window, and the memory that it takes."""
        self._drop_window()
        if self._log:
            self._log.close()

    def adopt(self, config: Config, accounts: Accounts) -> None:
        """Apply these rules and attributes from now on, to the transactions already held too.

        What `Change.needs_from_the_topic` stays missing.
        """
        change = Change(self.basis, config, self.tables if accounts is self.accounts else None)
        self._put_in_force(config, accounts, change.tables)
        self._change_window(change)
        self.cooldowns = self.cooldowns.under(config, change.kept_cooldowns_us, self.clock.stream_time_us)
        if change.alters_cooldowns:
            self._log_all_cooldowns()

    @property
    def basis(self) -> Basis:
        return Basis.of(self.config)

    @property
    def state(self) -> EngineState:
        clock = self.clock
        fields = dict(self.fields.since_us)
        return EngineState(clock.stream_time_us, clock.horizon_us, fields, self.cooldowns.seed)

    def restore(self, state: EngineState, transactions: Iterable[pa.RecordBatch]) -> None:
        """Fill an empty engine with batches from a log, or from what another engine `held`."""
        self.fields, self.cooldowns = HeldFields(state.fields), Cooldowns(self.config, state.cooldown_seed)
        self.fields.add(self.config, state.stream_time_us)
        self.compared = self.fields.compared(self.config)
        for batch in transactions:
            self.insert(self.fields.unpacked(batch))
        self.clock.advance(state.stream_time_us)
        self.clock.forget_before(state.horizon_us)

    def keep_log(self, log: Log, *, has_window: bool) -> None:
        """Record in this log, from now on, all that is stored and each cooldown that begins.

        What is held is written first, unless the log has that already. The log before it is closed.
        """
        if self._log:
            self._log.close()
        self._log, latest_us = log, self.clock.horizon_us
        log.forget_before("transactions", latest_us)
        for batch in () if has_window else self.held():
            latest_us = max(latest_us, int(batch["time_us"].to_numpy().max()))
            log.append("transactions", batch, min(latest_us, self.clock.stream_time_us))
        self._log_all_cooldowns()

    def log_transactions(self, rows: pa.RecordBatch, needed_from_us: int) -> None:
        """Record rows that have just been stored. What arrived before `needed_from_us` may be let go."""
        if self._log:
            now_us = self.clock.stream_time_us
            self._log.forget_before("transactions", needed_from_us)
            self._log.forget_before("cooldowns", now_us - self.cooldowns.longest_us)
            self._log.append("transactions", rows, now_us)

    @property
    def memory(self) -> Memory:
        """Return the memory use of the machine that is nearest to its limit."""
        return Memory(self.cap.used(), self.cap.limit, None, self.cooldowns.size_in_bytes)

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

    def _put_in_force(self, config: Config, accounts: Accounts, tables: Tables) -> None:
        self.config, self.accounts, self.tables = config, accounts, tables
        self.clock.retain(config.retention_us)
        self.fields.add(config, self.clock.stream_time_us)
        self.compared = self.fields.compared(config)
        self.diagnosis = Diagnosis(config)

    def _admitted(self, matches: Matches) -> Matches:
        """Apply the cooldowns. This has to be done in the order of the searches, and not during one."""
        matches, begun = self.cooldowns.admit(matches)
        if begun is not None and self._log and self._log.is_in_a_folder:
            self._log.append("cooldowns", begun, self.clock.stream_time_us)
        return matches

    def _report(self, matches: Matches, outcome: Outcome) -> None:
        if outcome.matches is not None:
            outcome.matches.append(matches)
        report(matches, self.evidence(matches.listing), self.config, outcome)

    def _log_all_cooldowns(self) -> None:
        if self._log and self._log.is_in_a_folder:
            now_us = self.clock.stream_time_us
            self._log.clear("cooldowns")
            self._log.forget_before("cooldowns", now_us - self.cooldowns.longest_us)
            for batch in self.cooldowns.remembered():
                self._log.append("cooldowns", batch, now_us)
