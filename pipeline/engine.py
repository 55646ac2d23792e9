"""Transactions in, alerts out. Files, Kafka and the demo all go through here."""

import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from detectors.finder import CycleFinder
from graphstore.columns import Texts, Transactions
from graphstore.jit import announcing_compilation
from graphstore.store import Store
from pipeline.alerts import Alert
from pipeline.batches import to_store
from pipeline.matches import alerts_of, copy_matches
from pipeline.settings.config import Config


class Outcome(NamedTuple):
    """What came of one batch."""

    alerts: list[Alert]
    """In arrival order, then rule order. One with no cycles is a search that ran out of budget."""
    positions: list[int]
    """For each alert, the place of its transaction in the batch."""
    redelivered: int
    late: int


class Engine:
    """The window and the rules. Results depend neither on `threads` nor on where batches are cut."""

    def __init__(self, config: Config, threads: int | None = None) -> None:
        self.config = config
        self.store = Store(config.retention_us)
        self._lateness_us = config.settings.input.lateness_us
        self._finder = CycleFinder(config.rules, self._lateness_us, threads or available_cores())

    @property
    def steps(self) -> dict[str, int]:
        """Search steps taken so far under each rule."""
        return {rule.name: steps for rule, steps in zip(self.config.rules, self._finder.steps, strict=True)}

    def process(self, batch: pa.RecordBatch) -> Outcome:
        """Store a decoded batch, search each of its transactions, and describe what they closed."""
        transactions = to_store(batch)
        arrivals = self.store.insert(transactions)
        found = self._finder.find(self.store.graph, arrivals)
        alerts = []
        if len(found.findings):
            alerts = alerts_of(copy_matches(self.store, arrivals, found), self.config.rules)

        stored = arrivals["edge"] != 0
        late = stored & (transactions.time_us < arrivals["stream_time_us"] - self._lateness_us)
        positions = found.findings["transaction"].tolist()
        return Outcome(alerts, positions, len(batch) - int(stored.sum()), int(late.sum()))

    def restore(self, batch: pa.RecordBatch) -> None:
        """Store transactions that have been searched before."""
        self.store.insert(to_store(batch))


def warm_up(config: Config, announce: Callable[[], None]) -> None:
    """Load every kernel that `Engine` calls. `announce` is called first if any has to be compiled."""
    nothing = Texts(np.zeros(1, np.int64), np.empty(0, np.uint8))
    with announcing_compilation(announce):
        store = Store(config.retention_us)
        arrivals = store.insert(Transactions(nothing, nothing, nothing, np.empty(0, np.int64), np.empty(0)))
        copy_matches(store, arrivals, CycleFinder(config.rules, 0, 1).find(store.graph, arrivals))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
