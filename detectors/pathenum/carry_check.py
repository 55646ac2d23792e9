"""A check before the distance searches: can money have come round to the new transaction at all?

Under `carry`, few payments can precede a given one, because their amounts have to fit. So following payments
backwards from the new one soon ends, whereas the distance searches would cross every hub that is in reach.
The check only rules searches out. If it finds a way round, or gives up, the full search decides.
"""

from detectors.filtering.exact import admits, follows
from detectors.filtering.query import Query, least_time_step
from detectors.rules.layout import NONE
from detectors.rules.rule import Order
from graphstore.layout import IN, OUT, GraphArrays
from graphstore.rows import seek_time
from graphstore.runtime.jit import inline, signed, step
from graphstore.runtime.memory import Array, Record
from graphstore.view import sees, span

_MOST_SCANNED, _MOST_FOLLOWED = 1 << 18, 1 << 12
"""Past this many edges the check gives up. It visits transactions, so parallel ones multiply its work."""


@inline
def _comes_last(graph: GraphArrays, query: Query) -> bool:
    """Return whether every cycle's reading order ends with the new transaction, so that `carry` does too."""
    if query.out_of_order_view:
        return False
    tied = False
    if query.rule.order == Order.FORWARD:
        start, stop, _seen = span(graph, query.visible, graph.accounts[query.start].rows[OUT])
        for cell in range(seek_time(graph.heap.cells, start, stop, query.time_us), stop):
            entry = graph.heap.cells[cell]
            tied |= sees(graph, query.visible, entry) and admits(query, entry.edge)
    return not tied


@inline
def _open_row(graph: GraphArrays, query: Query, frame: Record, account: int, edge: int, time_us: int) -> None:
    """Point `frame` at the payments into `account` that can precede `edge`, whose time is `time_us`."""
    frame.start, frame.stop, _seen = span(graph, query.visible, graph.accounts[account].rows[IN])
    if query.rule.order != Order.ANY:
        frame.stop = seek_time(
            graph.heap.cells, frame.start, frame.stop, time_us - least_time_step(query) + 1
        )
    frame.edge, frame.account = edge, account


@inline
def _is_on_path(stack: Array, depth: int, account: int) -> bool:
    found = False
    for i in range(depth + 1):
        found |= stack[i].account == account
    return found


@step
def may_close_a_cycle(graph: GraphArrays, query: Query, stack: Array) -> bool:
    """Return False only if `carry` and the time order leave no cycle. `stack` is scratch memory.

    This is a depth-first search from the goal. Its work is not charged to the budget, but is limited by it.
    Only edges that the rule admits count, so a shard gives up exactly where the whole graph would.
    """
    if query.rule.carry == NONE or not _comes_last(graph, query):
        return True
    _open_row(graph, query, stack[0], query.goal, query.edge, query.time_us)
    depth, to_scan, to_follow = 0, min(_MOST_SCANNED, query.rule.budget), _MOST_FOLLOWED
    while depth >= 0:
        frame = stack[depth]
        if frame.start == frame.stop:
            depth -= 1
            continue
        frame.stop -= 1
        entry = graph.heap.cells[frame.stop]
        if not (sees(graph, query.visible, entry) and admits(query, entry.edge)):
            continue
        to_scan -= 1
        if to_scan < 0 or to_follow < 0:
            return True
        payer = signed(entry.neighbour)
        if payer == query.start:
            if depth + 2 >= query.rule.min_hops and follows(query, entry.edge, frame.edge):
                return True
            continue
        fits = depth + 1 < query.max_length and follows(query, entry.edge, frame.edge)
        if fits and not _is_on_path(stack, depth, payer):
            depth, to_follow = depth + 1, to_follow - 1
            _open_row(graph, query, stack[depth], payer, entry.edge, entry.time_us)
    return False
