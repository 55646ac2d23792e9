"""The first pass of the search for fans: a glance at a centre's latest payments, straight from the store.

That settles most centres. A short row is read whole, and at a hub the latest dozen payments usually prove
that there are enough accounts and enough money. It only reads, so all threads take part. What is left open,
or has to be listed, goes to the second pass, which uses the fan index. A glance costs no steps.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from detectors.fan_index.layout import TOTAL, FanArrays
from detectors.fan_index.trees import add_edge, folds_of, reset_totals
from detectors.filtering.exact import admits
from detectors.filtering.query import Query, add_matches
from detectors.pathenum.findings import Findings
from detectors.rules.rule import MAX_ACCUMULATORS, Fold, Order
from detectors.shapes import batches
from detectors.shapes.fan_bounds import MAYBE, NO, YES, has_side, judge_folds, judge_range
from detectors.shapes.groups import is_to_be_listed
from detectors.shapes.interface import Work
from graphstore.layout import END, IN, OUT, GraphArrays
from graphstore.rows import seek_time
from graphstore.runtime import bit_set
from graphstore.runtime.intrinsics import prefetch
from graphstore.runtime.jit import inline, kernel, signed, step
from graphstore.runtime.memory import Array, Record, lazy_zeros, record_type
from graphstore.view import cells_in, sees

PART = record_type(start=np.int64, unread=np.int64, stop=np.int64, accounts=np.int64)
"""The heap cells of one side of the centre. Those from `unread` on are read, and have so many accounts."""

LONG_ROW = 1 << 16
"""From this length on a row gets a tree and keeps it, so that no later listing has to wait for a larger."""

_FIRST_CELLS, _BESIDE_A_TREE, _CELLS_PER_LINE = 16, 32, 4


class Glance(NamedTuple):
    most_cells: int  # of each row
    parts: Array  # PART[2]
    counted: Array  # for each side, a bit set of accounts. They are empty between glances
    least: Array  # these two are as in `fan_bounds`
    most: Array


Memory: TypeAlias = tuple[FanArrays, Glance]


def new_glance(graph: GraphArrays, most_cells: int) -> Glance:
    least, most = (lazy_zeros((3, MAX_ACCUMULATORS + 1), TOTAL) for _ in range(2))
    counted = lazy_zeros((2, len(graph.accounts) // 64 + 1), np.int64)
    return Glance(most_cells, lazy_zeros(2, PART), counted, least, most)


@inline
def _is_member(graph: GraphArrays, query: Query, entry: Record) -> bool:
    return admits(query, entry.edge) and sees(graph, query.visible, entry)


@inline
def _keep_order(graph: GraphArrays, query: Query, glance: Glance, own: int) -> int:
    """Narrow a gather-scatter's payments out to those that follow one in. Return YES if that is done."""
    cells, into, out, step_us = (
        graph.heap.cells,
        glance.parts[IN],
        glance.parts[OUT],
        query.rule.least_step_us,
    )
    if own == IN:  # The latest member has to be a payment out, which must then be tied with the new one.
        is_tied = out.start < out.stop and cells[out.stop - 1].time_us == query.time_us
        if step_us or not is_tied:
            return NO
        if not _is_member(graph, query, cells[out.stop - 1]):
            return MAYBE
    if step_us and into.start < into.stop and cells[into.stop - 1].time_us == query.time_us:
        return MAYBE  # The index spends steps on such ties, and those must not depend on the method.
    stop = min(into.stop, into.start + glance.most_cells)
    while into.start < stop and not _is_member(graph, query, cells[into.start]):
        into.start += 1
    if into.start == stop and stop < into.stop:
        return MAYBE
    first_in_us = cells[into.start].time_us if into.start < stop else query.time_us if own == IN else END
    out.start = seek_time(cells, out.start, out.stop, first_in_us + step_us)
    return YES


@inline
def _read_on(graph: GraphArrays, query: Query, glance: Glance, side: int, cells: int) -> None:
    """Count and fold the members among the next so many cells of one side, going back in time."""
    part, counted, folds = glance.parts[side], glance.counted[side], folds_of(query.rule, query.filters)
    numbers, flags = query.filters.numbers, query.filters.flags
    unread = range(max(part.start, part.unread - cells), part.unread)
    part.unread = unread.start
    for cell in unread:
        prefetch(flags, graph.heap.cells[cell].edge * flags.shape[1])
        prefetch(numbers, graph.heap.cells[cell].edge * numbers.shape[1])
    for cell in unread:
        entry = graph.heap.cells[cell]
        if _is_member(graph, query, entry):
            part.accounts += not bit_set.has(counted, entry.neighbour)
            bit_set.add(counted, entry.neighbour)
            add_edge(folds, glance.least[side], numbers, entry.edge)


@inline
def _judge_side(query: Query, glance: Glance, side: int) -> int:
    """Judge the number of accounts on one side, and widen its totals by what the unread cells may hold."""
    rule, part, folds = query.rule, glance.parts[side], folds_of(query.rule, query.filters)
    unread = part.unread - part.start
    for i in range(len(folds)):
        glance.most[side, i] = glance.least[side, i]
        if unread:
            most = glance.most[side, i]
            most.value, most.present = -np.inf if folds[i].kind == Fold.MIN else np.inf, most.present + unread
            most.negatives = query.filters.has_negatives[folds[i].column]
    return judge_range(
        part.accounts, part.accounts + unread, rule.min_accounts[side], rule.max_accounts[side]
    )


@inline
def _read_and_judge(graph: GraphArrays, query: Query, glance: Glance, own: int, most_cells: int) -> int:
    """Read both rows in portions that double, until there is a verdict or `most_cells` have been read."""
    rule, folds = query.rule, folds_of(query.rule, query.filters)
    for side in range(2):
        reset_totals(folds, glance.least[side])
    add_edge(folds, glance.least[own], query.filters.numbers, query.edge)
    neighbour = query.start if own == OUT else query.goal
    bit_set.add(glance.counted[own], neighbour)
    glance.parts[own].accounts, verdict, read = 1, MAYBE, 0
    while verdict == MAYBE and read < most_cells:
        portion, verdict, unread = min(max(read, _FIRST_CELLS), most_cells - read), YES, 0
        for side in range(2):
            if has_side(rule, side):
                _read_on(graph, query, glance, side, portion)
                verdict = min(verdict, _judge_side(query, glance, side))
                unread += glance.parts[side].unread - glance.parts[side].start
        if verdict != NO:
            verdict = min(verdict, judge_folds(query, glance.least, glance.most))
        read = read + portion if unread else most_cells
    bit_set.discard(glance.counted[own], neighbour)
    for side in range(2):
        for cell in range(glance.parts[side].unread, glance.parts[side].stop):
            bit_set.discard(glance.counted[side], graph.heap.cells[cell].neighbour)
    return verdict


@inline
def _is_too_short(graph: GraphArrays, query: Query, centre: int, own: int) -> bool:
    for side in range(2):
        row = graph.accounts[centre].rows[side]
        payments = signed(row.stop) - signed(row.start) + (side == own)
        if has_side(query.rule, side) and payments < query.rule.min_accounts[side]:
            return True
    return False


@inline
def _find_parts(graph: GraphArrays, query: Query, memory: Memory, centre: int) -> int:
    """Find the cells in view on each side, and return how many of each are worth reading.

    Few are worth it if the fan index has this centre's trees already. None is if the row is long, and the
    second pass will build its tree anyway.
    """
    (index, glance), rule, longest = memory, query.rule, 0
    for side in range(2):
        part, row = glance.parts[side], graph.accounts[centre].rows[side]
        part.start, part.stop = cells_in(graph, query.visible, row) if has_side(rule, side) else (0, 0)
        part.unread, part.accounts, length = part.stop, 0, part.stop - part.start
        if (
            length > _BESIDE_A_TREE
            and not index.trees[centre * len(index.tracks) + rule.tracks[side]].is_built
        ):
            longest = max(longest, length)
    return 0 if longest >= LONG_ROW else min(glance.most_cells, max(longest, _BESIDE_A_TREE))


@step
def _glance(graph: GraphArrays, query: Query, memory: Memory, own: int, centre: int) -> int:
    """Return the verdict on a centre that has the new transaction on the side `own`."""
    if query.out_of_order_view:
        return MAYBE
    most_cells = _find_parts(graph, query, memory, centre)
    is_ordered = has_side(query.rule, 1 - own) and query.rule.order != Order.ANY
    verdict = _keep_order(graph, query, memory[1], own) if is_ordered else YES
    return _read_and_judge(graph, query, memory[1], own, most_cells) if verdict == YES else verdict


@inline
def _prefetch(graph: GraphArrays, work: Work, position: int) -> None:
    """Begin to fetch what the next glances read: edges, then accounts, then rows, and then values."""
    if position + 6 >= len(work.arrivals):
        return
    cells, flags, numbers = graph.heap.cells, work.filters.flags, work.filters.numbers
    prefetch(graph.edges, work.arrivals[position + 6].edge)
    for side in range(2):
        prefetch(graph.accounts, _end_of(graph.edges[work.arrivals[position + 4].edge], side))
        row = graph.accounts[_end_of(graph.edges[work.arrivals[position + 2].edge], side)].rows[side]
        for cell in range(max(signed(row.start), signed(row.stop) - _FIRST_CELLS), row.stop, _CELLS_PER_LINE):
            prefetch(cells, cell)
        prefetch(cells, row.start)
        row = graph.accounts[_end_of(graph.edges[work.arrivals[position + 1].edge], side)].rows[side]
        for cell in range(max(signed(row.start), signed(row.stop) - _FIRST_CELLS), row.stop):
            prefetch(flags, cells[cell].edge * flags.shape[1])
            prefetch(numbers, cells[cell].edge * numbers.shape[1])


@inline
def _end_of(edge: Record, side: int) -> int:
    return signed(edge.source if side == OUT else edge.target)


@inline
def _glance_at_transaction(
    graph: GraphArrays, work: Work, position: int, memory: Memory, findings: Findings
) -> None:
    _prefetch(graph, work, position)
    for number in range(len(work.rules)):
        query = batches.begin_query(graph, work, position, work.rules[number], findings)
        verdicts, is_settled = work.verdicts[position, number], True
        for own in range(2 if admits(query, query.edge) else 0):
            centre = query.goal if own == OUT else query.start, signed(0)
            if has_side(query.rule, own) and not _is_too_short(graph, query, centre[0], own):
                verdicts[own] = _glance(graph, query, memory, own, centre[0])
            if verdicts[own] == YES and not is_to_be_listed(graph, work, query, centre, findings):
                add_matches(query.tally, 1)
            elif verdicts[own] != NO:
                is_settled = False
        if is_settled:
            verdicts[OUT] = verdicts[IN] = NO
            batches.report(query, position, findings)


@kernel
def glance_at_fans(graph: GraphArrays, work: Work, resume: int, memory: Memory, findings: Findings) -> int:
    """Report the searches that a glance settles, and leave the verdicts of the others in `work.verdicts`."""
    return batches.search_batch(graph, work, resume, memory, findings, _glance_at_transaction)
