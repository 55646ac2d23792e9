"""PathEnum's two estimates of the work, for the optimizer. They use floating point, so cannot overflow."""

from detectors.pathenum.index import arcs_within
from detectors.pathenum.scratch import GOAL, START, Estimates, Index
from graphstore.layout import IN, OUT
from graphstore.runtime.jit import inline, signed, step

_NODES, _ARCS = 0, 1


@inline
def _count_by_distance(index: Index, estimates: Estimates) -> None:
    state, histogram = index.state[0], estimates.histogram
    state.histogram_ready = True
    for from_start in range(state.max_length + 1):
        for to_goal in range(state.max_length + 1):
            histogram[_NODES, from_start, to_goal] = histogram[_ARCS, from_start, to_goal] = 0
    for i in range(1, state.nodes[OUT]):
        node = index.nodes[index.queue[OUT, i]]
        from_start, start = min(node.to_end[IN], state.max_length), signed(node.rows[OUT].start)
        histogram[_NODES, from_start, node.to_end[OUT]] += 1
        while start < node.rows[OUT].stop:
            to_goal = index.arcs[OUT, start].to_end
            stop = arcs_within(index, OUT, node, to_goal)
            histogram[_ARCS, from_start, to_goal] += stop - start
            start = stop


@step
def quick_estimate(index: Index, estimates: Estimates, length: int) -> float:
    """Estimate the size of the search tree from the mean number of arcs at each level, in O(length^3)."""
    if not index.state[0].histogram_ready:
        _count_by_distance(index, estimates)
    partial_paths, total = 1.0, 0.0
    for level in range(length):
        nodes = arcs = 0
        for from_start in range(min(level, 1), level + 1):
            for to_goal in range(length - level):
                nodes += estimates.histogram[_NODES, from_start, to_goal + 1]
                arcs += estimates.histogram[_ARCS, from_start, to_goal]
        partial_paths *= arcs / max(nodes, 1)
        total += partial_paths
    return total


@step
def count_walks(index: Index, estimates: Estimates) -> int:
    """Count the walks of each length from each node to each end (the paper's Algorithm 5).

    It costs one step for each arc of the index and each length, and returns the steps taken.
    """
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
    """Count a join's left halves, right halves, and passes over left halves, if it cuts at `cut`."""
    left = right = passes = 0.0
    for i in range(index.state[0].nodes[OUT]):
        number = index.queue[OUT, i]
        if index.nodes[number].to_end[OUT] > length - cut:
            break
        before, after = estimates.walks[IN, number, cut], estimates.walks[OUT, number, length - cut]
        if before and after:
            left, right, passes = left + before, right + after, passes + before * (1 + after // chunk)
    return left, right, passes
