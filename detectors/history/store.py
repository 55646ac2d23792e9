"""The class that owns the history's arrays, grows them, and calls the kernels on them."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from detectors.history.copying import copy_members
from detectors.history.entry import HistoryFold
from detectors.history.layout import (
    KEY,
    MOST_LEVELS,
    PIECE,
    SEEN,
    SEEN_SLOTS,
    SPAN,
    STATE,
    STEP,
    TALLY,
    Filings,
    Forest,
    History,
    Map,
    Tallies,
)
from detectors.history.members import expire_members, remove_members
from detectors.history.nodes import FULL_LEAF
from detectors.history.tables import HistoryTables
from detectors.history.texts import copy_texts
from detectors.history.values import Readings, read_and_file
from graphstore.runtime.columns import Texts
from graphstore.runtime.hash_table import SLOT, TABLE_STATE, Table
from graphstore.runtime.heap import ENTRY, HEAP_STATE, MAX_CELLS, Heap
from graphstore.runtime.memory import Array, Region

ONLY_FILING = Readings(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 0)))

_KEYS_AT_ONCE = 1 << 14
_SWEPT_PER_KEY, _MEMBERS_PER_SWEPT, _SWEPT_AT_LEAST = 4, 8, 16
"""Expiry looks at so many keys for each that is new, and at one for so many new members. So the keys that are
left empty stay under an eighth of all, and a key has about four members more than it needs."""


class _GrowingMap:
    def __init__(self, record: DTypeLike) -> None:
        self.regions, self.state = (Region(SLOT), Region(record)), np.zeros(1, TABLE_STATE)

    def __len__(self) -> int:
        return int(self.state["size"].item())

    def arrays(self) -> Map:
        return Map(Table(self.regions[0].array(), self.state), self.regions[1].array())

    @property
    def size_in_bytes(self) -> int:
        return int(self.state["highest"].item()) * sum(region.array().itemsize for region in self.regions)


class HistoryStore:
    """The members of every series of a plan. It knows keys only by their hashes."""

    def __init__(self, tables: HistoryTables, lateness_us: int) -> None:
        self._tables, self._cells, self._heap_state = tables, Region(ENTRY), np.zeros(1, HEAP_STATE)
        self._keys, self._spans, self._tallies = _GrowingMap(KEY), _GrowingMap(SPAN), _GrowingMap(TALLY)
        self._state, self._unswept = np.zeros(1, STATE), 0
        self._scratch = (
            np.zeros((2, MOST_LEVELS), STEP),
            np.zeros(2 * MOST_LEVELS, PIECE),
            np.zeros(SEEN_SLOTS, SEEN),
        )
        self._distinct_entries = int(np.count_nonzero(tables.entries["fold"] == HistoryFold.DISTINCT))
        widest = int(tables.series["widths"].max(initial=1))
        self._state["lateness_us"], self._state["spare_cells"] = (
            lateness_us,
            2 * MOST_LEVELS * FULL_LEAF * widest,
        )
        # All series put their new members together in the first cells, which the heap then never hands out.
        tables.series["newcomer"], self._heap_state["used"] = 1 << 16 | 1, widest
        self._arrays = self._new_arrays()

    @property
    def members(self) -> int:
        """How many are in memory, in all series together. Some may be about to expire."""
        return int(self._state["members"].item())

    @property
    def size_in_bytes(self) -> int:
        maps = self._keys, self._spans, self._tallies
        return int(self._heap_state["used"].item()) * ENTRY.itemsize + sum(
            each.size_in_bytes for each in maps
        )

    def file(self, filings: Filings, readings: Readings = ONLY_FILING) -> None:
        """Give each transaction in turn the values that it reads, and then add it under its keys."""
        keys, members, most = len(self._keys), self.members, len(filings.times_us) * len(self._tables.series)
        self._reserve(keys=keys + most, tallies=self._distinct_entries * (members + most))
        self._call_until(most, lambda done: read_and_file(self._arrays, filings, readings, done))
        self._unswept += (
            _SWEPT_PER_KEY * (len(self._keys) - keys) + (self.members - members) // _MEMBERS_PER_SWEPT
        )

    def remove(self, filings: Filings) -> None:
        """Take transactions out again. Without identities, they must be the last that were filed."""
        self._call_until(len(filings.times_us), lambda done: remove_members(self._arrays, filings, done))

    def expire(self, now_us: int, horizon_us: int) -> None:
        """Free some members. No transaction may be read at an earlier stream time afterwards."""
        self._reserve(cells=int(self._heap_state["used"].item() + 2 * self._state["spare_cells"].item()))
        expire_members(self._arrays, now_us, horizon_us, self._unswept + _SWEPT_AT_LEAST)
        self._unswept = 0

    def texts(self, addresses: Array) -> Texts:
        """Return the texts that values of `last` stand for. A missing one is empty."""
        places = np.nan_to_num(addresses).astype(np.int64)
        size = int(self._arrays.forest.words[2 * places].sum())
        copy_texts(
            self._arrays.forest,
            places,
            out := Texts(np.zeros(len(places) + 1, np.int64), np.empty(size, np.uint8)),
        )
        return out

    def members_of(self, series: int) -> Iterator[Array]:
        """Yield a series' members in parts, as `copy_members` writes them. The store must not change."""
        rows = 1 + int(self._tables.series["widths"][series, 0])
        for start in range(0, self._keys.state["highest"].item() + 1, _KEYS_AT_ONCE):
            some = self._arrays.keys.records[start : start + _KEYS_AT_ONCE]
            if len(keys := start + np.flatnonzero((some["series"] == series) & (some["root"] != 0))):
                copy = partial(copy_members, self._arrays, series, keys)
                copy(out := np.empty((rows, copy(np.empty((rows, 0), np.int64))), np.int64))
                yield out

    def _call_until(self, total: int, call: Callable[[int], int]) -> None:
        """Call a kernel, and again with a larger heap for as long as it stops short."""
        done = 0
        while (done := call(done)) < total:
            if 2 * len(self._cells) - 1 > MAX_CELLS:
                raise MemoryError("the history needs more than 64 GiB: shorten its windows")
            self._reserve(cells=len(self._cells))

    def _reserve(self, *, keys: int = 0, tallies: int = 0, cells: int = 0) -> None:
        """Grow the arrays until these numbers are valid indexes. Only what is used of them takes memory."""
        highest = {self._keys: keys, self._spans: keys * self._distinct_entries, self._tallies: tallies}
        wanted = [(region, number) for each, number in highest.items() for region in each.regions]
        wanted.append((self._cells, cells))
        if any(number >= len(region) for region, number in wanted):
            del self._arrays
            try:
                for region, number in wanted:
                    region.reserve(number + 1)
            finally:
                self._arrays = self._new_arrays()

    def _new_arrays(self) -> History:
        tables, cells = self._tables, self._cells.array()
        heap = Heap(cells, cells.view(np.uint8), self._heap_state)
        return History(
            Forest(heap, cells.view(np.int64), cells.view(np.float64), tables.summaries),
            self._keys.arrays(),
            Tallies(self._spans.arrays(), self._tallies.arrays()),
            *(tables.series, tables.columns, tables.entries, self._state),
            *self._scratch,
        )
