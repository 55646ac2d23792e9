"""Counting the walks of up to three edges from one account, in a graph without parallel edges."""

from typing import NamedTuple

import numpy as np

from graphstore.layout import GraphArrays
from graphstore.rows import row_of
from graphstore.runtime.intrinsics import prefetch
from graphstore.runtime.jit import inline, signed, step
from graphstore.runtime.memory import Array, lazy_zeros

LONGEST_WALK = 3
_LEAD = 4


class Walks(NamedTuple):
    """The walks from one origin, along the edges or against them. The first dimension is their length."""

    counts: Array  # int64[lengths, accounts]: how many end at each account
    reached: Array  # uint32[lengths, accounts]: the accounts at which some do
    sizes: Array  # int64[lengths]: how many those are


def new_walks(accounts: int) -> Walks:
    lengths = LONGEST_WALK + 1
    counts, reached = (lazy_zeros((lengths, accounts + 1), kind) for kind in (np.int64, np.uint32))
    return Walks(counts, reached, lazy_zeros(lengths, np.int64))


@step
def begin_at(walks: Walks, origin: int) -> None:
    """Forget the walks from the last origin, in time proportional to the accounts that they reached."""
    for length in range(LONGEST_WALK + 1):
        for i in range(walks.sizes[length]):
            walks.counts[length, walks.reached[length, i]] = 0
        walks.sizes[length] = 0
    walks.counts[0, origin], walks.reached[0, 0], walks.sizes[0] = 1, origin, 1


@inline
def cost_of_extending(graph: GraphArrays, walks: Walks, direction: int, length: int) -> int:
    """Return how many edges `extend` reads for this length."""
    edges = 0
    for i in range(walks.sizes[length - 1]):
        edges += len(row_of(graph, walks.reached[length - 1, i], direction))
    return edges


@step
def extend(graph: GraphArrays, walks: Walks, direction: int, length: int, avoided: tuple[int, int]) -> None:
    """Count the walks of one length from those of one edge less. None visits an account that is `avoided`."""
    counts, reached, size = walks.counts[length], walks.reached[length], 0
    shorter, tails = walks.counts[length - 1], walks.reached[length - 1, : walks.sizes[length - 1]]
    counts[avoided[0]] = counts[avoided[1]] = 1  # So they are never taken for newly reached.
    for i in range(len(tails)):
        prefetch(graph.accounts, tails[min(i + 2 * _LEAD, len(tails) - 1)])
        prefetch(
            graph.heap.cells, graph.accounts[tails[min(i + _LEAD, len(tails) - 1)]].rows[direction].start
        )
        row, arriving = row_of(graph, tails[i], direction), shorter[tails[i]]
        for j in range(len(row)):
            head = signed(row[j].neighbour)
            reached[size] = head
            size += counts[head] == 0
            counts[head] += arriving
    counts[avoided[0]] = counts[avoided[1]] = 0
    walks.sizes[length] = size
