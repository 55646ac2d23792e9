"""Transactions in, alerts out. Files, Kafka and the demo all go through an engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from itertools import chain, compress
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from detectors.history.entry import PREFIX
from detectors.history.layout import Filings
from detectors.rules.edge_columns import Values
from detectors.rules.shapes import SHAPES
from detectors.rules.tables import Tables
from graphstore.clock import Clock
from graphstore.runtime.memory import Array
from graphstore.store import NO_FIELDS
from pipeline.alerts.building import report
from pipeline.alerts.clearances import Clearances
from pipeline.alerts.cooldown import Cooldowns
from pipeline.alerts.evidence import Evidence
from pipeline.alerts.matches import Listing, Matches
from pipeline.alerts.outcome import Outcome
from pipeline.alerts.single_transactions import matches_alone, passing
from pipeline.common.memory_limit import Memory, MemoryLimit
from pipeline.decoding.accounts import Accounts
from pipeline.decoding.batches import RETRACTED, is_held
from pipeline.decoding.diagnosis import Diagnosis
from pipeline.decoding.evaluation import Evaluation
from pipeline.decoding.held_fields import HeldFields
from pipeline.decoding.history_values import HistoryValues
from pipeline.engine.change import Basis, Change
from pipeline.engine.log.log import Log
from pipeline.engine.redeliveries import mark_redeliveries
from pipeline.engine.runs import Run, runs_in
from pipeline.engine.worker_statistics import WorkerStatistics
from pipeline.formats.rows import text_column
from pipeline.history.coverage import Coverage
from pipeline.history.history import History
from pipeline.scoring.scores import Scorer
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
    """What a snapshot has to keep of an engine, besides its transactions, cooldowns and members."""

    stream_time_us: int
    horizon_us: int
    fields: dict[str, int]  # as in HeldFields
    cooldown_seed: int  # also that of the history's hashes
    coverage: Coverage | None = None


class Arriving(NamedTuple):
    """A run of transactions that is ready to be stored."""

    rows: pa.RecordBatch  # with the column `fields`, if any are held
    evaluation: Evaluation
    filings: Filings | None = None  # what the history has taken in of them


class SearchedRun(NamedTuple):
    """A run of transactions that has been stored and searched."""

    evaluation: Evaluation
    start: int  # its first position in its batch
    is_new: Array  # a redelivery is not
    now_us: Array  # the stream time once each had arrived


class Engine(ABC):
    """Evaluates the rules and builds alerts. Subclasses keep the window in different places."""

    workers: Sequence[WorkerStatistics] = ()

    def __init__(self, config: Config, accounts: Accounts | None, clock: Clock) -> None:
        self.clock, self.cap = clock, MemoryLimit(config.settings.memory_limit)
        self.fields, self.cooldowns = HeldFields(), Cooldowns(config)
        self.history = History(config, self.cooldowns.seed)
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
        """Store a decoded batch, search each of its transactions, and describe what they completed.

        `meanwhile` is called once while other threads search, if there are any. With `patience`, an engine
        that can take transactions back may cut the batch short, and the rest of it then leaves no trace.
        """

    @abstractmethod
    def process_all(
        self, batches: Iterable[pa.RecordBatch], deliver: Deliver, *, with_matches: bool = False
    ) -> None:
        """Process and deliver batches in order. A batch may be delivered only after later ones are read.

        `with_matches`, each outcome keeps its matches, and the features of its transactions.
        """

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
    def holds(self, batch: pa.RecordBatch, now_us: Array | None = None, compared: Array = NO_FIELDS) -> Array:
        """Return bool[n]: which rows equal a held transaction, as in `Store.holds`."""

    @abstractmethod
    def with_ids(self, ids: pa.Array) -> pa.RecordBatch:
        """Return the held transactions that have one of some different ids, in the store's columns."""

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
        self.history = self.history.under(config, self.clock.stream_time_us)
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
        coverage = deepcopy(self.history.coverage) if self.history else None
        return EngineState(clock.stream_time_us, clock.horizon_us, fields, self.cooldowns.seed, coverage)

    def restore(self, state: EngineState, transactions: Iterable[pa.RecordBatch]) -> None:
        """Fill an empty engine with batches from a log, or from what another engine `held`.

        The history and the cooldowns are left for the caller to fill.
        """
        coverage = (state.coverage or Coverage()).under(self.config.history, state.stream_time_us)
        self.history = History(self.config, state.cooldown_seed, coverage)
        self.fields, self.cooldowns = HeldFields(state.fields), Cooldowns(self.config, state.cooldown_seed)
        self.fields.add(self.config, state.stream_time_us)
        self.compared = self.fields.compared(self.config)
        for batch in transactions:
            self.insert(batch)
        self.clock.advance(state.stream_time_us)
        self.clock.forget_before(state.horizon_us)

    def keep_log(self, log: Log, *, has_window: bool) -> None:
        """Record in this log, from now on, all that is stored or filed, and each cooldown that begins.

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
        if not has_window:
            self.log_the_whole_history()

    def log_the_whole_history(self) -> None:
        """Write the history's members into the log, in place of all that it has of them."""
        if self._log and self._log.is_in_a_folder:
            self._log.clear("history")
            for rows in self.history.remembered(self.history.plan.series):
                self._log_history(self._log, rows)

    def log_transactions(self, rows: pa.RecordBatch, needed_from_us: int) -> None:
        """Append rows that have just been stored to the log, which may drop those before `needed_from_us`."""
        if self._log:
            now_us = self.clock.stream_time_us
            self._log.forget_before("transactions", needed_from_us)
            self._log.forget_before("cooldowns", now_us - self.cooldowns.longest_us)
            self._log.forget_before("history", now_us - self.history.plan.reach_us)
            self._log.append("transactions", rows, now_us)

    @property
    def memory(self) -> Memory:
        """Return the memory use of the machine that is nearest to its limit."""
        return Memory(self.cap.used(), self.cap.limit, None, *self._sizes_beside_the_window)

    def prepared(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """Add the column `retracted` to a decoded batch, if the configuration needs it."""
        if (condition := self.config.settings.input.retract_when) and RETRACTED not in batch.schema.names:
            evaluation = self.evaluation_of_held(batch) if is_held(batch) else self.evaluation(batch)
            return batch.append_column(RETRACTED, pa.array(evaluation.truth(condition)))
        return batch

    def runs(self, batch: pa.RecordBatch) -> Iterator[Run]:
        """Cut a decoded batch into runs. Each has to be applied before the next is asked for."""
        compared = [text_column(name) for name in compress(self.fields.names, self.compared)]
        return runs_in(self.prepared(batch), lambda ids: self.fields.unpacked(self.with_ids(ids)), compared)

    def arriving(self, run: pa.RecordBatch, *, apart: bool = False) -> Arriving:
        """Give transactions their values from the history, and pack the fields that are held with them.

        Unless each arrives `apart`, as if it were the only one, they become members of the history too. The
        caller must then `keep` them or take them back. Rows that come from a window have their values.
        """
        if is_held(run):
            return Arriving(run, self.evaluation_of_held(run))
        rows, evaluation = self._with_fields(run), self.evaluation(run)
        if not (self.history and len(run)):
            return Arriving(rows, evaluation)
        times_us, clock = run["time_us"].to_numpy(), self.clock
        now_us = times_us.clip(clock.stream_time_us) if apart else clock.stream_times_after(times_us)
        is_new = np.zeros(len(run), np.bool_) if apart else ~self.redelivered(rows, now_us)
        filings, more = self.history.read_and_file(run, evaluation, clock, now_us, is_new)
        for name, entry in self.history.plan.held.items():
            more[name] = evaluation.history[PREFIX + entry.name].held()
        return Arriving(self._with_fields(run, more) if more else rows, evaluation, filings)

    def keep(self, arriving: Arriving, *, searched: bool) -> None:
        """Take note of transactions that have been stored for good, after the clock has moved past them."""
        if searched:
            self.diagnosis.note(arriving.rows, arriving.evaluation)
        if arriving.filings:
            self.history.note_filed(arriving.filings)
            self._log_filings(arriving.filings, removed=False)

    def take_back(self, arriving: Arriving) -> None:
        """Undo what `arriving` did to the history."""
        if arriving.filings:
            self.history.store.remove(arriving.filings)

    def note_retracted(self, removed: pa.RecordBatch) -> None:
        """Take out of the history the transactions that have been removed from the window."""
        self._log_filings(self.history.retract(self.fields.unpacked(removed)), removed=True)

    def redelivered(self, run: pa.RecordBatch, now_us: Array) -> Array:
        """Mark the rows that will prove to be redeliveries when they arrive at these stream times."""
        again = mark_redeliveries(run, self.clock, now_us, self.compared)
        # Nothing that is held is later than stream time, so the window need not be asked about such rows.
        if (not_later := run["time_us"].to_numpy() <= self.clock.stream_time_us).any():
            again[not_later] |= self.holds(run.filter(not_later), now_us[not_later], self.compared)
        return again

    def candidates(
        self, searched: Iterable[Matches], run: SearchedRun, outcome: Outcome
    ) -> Iterable[Matches]:
        """Return the matches of a run that raise alerts unless a cooldown keeps them quiet.

        They are those of its searches and of the rules about one transaction, as far as they score enough
        and have not been cleared.
        """
        found: Iterable[Matches] = chain(searched, self._matches_alone(run))
        if self.scorer.is_needed_for(outcome):
            found = self.scorer.assess(list(found), run.evaluation, run.start, run.is_new, outcome)
        if self.clearances:
            found = (self.clearances.without_the_cleared(each, outcome.cleared) for each in found)
        return found

    def evaluation(self, batch: pa.RecordBatch) -> Evaluation:
        return Evaluation(batch, self.accounts, self.config.settings.input)

    def evaluation_of_held(self, rows: pa.RecordBatch) -> Evaluation:
        """Return the evaluation of transactions that were read back from a store or a log."""
        evaluation = self.evaluation(batch := self.fields.unpacked(rows))
        evaluation.history = {
            PREFIX + entry.name: HistoryValues.from_held(entry.gives, batch[text_column(name)])
            for name, entry in self.config.history.held.items()
        }
        return evaluation

    def evidence(self, listing: Listing) -> Evidence:
        return Evidence(listing, self.tables.columns, self.evaluation_of_held)

    def values_of_held(self, rows: pa.RecordBatch) -> Values:
        return self.evaluation_of_held(rows).values(self.tables.columns)

    @property
    def _sizes_beside_the_window(self) -> tuple[int, int]:
        return self.cooldowns.size_in_bytes, self.history.store.size_in_bytes

    def _matches_alone(self, run: SearchedRun) -> Iterator[Matches]:
        for number, rule, shown in self._rules_alone:
            if len(rows := passing(rule, run.evaluation, run.is_new)):
                own = run.evaluation if len(rows) == len(run.is_new) else run.evaluation.take(rows)
                yield matches_alone(number, rule, shown, own, run.start + rows, run.now_us[rows])

    def _with_fields(self, run: pa.RecordBatch, more: Mapping[str, pa.Array] | None = None) -> pa.RecordBatch:
        return (
            run if (packed := self.fields.packed(run, more)) is None else run.append_column("fields", packed)
        )

    def _put_in_force(self, config: Config, accounts: Accounts, tables: Tables) -> None:
        self.config, self.accounts, self.tables = config, accounts, tables
        self.clock.retain(config.retention_us)
        self.fields.add(config, self.clock.stream_time_us)
        self.compared = self.fields.compared(config)
        self.diagnosis, self.scorer, self.clearances = Diagnosis(config), Scorer(config), Clearances(config)
        self._rules_alone = [
            (number, rule, [entry.name for entry in config.history_in(*filter(None, [rule.where]))])
            for number, rule in enumerate(config.rules)
            if not SHAPES[rule.shape].is_searched
        ]

    def _admitted(self, matches: Matches) -> Matches:
        """Return the matches that no cooldown keeps quiet, and begin their cooldowns.

        This has to be called in the order of the searches, and never during one.
        """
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

    def _log_filings(self, filings: Filings, *, removed: bool) -> None:
        if self._log and self._log.is_in_a_folder:
            self._log_history(self._log, self.history.filer.as_logged(filings, removed=removed))

    def _log_history(self, log: Log, rows: pa.RecordBatch) -> None:
        log.forget_before("history", self.clock.stream_time_us - self.history.plan.reach_us)
        if len(rows):
            log.append("history", rows, self.clock.stream_time_us)
