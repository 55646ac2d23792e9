"""Pieces of text, such as ids, in a batch's columns and on the heap."""

from typing import NamedTuple

from graphstore.runtime.columns import Texts
from graphstore.runtime.heap import ENTRY, Heap, allocate, release
from graphstore.runtime.intrinsics import copy_bytes
from graphstore.runtime.jit import inline, step
from graphstore.runtime.memory import Array

SEPARATOR = 0xFF
"""The byte between the parts of a text that has several. UTF-8 never has it."""

_CELL_BYTES = ENTRY.itemsize


class Text(NamedTuple):
    """The `size` bytes of `data` from `start` on."""

    data: Array  # uint8[]
    start: int
    size: int


@inline
def item(texts: Texts, i: int) -> Text:
    return Text(texts.data, texts.offsets[i], texts.offsets[i + 1] - texts.offsets[i])


@inline
def text_at(heap: Heap, address: int, size: int, skipped: int) -> Text:
    return Text(heap.raw, address * _CELL_BYTES + skipped, size)


@inline
def same_text(left: Text, right: Text) -> bool:
    if left.size != right.size:
        return False
    differences = 0
    for i in range(left.size):
        differences |= left.data[left.start + i] ^ right.data[right.start + i]
    return differences == 0


@inline
def _part_from(text: Text, start: int) -> Text:
    """Return the part that begins `start` bytes into a text. Past the end, every part is empty."""
    stop = start
    while stop < text.size and text.data[text.start + stop] != SEPARATOR:
        stop += 1
    return Text(text.data, text.start + start, stop - start)


@step
def same_parts(left: Text, right: Text, compared: Array) -> bool:
    """Return whether two texts are equal in each part that `compared` (bool[parts]) marks."""
    left_at = right_at = 0
    for counts in compared:
        one, other = _part_from(left, left_at), _part_from(right, right_at)
        if counts and not same_text(one, other):
            return False
        left_at, right_at = left_at + one.size + 1, right_at + other.size + 1
    return True


@inline
def _copy(text: Text, into: Array, start: int) -> None:
    copy_bytes(into, start, text.data, text.start, text.size)


@inline
def set_item(texts: Texts, i: int, text: Text) -> None:
    """Write item `i` of a column whose earlier items are written."""
    _copy(text, texts.data, texts.offsets[i])
    texts.offsets[i + 1] = texts.offsets[i] + text.size


@inline
def cells_for(size: int) -> int:
    """Cells that text of `size` bytes takes."""
    return max(1, (size + _CELL_BYTES - 1) // _CELL_BYTES)


@step
def store_text(heap: Heap, text: Text, more: Text) -> int:
    """Copy two texts, end to end, into a new block, and return its address."""
    address = allocate(heap, cells_for(text.size + more.size))
    _copy(text, heap.raw, address * _CELL_BYTES)
    _copy(more, heap.raw, address * _CELL_BYTES + text.size)
    return address


@inline
def release_text(heap: Heap, address: int, size: int) -> None:
    release(heap, address, cells_for(size))
