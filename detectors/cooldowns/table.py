"""The class that owns the arrays of the rings, and grows them."""

from collections.abc import Sequence

import numpy as np

from detectors.cooldowns.rings import RING, RINGS_STATE, Rings, admit_rings, recall_rings, sweep_rings
from graphstore.layout import END
from graphstore.runtime.memory import Array, Region

_SWEPT_PER_RING, _SWEPT_AT_LEAST = 16, 256
"""A sweep looks at so many entries for each ring that is new, which keeps those that have run out few."""


class RingTable:
    """The cooldowns of some rules, which are known by their numbers. A ring is known by a hash.

    Do not keep `arrays` across a call that adds rings: they may move.
    """

    def __init__(self, lengths_us: Sequence[int], seed: int) -> None:
        self._entries, self._buckets = Region(RING), Region(np.uint32)
        self._state, self.lengths_us = np.zeros(1, RINGS_STATE), np.array(lengths_us, np.int64)
        self._state["seed"], self._unswept = seed, 0
        self.arrays = self._arrays()

    def __len__(self) -> int:
        return int(self._state["size"][0])

    def admit(
        self, findings: Array, times_us: Array, hashes: Array, earlier: "RingTable | None" = None
    ) -> tuple[Array, Array]:
        """Return `fresh` and `begun`, bool[matches], as `admit_rings` marks them."""
        self._reserve(len(hashes))
        fresh, begun = np.ones(len(hashes), np.bool_), np.zeros(len(hashes), np.bool_)
        others = self if earlier is None else earlier
        admit_rings(self.arrays, others.arrays, findings, times_us, hashes, fresh, begun)
        self._unswept += int(np.count_nonzero(begun))
        return fresh, begun

    def recall(self, rules: Array, hashes: Array, times_us: Array) -> None:
        self._reserve(len(hashes))
        recall_rings(self.arrays, *(np.array(column, np.int64) for column in (rules, hashes, times_us)))

    def sweep(self, now_us: int) -> None:
        """Free some of the entries that have run out. No earlier stream time may be asked about later."""
        if len(self):
            sweep_rings(self.arrays, now_us, _SWEPT_PER_RING * self._unswept + _SWEPT_AT_LEAST)
        self._unswept = 0

    def entries(self, start: int, stop: int) -> Array:
        """Return a copy of those of these entries that are in use, RING[]. They end at `highest`."""
        some = self.arrays.entries[max(1, start) : min(stop, self.highest + 1)]
        return np.asarray(some[some["alerted_us"] != END])

    @property
    def highest(self) -> int:
        return int(self._state["highest"][0])

    def _reserve(self, more: int) -> None:
        if (entries := self.highest + more + 1) > len(self._entries) or entries // 2 >= len(self._buckets):
            del self.arrays
            try:
                self._entries.reserve(entries)
                self._buckets.reserve(entries // 2 + 1)
            finally:
                self.arrays = self._arrays()

    def _arrays(self) -> Rings:
        return Rings(self._entries.array(), self._buckets.array(), self._state, self.lengths_us)


NO_COOLDOWNS = RingTable([], 0)
"""For searches that are to list every match."""
