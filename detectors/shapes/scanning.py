"""Reading the store's rows for a query, at a cost in steps that is the same in a shard as in the whole graph.

A shard lacks the edges with other values under `same`. So those cost no steps, and decide no plan.
"""

from detectors.filtering.exact import key_of
from detectors.filtering.query import Query, spend
from detectors.rules.layout import NONE
from graphstore.layout import END, GraphArrays
from graphstore.rows import seek_time
from graphstore.runtime.intrinsics import prefetch
from graphstore.runtime.jit import inline, step
from graphstore.runtime.memory import Record
from graphstore.view import cells_in, narrowed, sees


@step
def cells_of(
    graph: GraphArrays, query: Query, account: int, direction: int, earliest_us: int, latest_us: int
) -> tuple[int, int]:
    """Return the heap cells of a row that are in view and in a range of times, as `cells_in` does."""
    view = narrowed(query.visible, earliest_us, latest_us)
    return cells_in(graph, view, graph.accounts[account].rows[direction])


@inline
def is_own(graph: GraphArrays, query: Query, entry: Record) -> bool:
    """Return whether the query sees an entry of a row, and it has the new transaction's `same` values."""
    key = key_of(query.rule, query.filters, query.edge)
    return sees(graph, query.visible, entry) and key_of(query.rule, query.filters, entry.edge) == key


@inline
def reads(graph: GraphArrays, query: Query, entry: Record) -> bool:
    """Spend a step on an entry of a row if the query sees it, and return whether that was so."""
    return is_own(graph, query, entry) and spend(query.tally, 1)


@step
def cost_of_row(graph: GraphArrays, query: Query, account: int, direction: int, most: int) -> int:
    """Return how many steps it would take to scan a row, or `most` if that is less."""
    return cost_of_cells(
        graph, query, cells_in(graph, query.visible, graph.accounts[account].rows[direction]), most
    )


@inline
def cost_of_cells(graph: GraphArrays, query: Query, row: tuple[int, int], most: int) -> int:
    """Do as `cost_of_row` does, for a part of a row that `cells_of` has given."""
    view, cells, cost, (start, stop) = query.visible, graph.heap.cells, 0, row
    if query.rule.same == NONE:  # Only from some time on can the row have later arrivals.
        sure = (
            stop
            if view.check_arrival_from_us == END
            else seek_time(cells, start, stop, view.check_arrival_from_us)
        )
        cost, start = min(sure - start, most), sure
    while start < stop and cost < most:
        cost += is_own(graph, query, cells[start])
        start += 1
    return cost


@inline
def prefetch_amount(query: Query, edge: int) -> None:
    prefetch(query.filters.numbers, edge * query.filters.numbers.shape[1] + query.rule.carry)
