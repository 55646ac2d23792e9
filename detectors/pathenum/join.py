"""The join of half paths (PathEnum's Algorithm 6), in bounded memory.

It takes one middle node at a time, and a chunk of that node's right halves at a time. For each node, the
chunk has one bit for each half that passes through it. The right halves that a left half cannot be joined
with are then the union of a few rows of bits, and the others can be counted without being visited.
"""

import numpy as np

from detectors.filtering.query import Query, add_cycles
from detectors.pathenum.blocks import close_rows, put_row, row_stride, trace_row, writes_rows
from detectors.pathenum.combinations import count_cycles, only_counting
from detectors.pathenum.findings import Findings
from detectors.pathenum.scratch import GOAL, LANES, Chunk, Scratch
from detectors.pathenum.walk import begin_walk, is_over, next_path, trace_route
from graphstore.layout import IN, OUT
from graphstore.runtime.intrinsics import count_bits
from graphstore.runtime.jit import inline, signed, step
from graphstore.runtime.memory import Array, Record


@inline
def empty_chunk(chunk: Chunk, plan: Record) -> None:
    for slot in range(1, plan.slots + 1):
        chunk.slot_of[chunk.nodes[slot]] = 0
        for word in range((plan.halves + 63) >> 6):
            chunk.holders[slot, word] = 0
    plan.halves = plan.slots = 0


@inline
def _add_half(query: Query, scratch: Scratch, findings: Findings) -> None:
    walker, chunk, plan = scratch.walker, scratch.chunk, scratch.walker.plan[0]
    half = plan.halves
    plan.halves += 1
    for depth in range(1, walker.walks[OUT].depth + 1):
        node = walker.frames[OUT, depth].node
        if chunk.slot_of[node] == 0:
            plan.slots += 1
            chunk.slot_of[node], chunk.nodes[plan.slots] = plan.slots, node
        chunk.holders[chunk.slot_of[node], half >> 6] |= np.uint64(1) << np.uint64(half & 63)
    if writes_rows(findings):
        at = half * row_stride(plan.length + 1)
        trace_row(scratch, OUT, chunk.rows, at)
        chunk.rows[at + plan.length] = query.goal - 1
    elif not only_counting(query):
        trace_route(scratch, OUT, chunk.routes[half])


@inline
def _mark_clashes(scratch: Scratch, words: int) -> int:
    """Mark the right halves that share an account with the left half, and return how many there are."""
    walker, chunk = scratch.walker, scratch.chunk
    for word in range(words):
        chunk.clashes[word] = 0
    for depth in range(1, walker.walks[IN].depth + 1):
        slot = chunk.slot_of[walker.frames[IN, depth].node]
        if slot:
            for word in range(words):
                chunk.clashes[word] |= chunk.holders[slot, word]
    clashes = 0
    for word in range(words):
        clashes += count_bits(chunk.clashes[word])
    return clashes


@inline
def _joins(chunk: Chunk, half: int) -> bool:
    return not chunk.clashes[half >> 6] >> np.uint64(half & 63) & np.uint64(1)


@inline
def _write_rows(scratch: Scratch, block: Array, at: int, width: int, stride: int) -> int:
    """Write a row for the left half with each right half that does not clash with it."""
    chunk, halves, start = scratch.chunk, scratch.walker.plan[0].halves, 0
    for word in range((halves + 63) >> 6):
        clashes, stop = signed(chunk.clashes[word]), -1
        while clashes or (stop < halves and halves <= (word + 1) << 6):
            stop = (word << 6) + count_bits(~clashes & (clashes - 1)) if clashes else halves
            for half in range(start, stop):
                put_row(block, at, stride, scratch.walker.row, chunk.rows, half * stride)
                at += width
            start, clashes = stop + 1, clashes & (clashes - 1)
    return at


@inline
def _join_left_half(query: Query, scratch: Scratch, findings: Findings) -> None:
    walker, chunk, route, plan = scratch.walker, scratch.chunk, scratch.choice.route, scratch.walker.plan[0]
    halves, width = plan.halves, plan.length + 1
    paths = halves - _mark_clashes(scratch, (halves + 63) >> 6)
    if writes_rows(findings):
        trace_row(scratch, IN, walker.row, 0)
        walker.row[0], at = query.start - 1, findings.written[0].numbers
        # The same call twice: with a constant stride, the inner loop is one vector operation.
        if width <= LANES:
            at = _write_rows(scratch, findings.block, at, width, LANES)
        else:
            at = _write_rows(scratch, findings.block, at, width, row_stride(width))
        close_rows(query, findings, at, paths)
    elif only_counting(query):
        add_cycles(query.tally, paths)
    else:
        trace_route(scratch, IN, route)
        for half in range(halves):
            if not _joins(chunk, half):
                continue
            if only_counting(query):
                add_cycles(query.tally, 1)
                continue
            query.tally.steps_left -= 1
            for hop in range(plan.cut, plan.length):
                route[hop] = chunk.routes[half, hop]
            count_cycles(query, scratch.index.entries, scratch.choice, plan.length, findings)


@inline
def _begin_next_middle(query: Query, scratch: Scratch) -> bool:
    index, plan = scratch.index, scratch.walker.plan[0]
    while plan.middle < index.state[0].nodes[IN]:
        number = index.queue[IN, plan.middle]
        node = index.nodes[number]
        plan.middle += plan.shares
        if node.to_end[IN] > plan.cut:
            break
        if number != GOAL and node.to_end[OUT] <= plan.length - plan.cut:
            begin_walk(query, scratch, OUT, number, plan.length - plan.cut)
            return True
    return False


@step
def join_halves(query: Query, scratch: Scratch, findings: Findings) -> bool:
    """Enumerate the paths of the plan's length by joining halves. Counting costs one step for each half.

    It returns False if the steps run out first, and can then be called again to go on.
    """
    walker, plan = scratch.walker, scratch.walker.plan[0]
    while True:
        if not is_over(walker, IN):
            while query.tally.steps_left > query.tally.reserve and next_path(
                query, scratch, IN, plan.cut - 1
            ):
                query.tally.steps_left -= 1
                _join_left_half(query, scratch, findings)
            if not is_over(walker, IN):
                return False
            empty_chunk(scratch.chunk, plan)
        if is_over(walker, OUT) and not _begin_next_middle(query, scratch):
            return True
        while plan.halves < plan.strategy.chunk and next_path(
            query, scratch, OUT, plan.length - plan.cut - 1
        ):
            _add_half(query, scratch, findings)
        if plan.halves < plan.strategy.chunk and not is_over(walker, OUT):
            return False
        if plan.halves:
            begin_walk(query, scratch, IN, walker.frames[OUT, 0].node, plan.cut)
