"""What the rules' expressions gave for each held edge."""

from typing import NamedTuple

import numpy as np

from detectors.query import Filters
from detectors.tables import Tables
from graphstore.memory import Array, Region


class Values(NamedTuple):
    """One array, with a value for each of some edges, for each column of `Tables.columns`."""

    flags: list[Array]
    numbers: list[Array]
    keys: list[Array]

    def take(self, rows: Array | slice) -> "Values":
        return Values(*([column[rows] for column in columns] for columns in self))


class Facts:
    """Rows go by the store's edge numbers, and are overwritten when those are reused."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        columns = tables.columns
        self._widths = len(columns.flags), len(columns.numbers), len(columns.keys)
        self._regions = Region(np.uint8), Region(np.float64), Region(np.int64)

    def write(self, edges: Array, values: Values) -> None:
        """Edge 0, which stands for a redelivery, may be among them: nothing reads its row."""
        rows = int(edges.max(initial=0)) + 1
        for region, width, columns in zip(self._regions, self._widths, values, strict=True):
            if width:
                region.reserve(rows * width)
                _matrix(region, width)[edges] = np.stack(columns, axis=1)

    def filters(self) -> Filters:
        """For kernels to read until the next `write`."""
        flags, numbers, keys = map(_matrix, self._regions, self._widths)
        tables = self.tables
        return Filters(flags, numbers, keys, tables.folds, tables.transitions, tables.accepting, tables.moves)


def _matrix(region: Region, width: int) -> Array:
    rows = len(region) // max(1, width)
    return region.array()[: rows * width].reshape(rows, width)
