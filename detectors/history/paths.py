"""Finding places in a key's tree, and the few rows that stand for all the members between two of them.

A path, STEP[levels], has the node at each level and the row by which it goes down. In the leaf, that row is
the member which follows the place.
"""

from detectors.history.layout import Forest
from detectors.history.nodes import CHILD, level_of, members_in, row_at, rows_before, size_of
from graphstore.runtime.jit import inline, step
from graphstore.runtime.memory import Array, Record


@step
def seek(forest: Forest, series: Record, root: int, time_us: int, path: Array) -> None:
    """Set a path to the place that has the earlier members before it, and all others after it."""
    node = root
    for level in range(level_of(root), -1, -1):
        row = rows_before(forest, series, node, time_us)
        path[level].node, path[level].row = node, max(0, row - 1) if level else row
        if level:
            node = forest.words[row_at(series, node, path[level].row) + CHILD]


@step
def step_back(forest: Forest, series: Record, root: int, path: Array) -> int:
    """Move a path back over one member, and return the place of that member's row, or 0 if there is none."""
    level = 0
    while path[level].row == 0:
        if level == level_of(root):
            return 0
        level += 1
    path[level].row -= 1
    while level:
        child = forest.words[row_at(series, path[level].node, path[level].row) + CHILD]
        level -= 1
        path[level].node, path[level].row = child, size_of(child) - 1
    return row_at(series, path[0].node, path[0].row)


@inline
def seek_end(forest: Forest, series: Record, root: int, latest_us: int, path: Array) -> None:
    """Set a path to the end of a span, for `cover`.

    A subtree that ends there is passed as a whole. So a span that reaches to the present has no ragged end.
    """
    seek(forest, series, root, latest_us + 1, path)
    for level in range(level_of(root)):
        if path[level].row < size_of(path[level].node):
            break
        path[level].node, path[level].row = 0, 0
        path[level + 1].row += 1


@inline
def _add_piece(pieces: Array, count: int, node: int, start: int, stop: int) -> int:
    pieces[count].node, pieces[count].start, pieces[count].stop = node, start, stop
    return count + (start < stop)


@inline
def cover(root: int, start: Array, end: Array, pieces: Array) -> int:
    """Fill `pieces` with rows that have each member between two paths once. Return how many pieces it takes.

    That is at most two for each level. The start must not be after the end.
    """
    count = 0
    for level in range(level_of(root) + 1):
        left, right = start[level], end[level]
        first = left.row + (level > 0)  # The subtree through which the path goes has been done below.
        if left.node == right.node:
            return _add_piece(pieces, count, left.node, first, right.row)
        count = _add_piece(pieces, count, left.node, first, size_of(left.node))
        count = _add_piece(pieces, count, right.node, 0, right.row)
    return count


@inline
def members_of(forest: Forest, series: Record, pieces: Array) -> int:
    members = 0
    for i in range(len(pieces)):
        members += members_in(forest, series, pieces[i].node, pieces[i].start, pieces[i].stop)
    return members


@step
def members_before(forest: Forest, series: Record, root: int, time_us: int, path: Array) -> int:
    """Return how many members are earlier than a time. The path is scratch."""
    seek(forest, series, root, time_us, path)
    members = 0
    for level in range(level_of(root) + 1):
        members += members_in(forest, series, path[level].node, 0, path[level].row)
    return members
