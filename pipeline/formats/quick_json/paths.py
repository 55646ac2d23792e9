"""The tree of the keys that lead to the needed fields, and what Connect's schemas make of their values."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np

from graphstore.runtime.columns import Texts
from pipeline.common.text_writing import literal
from pipeline.formats.field_paths import logical_type_at
from pipeline.formats.json_values import json_value
from pipeline.formats.logical_types import DECIMALS, INSTANTS, LOGICAL_TYPES
from pipeline.formats.quick_json import layout
from pipeline.formats.quick_json.layout import Paths

Keys: TypeAlias = tuple[str, ...]

MOST_SCHEMAS = 16
LONGEST_PATH = 30
_LARGEST_SCALE = 18


class PathTree:
    """It gives `find_fields` the meaning that `value_at` gives to a path, or else makes it unsure."""

    def __init__(self, names: Iterable[str]) -> None:
        self._roles: dict[Keys, int] = defaultdict(int, {(): 0})
        choices = [[self._add(path) for path in _paths_in(name)] for name in names]
        self._keys = sorted(self._roles, key=lambda keys: (len(keys), keys))
        """The keys within one object are neighbours."""
        numbers = {keys: number for number, keys in enumerate(self._keys)}
        table = np.zeros((len(choices), max(map(len, choices))), np.int64)
        for row, own in zip(table, choices, strict=True):
            row[: len(own)] = [numbers[keys] for keys in own]
        self._schemas: list[bytes] = []
        none = np.zeros((0, len(numbers)), layout.CONVERSION)
        self.paths = Paths(*self._as_arrays(numbers), table, _as_texts([]), none)

    def learn(self, schema: bytes) -> bool:
        """Take in a schema, as it was written. Return False if there are too many already."""
        if len(self._schemas) >= MOST_SCHEMAS:
            return False
        self._schemas.append(schema)
        parsed, new = json_value(schema), np.zeros((1, len(self._keys)), layout.CONVERSION)
        for number, keys in enumerate(self._keys):
            if keys[:1] == ("payload",):
                new[0, number] = _conversion(*logical_type_at(parsed, keys[1:]))
        conversions = np.concatenate([self.paths.conversions, new])
        self.paths = self.paths._replace(schemas=_as_texts(self._schemas), conversions=conversions)
        return True

    def _add(self, path: str) -> Keys:
        keys = tuple(path.split("."))
        for depth, key in enumerate(keys):
            outer = keys[:depth]
            self._roles[*outer, key] |= layout.IS_FIELD if depth == len(keys) - 1 else 0
            if depth < len(keys) - 1:  # A key with dots of its own would win.
                self._roles[*outer, ".".join(keys[depth:])] |= layout.IS_UNSURE
            if key == "payload":
                self._roles[*outer, "schema"] |= (
                    layout.IS_UNSURE if depth or len(keys) == 1 else layout.IS_SCHEMA
                )
            if key == "schema" and not depth:
                self._roles[(key,)] |= layout.IS_UNSURE
        return keys

    def _as_arrays(self, numbers: dict[Keys, int]) -> tuple[Any, Any]:
        names = _as_texts([keys[-1].encode(errors="surrogatepass") if keys else b"" for keys in numbers])
        rows = np.zeros(len(numbers), layout.KEY)
        rows["name_start"], rows["name_size"] = names.offsets[:-1], np.diff(names.offsets)
        rows["roles"] = [self._roles[keys] for keys in numbers]
        rows["parent"] = [numbers[keys[:-1]] for keys in numbers]
        rows["first_child"] = 1 + rows["parent"][1:].searchsorted(np.arange(len(rows)), "left")
        rows["children_stop"] = 1 + rows["parent"][1:].searchsorted(np.arange(len(rows)), "right")
        return rows, names.data


def _paths_in(name: str) -> list[str]:
    """The name `a or b` is tried as a whole first."""
    return [name, *name.split(" or ")] if " or " in name else [name]


def _conversion(logical_type: str | None, scale: Any) -> tuple[int, int]:
    if logical_type in INSTANTS:
        return layout.TO_TIME, INSTANTS[logical_type]
    if logical_type in DECIMALS and str(scale) in map(str, range(_LARGEST_SCALE + 1)):
        return layout.TO_DECIMAL, int(scale)
    return layout.TO_ANOTHER_TYPE if logical_type in LOGICAL_TYPES else layout.AS_SENT, 0


def _as_texts(pieces: Sequence[bytes]) -> Texts:
    return Texts(np.array([*accumulate(map(len, pieces), initial=0)]), literal(b"".join(pieces)))
