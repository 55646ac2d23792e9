"""A window: the held transactions and the searches among them. It runs here or on a worker."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from detectors.cooldowns.table import NO_COOLDOWNS, RingTable
from detectors.fan_index.index import FanIndex
from detectors.language.tree import Condition
from detectors.pair_index.index import PairIndex
from detectors.pathenum.strategy import AUTO, Strategy
from detectors.rules.edge_columns import EdgeColumns, Values
from detectors.rules.tables import Tables
from detectors.shapes.finder import Finder
from graphstore.runtime.memory import Array
from graphstore.store import NO_FIELDS, Removal, Store
from pipeline.alerts.matches import Matches, copy_matches
from pipeline.decoding.batches import EXACT, flags, from_store, texts_of, to_store
from pipeline.formats.rows import TEXT


class Window:
    """Holds the recent transactions and searches them. Call `adopt` first.

    Results depend neither on `threads` nor on where batches are cut.
    """

    edge_columns: EdgeColumns

    def __init__(self, threads: int, strategy: Strategy = AUTO) -> None:
        self.store, self._threads, self._strategy = Store(0), threads, strategy
        self._fan_index: FanIndex | None = None
        self._pair_index: PairIndex | None = None
        self._paired: frozenset[Condition | None] = frozenset()
        self._pairs_lag = False
        """Whether the pair index has yet to take in what was held when it was made."""

    def adopt(
        self, tables: Tables, retention_us: int, keep_values: bool = False, keep_fan_index: bool = False
    ) -> None:
        """Search by these rules from now on.

        Unless the values are kept, the caller must `rewrite` those of all that is `in_memory` of the store.
        """
        self._catch_up()
        self.store.clock.retain(retention_us)
        self.edge_columns = EdgeColumns(tables, self.edge_columns if keep_values else None)
        if not keep_fan_index:
            self._fan_index = FanIndex(tables.tracks) if len(tables.tracks) else None
        if tables.paired != self._paired:
            self._paired, self._pairs_lag = tables.paired, bool(tables.paired)
            self._pair_index = PairIndex() if tables.paired else None
        self.finder = Finder(
            self.edge_columns, self._fan_index, self._pair_index, self._threads, self._strategy
        )

    def insert(
        self,
        batch: pa.RecordBatch,
        values: Values,
        compared: Array = NO_FIELDS,
        stream_times_us: Array | None = None,
    ) -> Array:
        """Store transactions as `Store.insert` does, with the values of the rules' expressions for each."""
        self._catch_up()
        self._pair_what_is_held()
        arrivals = self.store.insert(to_store(batch), stream_times_us, compared)
        self.edge_columns.write(edges := arrivals["edge"], values)
        if self._fan_index:
            self._note(edges[edges != 0])
        if self._pair_index:
            self._pair(self._pair_index, edges[edges != 0], arrivals["stream_time_us"][edges != 0])
        return arrivals

    @contextmanager
    def trying(self, batch: pa.RecordBatch, values: Values, compared: Array, apart: bool) -> Iterator[Array]:
        """Hold transactions for the length of a `with` block, as `Store.trying` does, with their values."""
        self._catch_up()
        self._pair_what_is_held()
        linked = np.empty(0, np.int64)
        try:
            with self.store.trying(to_store(batch), compared, apart) as arrivals:
                self.edge_columns.write(edges := arrivals["edge"], values)
                self._note(linked := linked if apart else edges[edges != 0])
                if self._pair_index:  # It has to cover any new account, even if no edge is linked.
                    self._pair(
                        self._pair_index, linked, arrivals["stream_time_us"][edges != 0][: len(linked)]
                    )
                    self._pair_index.catch_up(self.store.graph)
                yield arrivals
        finally:
            self._unindex(linked)

    def take_back(self, arrivals: Array) -> None:
        """Undo the latest `insert`, which has been searched or partly searched."""
        self.store.take_back(arrivals)
        self._unindex(arrivals["edge"][arrivals["edge"] != 0])

    def remove(self, batch: pa.RecordBatch) -> Removal:
        """Remove transactions as `Store.remove` does.

        A retraction that is marked `exact` met its equal when it first arrived, and removes nothing but
        that. The equal may be on another worker, or may have expired by the time that a log is read back.
        """
        self._catch_up()
        found, applies = np.zeros(len(batch), np.bool_), ~flags(batch, EXACT)
        if not applies.all():
            applies |= self.store.holds(to_store(batch))
        found[applies], edges = self.store.remove(to_store(batch.filter(applies)))
        self._index(edges)
        return Removal(found, edges)

    def rewrite(self, edges: Array, values: Values) -> None:
        """Give held edges other values of the rules' expressions."""
        self._catch_up()
        self.edge_columns.write(edges, values)
        self._index(edges)

    def search(
        self,
        arrivals: Array,
        positions: Array,
        max_steps: int | None = None,
        cooldowns: RingTable = NO_COOLDOWNS,
        deadline_s: float = math.inf,
    ) -> Iterator[Matches]:
        """Search some of the latest arrivals, as `Finder.find` does. Findings name them by `positions`."""
        for found in self.finder.find(self.store.graph, arrivals, max_steps, cooldowns, deadline_s):
            if len(found.findings) or found.suppressed.any():
                matches = copy_matches(self.store, self.edge_columns, arrivals, found)
                matches.findings["transaction"] = positions[matches.findings["transaction"]]
                yield matches

    def with_ids(self, ids: pa.Array) -> pa.RecordBatch:
        """Return the held transactions that have one of some different ids."""
        return self.read(self.store.with_ids(texts_of(ids)))

    def edges_of(self, account_ids: Collection[str]) -> Array:
        return self.store.edges_of(self.store.find(texts_of(pa.array(list(account_ids), TEXT))))

    def read(self, edges: Array) -> pa.RecordBatch:
        return from_store(self.store.read(edges))

    def _pair_what_is_held(self) -> None:
        if self._pairs_lag and self._pair_index:
            self._pairs_lag, held = False, self.store.held()
            self._pair(self._pair_index, held, np.full(len(held), self.store.clock.stream_time_us))
            self._pair_index.catch_up(self.store.graph)

    def _pair(self, index: PairIndex, edges: Array, stream_times_us: Array) -> None:
        """Index those new edges that are in the store's rows, and that some rule can use."""
        columns = self.edge_columns.tables.columns
        wanted = np.full(len(edges), None in self._paired)
        for condition in () if None in self._paired else filter(None, self._paired):
            wanted |= self.edge_columns.filters().flags[edges, columns.flags[condition]] != 0
        index.note(edges, wanted & self.store.were_linked(edges, stream_times_us))

    def _note(self, edges: Array) -> None:
        if self._fan_index:
            self._fan_index.note(self.store.graph, edges.copy())  # A worker is sent read-only arrays.

    def _index(self, edges: Array) -> None:
        self._note(edges)
        self._catch_up()

    def _unindex(self, taken_back: Array) -> None:
        self._index(taken_back)
        if self._pair_index:
            self._pair_index.take_back(taken_back)

    def _catch_up(self) -> None:
        if self._pair_index:
            self._pair_index.catch_up(self.store.graph)
        if self._fan_index:
            self._fan_index.catch_up(self.store.graph, self.edge_columns.filters())
