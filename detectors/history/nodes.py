"""The nodes of the trees. Each is a block on the heap, which holds rows of 64-bit words in time order.

    a row of a leaf is a member:      time, a value for each column, and perhaps an identity
    a row of a branch is a subtree:   its earliest time, its root, its number of members, and its summaries

A node is named by one integer, which holds its address, its level and its number of rows. So a key with one
member takes nothing but that member's row. 0 is the empty tree.
"""

import numpy as np

from detectors.history.layout import Forest
from graphstore.runtime.heap import allocate, release
from graphstore.runtime.jit import inline, step
from graphstore.runtime.memory import Array, Record

TIME, CHILD, MEMBERS, FIRST_SUMMARY = range(4)
"""The words of a branch's row. A member's first word is its TIME too."""

FULL_LEAF, FULL_BRANCH = 32, 32
"""A node that reaches so many rows is split into halves, which fill their blocks exactly."""

_CAPACITIES = np.array([0] + [1 << rows.bit_length() for rows in range(FULL_LEAF)])
"""For each number of rows, the next power of two."""


@inline
def empty_node(level: int) -> int:
    return level << 8


@inline
def level_of(node: int) -> int:
    return node >> 8 & 0xFF


@inline
def size_of(node: int) -> int:
    return node & 0xFF


@inline
def is_full(node: int) -> bool:
    return size_of(node) == (FULL_BRANCH if level_of(node) else FULL_LEAF)


@inline
def width_of(series: Record, node: int) -> int:
    return int(series.widths[min(1, level_of(node))])


@inline
def row_at(series: Record, node: int, row: int) -> int:
    """Return the place of a row's first word. A cell of the heap has two words."""
    return 2 * (node >> 16) + row * width_of(series, node)


@inline
def move_words(words: Array, target: int, source: int, count: int) -> None:
    """Copy words to a place that they may overlap."""
    for i in range(count):
        offset = i if target < source else count - 1 - i
        words[target + offset] = words[source + offset]


@inline
def _cells_for(rows: int, width: int) -> int:
    return int(_CAPACITIES[rows] * width + 1) >> 1


@step
def spliced(forest: Forest, series: Record, node: int, start: int, stop: int, count: int) -> int:
    """Replace the rows from `start` to `stop` by `count` blank ones, and return the node as it then is."""
    width, old_size = width_of(series, node), size_of(node)
    size, address = old_size - (stop - start) + count, node >> 16
    old_cells, cells = _cells_for(old_size, width), _cells_for(size, width)
    if cells != old_cells:
        address = allocate(forest.heap, cells) if size else 0
        move_words(forest.words, 2 * address, row_at(series, node, 0), start * width)
    rest = (old_size - stop) * width
    move_words(forest.words, 2 * address + (start + count) * width, row_at(series, node, stop), rest)
    if cells != old_cells and old_size:
        release(forest.heap, node >> 16, old_cells)
    return address << 16 | empty_node(level_of(node)) | size


@inline
def halves_of(forest: Forest, series: Record, node: int) -> tuple[int, int]:
    """Split a full node, and return its earlier and its later half."""
    half = size_of(node) // 2
    later = spliced(forest, series, empty_node(level_of(node)), 0, 0, half)
    words = half * width_of(series, node)
    move_words(forest.words, row_at(series, later, 0), row_at(series, node, half), words)
    return spliced(forest, series, node, half, size_of(node), 0), later


@inline
def rows_before(forest: Forest, series: Record, node: int, time_us: int) -> int:
    """Return how many rows of a node have an earlier time. For so few, counting beats a binary search."""
    first, width, size = row_at(series, node, 0), width_of(series, node), size_of(node)
    if size == 0 or forest.words[first + (size - 1) * width] < time_us:
        return size
    earlier = 0
    for row in range(size - 1):
        earlier += forest.words[first + row * width] < time_us
    return earlier


@inline
def members_in(forest: Forest, series: Record, node: int, start: int, stop: int) -> int:
    """Return how many members some rows of a node stand for."""
    if level_of(node) == 0:
        return stop - start
    members = 0
    for row in range(start, stop):
        members += forest.words[row_at(series, node, row) + MEMBERS]
    return members
