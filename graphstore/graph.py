"""A graph without times, for path queries from Python."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np

from graphstore.runtime.columns import Texts, Transactions
from graphstore.runtime.memory import Array
from graphstore.store import Store


class Graph:
    """A directed graph. Make one with `from_edges`; it does not change afterwards."""

    def __init__(self, store: Store, ids: Array) -> None:
        self.store = store
        self.ids = ids
        """The id of each vertex, as it was given. The numbers in a block of paths index this array."""
        self.ids.flags.writeable = False

    @classmethod
    def from_edges(cls, sources: Iterable[Any], targets: Iterable[Any]) -> Self:
        """Edge `i` goes from `sources[i]` to `targets[i]`. Repeated edges count once.

        Each is a sequence or a NumPy, pandas or Arrow column, of integers or of text. `7` and `"7"` are
        different vertices. Raises ValueError for anything else, such as a missing value.
        """
        columns = _checked(sources, "sources"), _checked(targets, "targets")
        if len(columns[0]) != len(columns[1]):
            raise ValueError(f"there are {len(columns[0]):,} sources and {len(columns[1]):,} targets")
        ids, codes = _numbered(*columns)
        size, store = len(columns[0]), Store(retention_us=0)
        nothing = Texts(np.zeros(size + 1, np.int64), np.empty(0, np.uint8))
        ends = _as_names(codes[:size]), _as_names(codes[size:])
        store.insert(Transactions(nothing, *ends, np.zeros(size, np.int64), np.zeros(size), nothing))
        return cls(store, ids[np.argsort(store.find(_as_names(np.arange(len(ids)))))])

    def __repr__(self) -> str:
        return f"<Graph of {len(self.ids):,} vertices and {self.store.edge_count:,} edges>"

    def __contains__(self, vertex: Hashable) -> bool:
        return vertex in self._numbers

    def account_of(self, vertex: Hashable) -> int:
        """The store's number for a vertex. Raises KeyError if no edge has it."""
        if vertex not in self:
            example = f"; its ids are like {self.id_objects[0]!r}" if len(self.ids) else ""
            raise KeyError(f"the graph has no vertex {vertex!r}{example}")
        return self._numbers[vertex]

    @cached_property
    def id_objects(self) -> Array:
        """`ids` as Python objects."""
        return self.ids.astype(object)

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return {vertex: number for number, vertex in enumerate(self.id_objects.tolist(), 1)}


def _checked(column: Any, name: str) -> Array:
    """A column as integers, or as objects that are integers and text."""
    if isinstance(column, str | bytes):
        raise ValueError(f"{name} must be a column of ids, not one piece of text")
    values = np.asarray(column) if hasattr(column, "__array__") else np.fromiter(column, object)
    if values.ndim != 1:
        raise ValueError(f"{name} must have one dimension, not the shape {values.shape}")
    if values.dtype.kind in "iu":
        return values
    gaps = np.flatnonzero(np.isnan(values) if values.dtype.kind == "f" else False)
    values = values.astype(object)
    if not all(map(_is_id, set(map(type, values)))):
        others = (i for i, value in enumerate(values) if not _is_id(type(value)))
        position = gaps[0] if len(gaps) else next(others)
        raise ValueError(f"{name}[{position}] is {values[position]!r}; an id must be an integer or text")
    return values


def _is_id(kind: type) -> bool:
    return issubclass(kind, int | np.integer | str) and kind is not bool


def _numbered(sources: Array, targets: Array) -> tuple[Array, Array]:
    """The distinct ids, and for each end of each edge its place among them."""
    if np.result_type(sources, targets).kind in "iu":
        return np.unique(np.concatenate([sources, targets]), return_inverse=True)
    places: dict[Any, int] = {}
    ends = [*sources.tolist(), *targets.tolist()]
    codes = np.fromiter((places.setdefault(end, len(places)) for end in ends), np.int64, len(ends))
    small = all(not isinstance(vertex, str) and -(2**63) <= vertex < 2**63 for vertex in places)
    return np.fromiter(places, np.int64 if small else object, len(places)), codes


def _as_names(codes: Array) -> Texts:
    return Texts(np.arange(len(codes) + 1) * 4, codes.astype(np.uint32).view(np.uint8))
