"""Reading the store's rows for a query, at a cost in steps that is the same in a shard as in the whole graph.

A shard lacks the edges with other values under `same`. So those cost no steps, and decide no plan.
"""

from detectors.filtering.exact import admits, key_of
from detectors.filtering.query import Query, spend
from detectors.rules.layout import NONE
from graphstore.layout import GraphArrays
from graphstore.runtime.jit import inline, step
from graphstore.runtime.memory import Record
from graphstore.view import narrowed, sees, span


@step
def cells_of(
    graph: GraphArrays, query: Query, account: int, direction: int, earliest_us: int, latest_us: int
) -> tuple[int, int, int]:
    """Return the heap cells of a row that are in view and in a range of times, as `span` does."""
    view = narrowed(query.visible, earliest_us, latest_us)
    return span(graph, view, graph.accounts[account].rows[direction])


@inline
def _is_own(graph: GraphArrays, query: Query, entry: Record) -> bool:
    key = key_of(query.rule, query.filters, query.edge)
    return sees(graph, query.visible, entry) and key_of(query.rule, query.filters, entry.edge) == key


@inline
def takes(graph: GraphArrays, query: Query, entry: Record) -> bool:
    """Spend a step on an entry of a row, and return whether the query sees it and its rule admits it."""
    return _is_own(graph, query, entry) and spend(query.tally, 1) and admits(query, entry.edge)


@step
def cost_of_row(graph: GraphArrays, query: Query, account: int, direction: int, most: int) -> int:
    """Return how many steps it would take to scan a row, or `most` if that is less."""
    view = query.visible
    start, stop, seen = cells_of(graph, query, account, direction, view.earliest_us, view.latest_us)
    if query.rule.same == NONE:
        return min(seen, most)
    cost = 0
    while start < stop and cost < most:
        cost += _is_own(graph, query, graph.heap.cells[start])
        start += 1
    return cost
