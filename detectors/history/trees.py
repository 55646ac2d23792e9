"""Adding members to a key's tree, and taking them out. Each function returns the tree's new root.

Nodes are never merged. One that shrinks moves to a smaller block, and one that is empty is taken out.
"""

from detectors.history.layout import Forest
from detectors.history.nodes import (
    CHILD,
    MEMBERS,
    TIME,
    empty_node,
    halves_of,
    is_full,
    level_of,
    members_in,
    move_words,
    row_at,
    size_of,
    spliced,
)
from detectors.history.partials import of_nothing, store_at, stored_at, with_rows
from detectors.history.paths import seek
from graphstore.runtime.jit import inline, step
from graphstore.runtime.memory import Array, Record


@step
def _describe(forest: Forest, series: Record, row: int, child: int, newcomer: int) -> None:
    """Write the row of a branch that stands for a child.

    If the child has only gained a `newcomer`, that is merged into the row. Otherwise all its rows are folded.
    """
    words, node = forest.words, newcomer if newcomer else child
    words[row + TIME], words[row + CHILD] = words[row_at(series, child, 0) + TIME], child
    before = words[row + MEMBERS] if newcomer else 0
    words[row + MEMBERS] = before + members_in(forest, series, node, 0, size_of(node))
    for i in range(series.summaries[0], series.summaries[1]):
        summary = forest.summaries[i]
        total = stored_at(forest.numbers, row + summary.place) if newcomer else of_nothing(summary.measure)
        total = with_rows(forest, series, summary, node, (0, size_of(node)), total)
        store_at(forest.numbers, row + summary.place, total)


@step
def _with_leaf(forest: Forest, series: Record, root: int, path: Array, leaf: int, newcomer: int) -> int:
    """Put a leaf in the place of a path's, and bring each branch above it up to date."""
    node, level = leaf, 1
    while level <= level_of(root) or is_full(node):
        if level <= level_of(root):
            parent, row = path[level].node, path[level].row
        else:
            parent, row = spliced(forest, series, empty_node(level), 0, 0, 1), 0
        if size_of(node) == 0:
            parent = spliced(forest, series, parent, row, row + 1, 0)
        elif is_full(node):
            parent, halves = spliced(forest, series, parent, row, row, 1), halves_of(forest, series, node)
            for i in range(2):
                _describe(forest, series, row_at(series, parent, row + i), halves[i], 0)
        else:
            _describe(forest, series, row_at(series, parent, row), node, newcomer)
        node, level = parent, level + 1
    while level_of(node) and size_of(node) == 1:
        child = forest.words[row_at(series, node, 0) + CHILD]
        spliced(forest, series, node, 0, 1, 0)
        node = child
    return node if size_of(node) else 0


@inline
def with_newcomer(forest: Forest, series: Record, root: int, path: Array) -> int:
    """Add the member in `series.newcomer`, after all others of its time. The path is scratch."""
    member = row_at(series, series.newcomer, 0)
    seek(forest, series, root, forest.words[member + TIME] + 1, path)
    leaf = spliced(forest, series, path[0].node, path[0].row, path[0].row, 1)
    move_words(forest.words, row_at(series, leaf, path[0].row), member, series.widths[0])
    if level_of(root) or is_full(leaf):
        return _with_leaf(forest, series, root, path, leaf, series.newcomer)
    return leaf


@inline
def without_members(forest: Forest, series: Record, root: int, path: Array, count: int) -> int:
    """Take out so many members of one leaf, from the place of a path on."""
    leaf = spliced(forest, series, path[0].node, path[0].row, path[0].row + count, 0)
    return _with_leaf(forest, series, root, path, leaf, 0)
