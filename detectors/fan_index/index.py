"""The class that owns the fan index's arrays, and grows them with the store's."""

import secrets

import numpy as np

from detectors.fan_index.layout import LISTING, NODE, POOL, TOTAL, TREE, FanArrays
from detectors.fan_index.updates import index_all
from detectors.rules.layout import Filters
from graphstore.layout import GraphArrays
from graphstore.runtime.hash_table import SLOT, TABLE_STATE, Table
from graphstore.runtime.memory import Array, Region

_MAX_NODES = 2**32


class FanIndex:
    """An index of the store's edges in some tracks, TRACK[].

    Edges wait in `arrays.pending` until a search or `catch_up` reaches them, so that each search of a batch
    sees only the arrivals before its own. Call `catch_up` before the store or the edges' values change.
    """

    def __init__(self, tracks: Array) -> None:
        rules = tracks["rule"]
        self._tracks, self._folds = tracks, int((rules["first_accumulator"] - rules["first_fold"]).max())
        self._trees, self._nodes, self._totals = Region(TREE), Region(NODE), Region(TOTAL)
        self._pair_slots, self._last_of_pair, self._listings = (
            Region(SLOT),
            Region(np.uint32),
            Region(LISTING),
        )
        self._node_of, self._pool = Region(np.uint32), np.zeros(1, POOL)
        self._pair_state = np.zeros(1, TABLE_STATE)
        self._pair_state["seed"] = secrets.randbits(63)
        self._graph_size = 0, 0
        self.arrays = self._arrays()

    def note(self, graph: GraphArrays, edges: Array) -> None:
        """Make pending these edges (int64[], in arrival order), which are new, removed or have new values."""
        if self._graph_size != (len(graph.accounts), len(graph.edges)):
            self._graph_size = len(graph.accounts), len(graph.edges)
            self._reserve(*(size * len(self._tracks) for size in self._graph_size))
        self.arrays = self.arrays._replace(pending=edges)
        self.arrays.indexed[0] = 0

    def catch_up(self, graph: GraphArrays, filters: Filters) -> None:
        index_all(graph, filters, self.arrays)

    def _reserve(self, trees: int, nodes: int) -> None:
        if max(trees, nodes) > _MAX_NODES:
            raise MemoryError("the window is too large for so many rules of fans: shorten it, or drop some")
        del self.arrays
        try:
            self._trees.reserve(trees)
            self._totals.reserve(nodes * self._folds)
            for region in (self._nodes, self._node_of, self._pair_slots, self._last_of_pair, self._listings):
                region.reserve(nodes)
        finally:
            self.arrays = self._arrays()

    def _arrays(self) -> FanArrays:
        return FanArrays(
            tracks=self._tracks,
            trees=self._trees.array(),
            nodes=self._nodes.array(),
            pool=self._pool,
            node_of=self._node_of.matrix(len(self._tracks)),
            totals=self._totals.matrix(self._folds),
            pair_table=Table(self._pair_slots.array(), self._pair_state),
            last_of_pair=self._last_of_pair.array(),
            listings=self._listings.array(),
            pending=np.empty(0, np.int64),
            indexed=np.zeros(1, np.int64),
        )
