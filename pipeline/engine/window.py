"""A window: the held transactions and the searches among them. It runs here or on a worker."""

from collections.abc import Callable, Collection, Iterator

import numpy as np
import pyarrow as pa

from detectors.pathenum.strategy import AUTO, Strategy
from detectors.rules.edge_columns import EdgeColumns, Values
from detectors.rules.rule import Rule
from detectors.rules.tables import Tables
from detectors.shapes.finder import Finder
from graphstore.runtime.columns import Texts, Transactions
from graphstore.runtime.hash_table import hash_texts
from graphstore.runtime.jit import announcing_compilation
from graphstore.runtime.memory import Array
from graphstore.store import NO_FIELDS, Store
from pipeline.alerts.building import warm_up_alerts
from pipeline.alerts.matches import Matches, copy_matches
from pipeline.decoding.batches import from_store, texts_of, to_store
from pipeline.decoding.spellings import warm_up_spellings
from pipeline.formats.rows import TEXT


class Window:
    """Call `adopt` first. Results depend neither on `threads` nor on where batches are cut."""

    edge_columns: EdgeColumns

    def __init__(self, threads: int, strategy: Strategy = AUTO) -> None:
        self.store, self._threads, self._strategy = Store(0), threads, strategy

    def adopt(self, tables: Tables, retention_us: int, keep_values: bool = False) -> None:
        """Search by these rules from now on.

        The caller must `write` the values of all that is held, unless the columns are the same and are kept.
        """
        self.store.clock.retain(retention_us)
        self.edge_columns = EdgeColumns(tables, self.edge_columns if keep_values else None)
        self.finder = Finder(self.edge_columns, self._threads, self._strategy)

    def insert(
        self,
        batch: pa.RecordBatch,
        values: Values,
        compared: Array = NO_FIELDS,
        stream_times_us: Array | None = None,
    ) -> Array:
        """Store transactions as `Store.insert` does, with the values of the rules' expressions for each."""
        arrivals = self.store.insert(to_store(batch), stream_times_us, compared)
        self.edge_columns.write(arrivals["edge"], values)
        return arrivals

    def search(
        self, arrivals: Array, positions: Array, meanwhile: Callable[[], None] | None = None
    ) -> Iterator[Matches]:
        """Search some of the latest arrivals. Findings name each by its number in `positions`."""
        for found in self.finder.find(self.store.graph, arrivals, meanwhile):
            if len(found.findings):
                matches = copy_matches(self.store, self.edge_columns, arrivals, found)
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
        store, edge_columns = Store(0), EdgeColumns(Tables([Rule(name="any", max_hops=2)], 0))
        next(Finder(edge_columns, 1).find(store.graph, store.insert(batch)))
        store.read(store.held())
        store.holds(batch)
        store.remove(batch)
        store.find(nothing)
        hash_texts(nothing, none)
        warm_up_spellings(nothing)
        warm_up_alerts(batch)
    pa.array(none)  # At its first call, Arrow looks for pandas, and imports it if it can.
