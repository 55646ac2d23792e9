"""The held transactions and the searches among them. It knows rules only as tables, and runs anywhere."""

from collections.abc import Callable, Collection, Iterator

import numpy as np
import pyarrow as pa

from detectors.facts import Facts, Values
from detectors.finder import CycleFinder
from detectors.rules import Rule
from detectors.strategy import AUTO, Strategy
from detectors.tables import Tables
from graphstore.columns import Texts, Transactions
from graphstore.jit import announcing_compilation
from graphstore.memory import Array
from graphstore.store import Store
from graphstore.table import hash_texts
from pipeline.batches import from_store, texts_of, to_store
from pipeline.matches import Matches, copy_matches
from pipeline.records.rows import TEXT


class Window:
    """Call `adopt` first. Results depend neither on `threads` nor on where batches are cut."""

    def __init__(self, threads: int, strategy: Strategy = AUTO) -> None:
        self.store, self._threads, self._strategy = Store(0), threads, strategy

    def adopt(self, tables: Tables, retention_us: int) -> None:
        """Search by these rules from now on. The caller must `write` the values of all that is held."""
        self.store.clock.retain(retention_us)
        self.facts = Facts(tables)
        self.finder = CycleFinder(self.facts, self._threads, self._strategy)

    def insert(self, batch: pa.RecordBatch, values: Values, stream_times_us: Array | None = None) -> Array:
        """As `Store.insert`, with what the rules' expressions give for each transaction."""
        arrivals = self.store.insert(to_store(batch), stream_times_us)
        self.facts.write(arrivals["edge"], values)
        return arrivals

    def search(
        self, arrivals: Array, positions: Array, meanwhile: Callable[[], None] | None = None
    ) -> Iterator[Matches]:
        """Search some of the latest arrivals. Findings name each by its number in `positions`."""
        for found in self.finder.find(self.store.graph, arrivals, meanwhile):
            if len(found.findings):
                matches = copy_matches(self.store, self.facts, arrivals, found)
                matches.findings["transaction"] = positions[matches.findings["transaction"]]
                yield matches

    def edges_of(self, account_ids: Collection[str]) -> Array:
        return self.store.edges_of(self.store.find(texts_of(pa.array(list(account_ids), TEXT))))

    def read(self, edges: Array) -> pa.RecordBatch:
        return from_store(self.store.read(edges))


def warm_up(announce: Callable[[], None]) -> None:
    """Load every kernel that an engine calls. `announce` is called first if any has to be compiled."""
    nothing, none = Texts(np.zeros(1, np.int64), np.empty(0, np.uint8)), np.empty(0, np.int64)
    batch = Transactions(nothing, nothing, nothing, none, np.empty(0), nothing)
    with announcing_compilation(announce):
        store, facts = Store(0), Facts(Tables([Rule(name="any", max_hops=2)], 0))
        next(CycleFinder(facts, 1).find(store.graph, store.insert(batch)))
        store.read(store.held())
        store.holds(batch)
        store.remove(batch)
        store.find(nothing)
        hash_texts(nothing, none)
    pa.array(none)  # At its first call, Arrow imports pandas if that is installed.
