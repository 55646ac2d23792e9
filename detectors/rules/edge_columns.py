"""The values of the rules' expressions for each held edge. They are computed once, and kernels read them."""

from typing import NamedTuple

import numpy as np

from detectors.rules.layout import Filters
from detectors.rules.tables import Tables
from graphstore.runtime.memory import Array, Region


class Values(NamedTuple):
    """The values for some edges: one array for each column of `Tables.columns`."""

    flags: list[Array]
    numbers: list[Array]
    keys: list[Array]

    def take(self, rows: Array | slice) -> "Values":
        return Values(*([column[rows] for column in columns] for columns in self))


class EdgeColumns:
    """A table with a row for each edge number. A row is overwritten when its number is reused."""

    def __init__(self, tables: Tables, earlier: "EdgeColumns | None" = None) -> None:
        """It takes over the values of an `earlier` table, which must have the same columns."""
        self.tables = tables
        columns = tables.columns
        self._widths = len(columns.flags), len(columns.numbers), len(columns.keys)
        self._regions: tuple[Region, ...] = (
            earlier._regions if earlier else (Region(np.uint8), Region(np.float64), Region(np.int64))
        )
        self._has_negatives: Array = (
            earlier._has_negatives if earlier else np.zeros(len(columns.numbers), np.bool_)
        )
        self._filters = self._arrays()

    def write(self, edges: Array, values: Values) -> None:
        """Store the values of these edges. Edge 0, a redelivery, may be among them, and is never read."""
        if not any(self._widths):
            return
        self._reserve(int(edges.max(initial=0)) + 1)
        for matrix, columns in zip(self._filters, values, strict=False):
            for number, column in enumerate(columns):
                matrix[edges, number] = column
        for number, column in enumerate(values.numbers):
            self._has_negatives[number] |= np.count_nonzero(column < 0) > 0

    def filters(self) -> Filters:
        """Return the arrays that kernels read. They are valid until the next `write`."""
        return self._filters

    def _reserve(self, rows: int) -> None:
        sized = list(zip(self._regions, self._widths, strict=True))
        if any(rows * width > len(region) for region, width in sized):
            del self._filters
            try:
                for region, width in sized:
                    region.reserve(rows * width)
            finally:
                self._filters = self._arrays()

    def _arrays(self) -> Filters:
        flags, numbers, keys = map(Region.matrix, self._regions, self._widths)
        tables = self.tables
        automata = tables.transitions, tables.accepting, tables.moves
        return Filters(flags, numbers, keys, self._has_negatives, tables.folds, *automata)
