"""The graph as one transaction saw it on arrival, although its whole batch is stored by now.

This is what makes the searches of a batch independent of each other, and of the batch size.
"""

from typing import NamedTuple

from graphstore.jit import inline
from graphstore.layout import END, GraphArrays
from graphstore.memory import Record
from graphstore.rows import seek_arrival, seek_time


class View(NamedTuple):
    """The edges that came before `arrival` and whose time is from `earliest_us` to `latest_us`."""

    earliest_us: int
    latest_us: int
    arrival: int
    doubtful_us: int  # From this time on, a span can hold later arrivals. END if it cannot


@inline
def view_of(graph: GraphArrays, arrival: Record, earliest_us: int, latest_us: int) -> View:
    """The view of one ARRIVAL, limited to a range of times."""
    latest_us = min(latest_us, arrival.stream_time_us)
    doubtful_us = arrival.overtaken_us if arrival.overtaken_us < latest_us else END
    return View(earliest_us, latest_us, graph.edges[arrival.edge].arrival, doubtful_us)


@inline
def sees(graph: GraphArrays, view: View, entry: Record) -> bool:
    """Whether an entry of a span belongs to the view. In a batch in time order, all do."""
    return bool(entry.time_us < view.doubtful_us or graph.edges[entry.edge].arrival < view.arrival)


@inline
def span(graph: GraphArrays, view: View, row: Record) -> tuple[int, int, int]:
    """The start and stop of the heap cells that hold the view's part of a row, and how many it sees."""
    cells = graph.heap.cells
    start = seek_time(cells, int(row.start), int(row.stop), view.earliest_us)
    stop = seek_arrival(cells, graph.edges, start, int(row.stop), view.latest_us, view.arrival)
    seen = stop - start
    if view.doubtful_us != END:
        for position in range(seek_time(cells, start, stop, view.doubtful_us), stop):
            seen -= not sees(graph, view, cells[position])
    return start, stop, seen
