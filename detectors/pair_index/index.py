"""The class that owns the pair index's arrays, and grows them with the store's."""

import secrets

import numpy as np

from detectors.pair_index.layout import PAIR, PARALLEL, PairArrays
from detectors.pair_index.updates import add_edges, draw_sketch, take_back_edges
from graphstore.layout import GraphArrays
from graphstore.runtime.hash_table import SLOT, TABLE_STATE, Table
from graphstore.runtime.memory import Array, Region

_SKETCH_PER_PAIR = 4
"""The sketch has at least so many bytes for each pair, and so at most one in five of its answers is wrong."""


class PairIndex:
    """It takes in a whole batch before any of it is searched, so that any number of threads can read it."""

    def __init__(self) -> None:
        self._slots, self._pairs, self._parallels = Region(SLOT), Region(PAIR), Region(PARALLEL)
        self._first_pairs, self._state = Region(np.uint32), np.zeros(1, TABLE_STATE)
        self._state["seed"], self._sketch = secrets.randbits(63), Region(np.uint8)
        self._amount_classes, self._graph_size = Region(np.uint8), (0, 0)
        self._pending: tuple[Array, Array] | None = None
        self.arrays = self._arrays()

    def note(self, edges: Array, wanted: Array) -> None:
        """Make pending some new edges (int64[], in arrival order). Only those that are `wanted` are indexed.

        Call `catch_up` before the index is read, and before the store changes.
        """
        self._pending = edges, wanted

    def catch_up(self, graph: GraphArrays) -> None:
        if self._pending is None:
            return
        (edges, wanted), self._pending = self._pending, None
        if self._graph_size != (len(graph.accounts), len(graph.edges)):
            self._graph_size = len(graph.accounts), len(graph.edges)
            self._reserve(*self._graph_size)
        if (size := _SKETCH_PER_PAIR * (int(self._state["size"][0]) + len(edges))) > len(self._sketch):
            self._sketch = Region(np.uint8)
            self._sketch.reserve(1 << size.bit_length())
            self.arrays = self._arrays()
            draw_sketch(self.arrays)
        add_edges(graph, self.arrays, edges, wanted)

    def take_back(self, edges: Array) -> None:
        take_back_edges(self.arrays, edges)

    def _reserve(self, accounts: int, edges: int) -> None:
        del self.arrays
        try:
            self._first_pairs.reserve(2 * accounts)
            for region in (self._slots, self._pairs, self._parallels, self._amount_classes):
                region.reserve(edges)
        finally:
            self.arrays = self._arrays()

    def _arrays(self) -> PairArrays:
        table, first_pairs = Table(self._slots.array(), self._state), self._first_pairs.matrix(2)
        by_edge = self._parallels.array(), first_pairs, self._amount_classes.array()
        return PairArrays(table, self._pairs.array(), *by_edge, self._sketch.array())
