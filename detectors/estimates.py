"""PathEnum's two estimators. Both work in floating point, so neither can overflow."""

from detectors.index import arcs_within
from detectors.scratch import GOAL, START, Estimates, Index
from graphstore.jit import inline, signed, step
from graphstore.layout import IN, OUT

_NODES, _ARCS = 0, 1


@inline
def _take_census(index: Index, estimates: Estimates) -> None:
    state, census = index.state[0], estimates.census
    state.surveyed = True
    for from_start in range(state.max_length + 1):
        for to_goal in range(state.max_length + 1):
            census[_NODES, from_start, to_goal] = census[_ARCS, from_start, to_goal] = 0
    for i in range(1, state.nodes[OUT]):
        node = index.nodes[index.queue[OUT, i]]
        from_start, start = min(node.to_end[IN], state.max_length), signed(node.rows[OUT].start)
        census[_NODES, from_start, node.to_end[OUT]] += 1
        while start < node.rows[OUT].stop:
            to_goal = index.arcs[OUT, start].to_end
            stop = arcs_within(index, OUT, node, to_goal)
            census[_ARCS, from_start, to_goal] += stop - start
            start = stop


@step
def quick_estimate(index: Index, estimates: Estimates, length: int) -> float:
    """The size of the search tree, were every node at a level to have that level's mean number of arcs."""
    if not index.state[0].surveyed:
        _take_census(index, estimates)
    partial_paths, total = 1.0, 0.0
    for level in range(length):
        nodes = arcs = 0
        for from_start in range(min(level, 1), level + 1):
            for to_goal in range(length - level):
                nodes += estimates.census[_NODES, from_start, to_goal + 1]
                arcs += estimates.census[_ARCS, from_start, to_goal]
        partial_paths *= arcs / max(nodes, 1)
        total += partial_paths
    return total


@step
def count_walks(index: Index, estimates: Estimates) -> int:
    """Count the walks of each length from each node to each end (Algorithm 5). Returns the steps taken."""
    state, walks = index.state[0], estimates.walks
    state.counted = True
    for i in range(state.nodes[OUT]):
        for hops in range(state.max_length + 1):
            walks[OUT, index.queue[OUT, i], hops] = walks[IN, index.queue[OUT, i], hops] = 0
    walks[OUT, GOAL, 0] = walks[IN, START, 0] = 1
    steps = 0
    for hops in range(1, state.max_length + 1):
        for i in range(1, state.nodes[OUT]):
            number = index.queue[OUT, i]
            node = index.nodes[number]
            first = signed(node.rows[OUT].start)
            if node.to_end[OUT] <= hops <= state.max_length - node.to_end[IN]:
                total, stop = 0.0, arcs_within(index, OUT, node, hops - 1)
                for j in range(first, stop):
                    total += walks[OUT, index.arcs[OUT, j].head, hops - 1]
                walks[OUT, number, hops], steps = total, steps + stop - first
            arrived = walks[IN, number, hops - 1]
            if arrived:
                stop = arcs_within(index, OUT, node, state.max_length - hops)
                for j in range(first, stop):
                    walks[IN, index.arcs[OUT, j].head, hops] += arrived
                steps += stop - first
    return steps


@inline
def halves_at(
    index: Index, estimates: Estimates, length: int, cut: int, chunk: int
) -> tuple[float, float, float]:
    """Of the walks of `length` edges: their distinct first `cut` edges, their distinct rests, and how many
    times a join would go through a left half."""
    left = right = passes = 0.0
    for i in range(index.state[0].nodes[OUT]):
        number = index.queue[OUT, i]
        if index.nodes[number].to_end[OUT] > length - cut:
            break
        before, after = estimates.walks[IN, number, cut], estimates.walks[OUT, number, length - cut]
        if before and after:
            left, right, passes = left + before, right + after, passes + before * (1 + after // chunk)
    return left, right, passes
