"""Counting the paths of up to six edges with no index, in a graph without parallel edges.

Walks are easy to count: those of length 6 from s to t pair a walk of 3 from s with one of 3 to t. None of
them is let through s or t on its way. So the paths are the walks, less those in which two inner accounts
coincide, which inclusion and exclusion take out. A pattern below names the inner accounts of a walk, so that
`abac` has its first again in third place. Neighbours cannot coincide, since the store's rows have no loops.

    edges   taken out                              put back                               taken out again
    4       aba
    5       abac abcb abca                         abab
    6       abacd abcdc abcad abcdb abcbd abcda    ababc abcbc abacb abcac abcab abcba    ababa, twice
                                                   abaca, twice

Nearly every pattern returns to a neighbour of s or of t, and so is counted from the walks of two edges round
that neighbour. The whole costs about as much as to list the walks of three edges from each end.
"""

from typing import NamedTuple

import numpy as np

from detectors.path_queries.walk_counts import Walks, begin_at, cost_of_extending, extend, new_walks
from detectors.rules.layout import UNLIMITED
from graphstore.layout import IN, OUT, GraphArrays
from graphstore.rows import row_of
from graphstore.runtime.jit import inline, kernel, step
from graphstore.runtime.memory import Array
from graphstore.store import Store

MOST_HOPS = 6

_LOPSIDED, _FEW_EDGES = 256, 1 << 20
"""Where one end has so many times the other's edges to scan, the distance searches are quicker."""

_SLICE_EDGES = 1 << 22
"""Some milliseconds of work. Python sees Ctrl-C between slices."""


class _Counting(NamedTuple):
    ends: tuple[int, int]  # s (OUT) and t (IN)
    max_hops: int
    far: tuple[Walks, Walks]  # the walks from s (OUT), and those to t (IN)
    near: tuple[Walks, Walks]  # the same from and to one account, while its patterns are counted
    paths: Array  # int64[MOST_HOPS + 1]: the result so far, by length


class ShortCounts:
    """It keeps its memory between counts. The store must have no parallel edges, and must not grow."""

    def __init__(self, store: Store) -> None:
        self._store, self._walks = store, [new_walks(len(store.graph.accounts)) for _ in range(4)]

    def count(self, start: int, goal: int, max_hops: int) -> int | None:
        """Return the number of paths, or None if this method does not suit the query."""
        graph, (one, two, three, four) = self._store.graph, self._walks
        counting = _Counting(
            (start, goal), max_hops, (one, two), (three, four), np.zeros(MOST_HOPS + 1, np.int64)
        )
        if max_hops > MOST_HOPS or not _count_walks(graph, counting):
            return None
        for side in (OUT, IN) if max_hops > 3 else ():
            done = 0
            while done < counting.far[side].sizes[1]:
                done = _take_out_repeats(graph, counting, side, done)
        return sum(counting.paths[: max_hops + 1].tolist())


@step
def _two_way_neighbours(graph: GraphArrays, counting: _Counting, account: int) -> int:
    """Return how many accounts both pay this one and are paid by it. It overwrites `near[IN]`."""
    marks, count, row = counting.near[IN], 0, row_of(graph, account, OUT)
    begin_at(marks, account)
    extend(graph, marks, IN, 1, counting.ends)
    for i in range(len(row)):
        count += marks.counts[1, row[i].neighbour]
    return count


@inline
def _walk_from_both_ends(graph: GraphArrays, counting: _Counting) -> bool:
    for side in range(2):
        begin_at(counting.far[side], counting.ends[side])
    for length in range(1, (counting.max_hops + 1) // 2 + 1):
        out = cost_of_extending(graph, counting.far[OUT], OUT, length)
        into = cost_of_extending(graph, counting.far[IN], IN, length)
        if max(out, into) > _LOPSIDED * min(out, into) + _FEW_EDGES:
            return False
        for side in range(2 if 2 * length <= counting.max_hops else 1):
            extend(graph, counting.far[side], side, length, counting.ends)
    return True


@kernel
def _count_walks(graph: GraphArrays, counting: _Counting) -> bool:
    """Count the walks of each length, less `abcbd`. Return False if they are lopsided, or too many."""
    forward, backward, direct = counting.far[OUT], counting.far[IN], row_of(graph, counting.ends[OUT], OUT)
    if not _walk_from_both_ends(graph, counting):
        return False
    for i in range(len(direct)):
        counting.paths[1] += direct[i].neighbour == counting.ends[IN]
    for hops in range(2, counting.max_hops + 1):
        left, right, roughly = hops - hops // 2, hops // 2, 0.0
        for i in range(backward.sizes[right]):
            middle = backward.reached[right, i]
            counting.paths[hops] += forward.counts[left, middle] * backward.counts[right, middle]
            roughly += float(forward.counts[left, middle]) * backward.counts[right, middle]
        if roughly >= UNLIMITED:
            return False
    for i in range(backward.sizes[2] if counting.max_hops == MOST_HOPS else 0):
        middle = backward.reached[2, i]
        through = forward.counts[2, middle] * backward.counts[2, middle]
        counting.paths[6] -= through * _two_way_neighbours(graph, counting, middle) if through else 0
    return True


@inline
def _returns_to_one_end(graph: GraphArrays, counting: _Counting, side: int, account: int) -> None:
    """Count the patterns in which a neighbour of s comes again before the last place. For IN, they mirror."""
    own, beyond, paths = counting.near[side], counting.far[1 - side].counts, counting.paths
    begin_at(own, account)
    extend(graph, own, side, 1, counting.ends)
    if counting.max_hops == MOST_HOPS and beyond[2, account]:
        extend(graph, own, side, 2, counting.ends)
    opposite = row_of(graph, account, 1 - side)
    for i in range(len(opposite)):
        other = opposite[i].neighbour
        is_two_way, triangles = own.counts[1, other], own.counts[2, other]
        paths[5] -= is_two_way * beyond[2, account]  # abac
        paths[5] += is_two_way * beyond[1, other] * (side == OUT)  # abab, which is its own mirror
        paths[6] -= is_two_way * beyond[3, account] + triangles * beyond[2, account]  # abacd, abcad
        paths[6] += is_two_way * (beyond[2, other] + triangles * beyond[1, other])  # ababc, abacb


@inline
def _repeats_both_ends(graph: GraphArrays, counting: _Counting, first: int) -> None:
    """Count `abcab`, for one neighbour of s."""
    payers, is_last, row = counting.near[IN], counting.far[IN].counts[1], row_of(graph, first, OUT)
    begin_at(payers, first)
    extend(graph, payers, IN, 1, counting.ends)
    for i in range(len(row)):
        onward = row_of(graph, row[i].neighbour, OUT)
        for j in range(len(onward) if is_last[row[i].neighbour] else 0):
            counting.paths[6] += payers.counts[1, onward[j].neighbour]


@inline
def _closes_at(graph: GraphArrays, counting: _Counting, account: int) -> None:
    """Count the patterns that begin and end with one account, which is a neighbour of both s and t."""
    (ahead, behind), paths, row = counting.near, counting.paths, row_of(graph, account, IN)
    two_way = _two_way_neighbours(graph, counting, account)
    paths[4] -= two_way  # aba
    if counting.max_hops == 4:
        return
    begin_at(ahead, account)
    extend(graph, ahead, OUT, 1, counting.ends)
    extend(graph, ahead, OUT, 2, counting.ends)
    for i in range(len(row)):
        paths[5] -= ahead.counts[2, row[i].neighbour]  # abca
    if counting.max_hops == 5:
        return
    extend(graph, behind, IN, 2, counting.ends)
    for i in range(behind.sizes[2]):
        paths[6] -= ahead.counts[2, behind.reached[2, i]] * behind.counts[2, behind.reached[2, i]]  # abcda
    for i in range(len(row)):
        if ahead.counts[1, row[i].neighbour]:
            paths[6] += _two_way_neighbours(graph, counting, row[i].neighbour)  # abcba
    paths[6] += 2 * two_way * two_way - 2 * two_way  # abaca, ababa


@kernel
def _take_out_repeats(graph: GraphArrays, counting: _Counting, side: int, done: int) -> int:
    """Go on through the neighbours of s (OUT) or of t (IN) for a while, and return how many are done."""
    own, beyond, edges = counting.far[side], counting.far[1 - side].counts, 0
    while done < own.sizes[1] and edges < _SLICE_EDGES:
        account, done = own.reached[1, done], done + 1
        if counting.max_hops > 4:
            _returns_to_one_end(graph, counting, side, account)
            edges += cost_of_extending(graph, counting.near[side], side, 2)
        if side == OUT and counting.max_hops == MOST_HOPS and beyond[2, account]:
            _repeats_both_ends(graph, counting, account)
        if side == OUT and beyond[1, account]:
            _closes_at(graph, counting, account)
    return done
