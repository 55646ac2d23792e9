"""Keeping the pair index in step with the store."""

from detectors.pair_index.layout import PairArrays
from detectors.pair_index.lookups import amount_class, find_pair, may_be_a_pair, pair_code, sketch_place
from graphstore.layout import IN, OUT, GraphArrays
from graphstore.runtime.hash_table import claim_number, prefetch_bucket, release_number
from graphstore.runtime.intrinsics import prefetch
from graphstore.runtime.jit import inline, kernel, signed, step
from graphstore.runtime.memory import Array

_SATURATED = 255
_LEAD = 8


@inline
def _count_in_sketch(index: PairArrays, code: int, change: int) -> None:
    place = sketch_place(index, code)
    index.sketch[place] += 0 if index.sketch[place] == _SATURATED else change


@inline
def _open_pair(index: PairArrays, source: int, target: int) -> int:
    code = pair_code(index, source, target)
    number = claim_number(index.table, code)
    _count_in_sketch(index, code, 1)
    pair = index.pairs[number]
    pair.ends[OUT], pair.ends[IN], pair.latest, pair.first_of_batch = source, target, 0, 0
    for side in range(2):
        account = signed(pair.ends[side])
        first = signed(index.first_pairs[account, side])
        pair.next[side], pair.previous[side] = first, 0
        index.pairs[first].previous[side] = index.first_pairs[account, side] = number
    return number


@inline
def _drop_pair(index: PairArrays, number: int) -> None:
    pair = index.pairs[number]
    for side in range(2):
        index.pairs[pair.next[side]].previous[side] = pair.previous[side]
        if pair.previous[side]:
            index.pairs[pair.previous[side]].next[side] = pair.next[side]
        else:
            index.first_pairs[signed(pair.ends[side]), side] = pair.next[side]
    _count_in_sketch(index, pair_code(index, pair.ends[OUT], pair.ends[IN]), -1)
    release_number(index.table, number)
    pair.latest = 0


@step
def _forget(index: PairArrays, edge: int, is_taken_back: bool) -> None:
    """Take an edge out. If it has expired, so have all of its pair's that arrived before it."""
    parallel = index.parallels[edge]
    number, parallel.pair = signed(parallel.pair), 0
    if number and index.pairs[number].latest == edge:
        if is_taken_back and parallel.earlier and index.parallels[parallel.earlier].pair == number:
            index.pairs[number].latest = parallel.earlier
        else:
            _drop_pair(index, number)


@kernel
def add_edges(graph: GraphArrays, index: PairArrays, edges: Array, wanted: Array) -> None:
    """Index those of a batch's new edges that are `wanted`, in place of the edges that had their numbers."""
    for i in range(len(edges)):
        if i + _LEAD < len(edges):
            prefetch(index.pairs, index.parallels[edges[i + _LEAD]].pair)
        _forget(index, edges[i], False)
    for i in range(len(edges)):
        if i + _LEAD < len(edges) and wanted[i + _LEAD]:
            ahead = graph.edges[edges[i + _LEAD]]
            code = pair_code(index, ahead.source, ahead.target)
            prefetch_bucket(index.table, code)
            prefetch(index.sketch, sketch_place(index, code))
        index.amount_classes[edges[i]] = amount_class(graph.edges[edges[i]].amount)
        if wanted[i]:
            edge = graph.edges[edges[i]]
            is_known = may_be_a_pair(index, pair_code(index, edge.source, edge.target))
            number = find_pair(index, edge.source, edge.target) if is_known else 0
            number = number or _open_pair(index, edge.source, edge.target)
            pair, parallel = index.pairs[number], index.parallels[edges[i]]
            if pair.latest == 0 or graph.edges[pair.latest].arrival < graph.edges[edges[0]].arrival:
                pair.first_of_batch = edges[i]
            parallel.pair, parallel.earlier, pair.latest = number, pair.latest, edges[i]


@kernel
def take_back_edges(index: PairArrays, edges: Array) -> None:
    """Undo `add_edges` for the latest batch."""
    for i in range(len(edges) - 1, -1, -1):
        _forget(index, edges[i], True)


@kernel
def draw_sketch(index: PairArrays) -> None:
    """Count every pair in a sketch that is all 0."""
    for number in range(1, index.table.state[0].highest + 1):
        pair = index.pairs[number]
        if pair.latest:
            _count_in_sketch(index, pair_code(index, pair.ends[OUT], pair.ends[IN]), 1)
