"""Copying members out of the trees, for a snapshot or for another history."""

from detectors.history import maps
from detectors.history.layout import History
from detectors.history.nodes import members_in, size_of
from detectors.history.paths import seek, step_back
from graphstore.layout import END
from graphstore.runtime.jit import kernel
from graphstore.runtime.memory import Array


@kernel
def copy_members(history: History, series_number: int, keys: Array, out: Array) -> int:
    """Return how many members the keys with these numbers have, and copy those if `out` has room for all.

    `out` is int64[1 + width, members], and gets each member's key and then its words, in time order.
    """
    forest, series, path, count = history.forest, history.series[series_number], history.paths[0], 0
    for number in keys:
        root = history.keys.records[number].root
        count += members_in(forest, series, root, 0, size_of(root))
        if count <= out.shape[1]:
            key = maps.key_with_code(maps.code_of(history.keys, number), series_number)
            seek(forest, series, root, END, path)
            column, member = count - 1, step_back(forest, series, root, path)
            while member:
                out[0, column] = key
                for word in range(series.widths[0]):
                    out[1 + word, column] = forest.words[member + word]
                column, member = column - 1, step_back(forest, series, root, path)
    return count
