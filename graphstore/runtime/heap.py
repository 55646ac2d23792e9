"""One pool of 16-byte cells, which holds every adjacency row and every piece of text.

Blocks come in fixed sizes. A freed block waits in the list for its size and is handed out again
before the pool grows.
"""

from typing import NamedTuple

import numpy as np

from graphstore.runtime.jit import inline, step
from graphstore.runtime.memory import Array, record_type

ENTRY = record_type(time_us=np.int64, neighbour=np.uint32, edge=np.uint32)
"""A cell, as an adjacency row uses it: one edge, seen from one of its ends."""

MAX_CELLS = 2**32 - 1

BLOCK_SIZES = np.array([1, 2, 3] + [units << shift for shift in range(30) for units in (4, 5, 6, 7)])
"""Cells in a block of each size class. Above 4, each is at most a quarter more than the one before."""

HEAP_STATE = record_type(used=np.int64, free=(np.uint32, len(BLOCK_SIZES)))


class Heap(NamedTuple):
    cells: Array  # ENTRY[]; cell 0 is never handed out, so that address 0 can mean "none"
    raw: Array  # uint8[]: the same memory as bytes
    state: Array  # HEAP_STATE[1]: cells ever handed out, and the first free block of each size class


@inline
def size_class(cells: int) -> int:
    """Return the smallest size class whose blocks hold `cells` cells."""
    found = 0
    while BLOCK_SIZES[found] < cells:
        found += 1
    return found


@step
def allocate(heap: Heap, cells: int) -> int:
    """Return the address of a block of at least `cells` cells. The caller has made sure of the room."""
    state = heap.state[0]
    size = size_class(cells)
    address = int(state.free[size])
    if address:
        state.free[size] = heap.cells[address].edge
    else:
        address = state.used + 1
        state.used += BLOCK_SIZES[size]
    return address


@step
def release(heap: Heap, address: int, cells: int) -> None:
    """Give back the block that `allocate(heap, cells)` returned."""
    state = heap.state[0]
    size = size_class(cells)
    heap.cells[address].edge = state.free[size]
    state.free[size] = address
