"""The graph as one transaction saw it on arrival, although its whole batch is stored by now.

This is what makes the searches of a batch independent of each other, and of the batch size.
"""

from typing import NamedTuple

from graphstore.layout import END, GraphArrays
from graphstore.rows import seek_arrival, seek_time
from graphstore.runtime.jit import inline
from graphstore.runtime.memory import Record


class View(NamedTuple):
    """The edges that came before `arrival` and whose time is from `earliest_us` to `latest_us`."""

    earliest_us: int
    latest_us: int
    arrival: int
    check_arrival_from_us: int  # From this time on, a span can hold later arrivals. END if it cannot


@inline
def view_of(graph: GraphArrays, arrival: Record, earliest_us: int, latest_us: int) -> View:
    """Return a view of the edges that arrived before `arrival` and lie in a range of times."""
    earliest_us = max(earliest_us, graph.window[0].floor_us)  # A window that was lengthened is still filling.
    latest_us = min(latest_us, arrival.stream_time_us)
    check_arrival_from_us = arrival.earliest_later_us if arrival.earliest_later_us < latest_us else END
    return View(earliest_us, latest_us, graph.edges[arrival.edge].arrival, check_arrival_from_us)


@inline
def narrowed(view: View, earliest_us: int, latest_us: int) -> View:
    """Return the part of a view that lies in a range of times."""
    earliest_us, latest_us = max(view.earliest_us, earliest_us), min(view.latest_us, latest_us)
    return View(earliest_us, latest_us, view.arrival, view.check_arrival_from_us)


@inline
def without_own_edge(view: View, time_us: int) -> View:
    """Return a view that does not see its own transaction, which has this time, even if that came late.

    A search for cycles does without this, since it never reads the two rows that hold that edge.
    """
    check_arrival_from_us = min(view.check_arrival_from_us, time_us if time_us < view.latest_us else END)
    return View(view.earliest_us, view.latest_us, view.arrival, check_arrival_from_us)


@inline
def sees(graph: GraphArrays, view: View, entry: Record) -> bool:
    """Return whether an entry of a span arrived before the view's transaction."""
    return bool(entry.time_us < view.check_arrival_from_us or graph.edges[entry.edge].arrival < view.arrival)


@inline
def cells_in(graph: GraphArrays, view: View, row: Record) -> tuple[int, int]:
    """Return the range of heap cells that has the view's part of a row. It may have later arrivals too."""
    start = seek_time(graph.heap.cells, int(row.start), int(row.stop), view.earliest_us)
    return start, seek_arrival(
        graph.heap.cells, graph.edges, start, int(row.stop), view.latest_us, view.arrival
    )


@inline
def span(graph: GraphArrays, view: View, row: Record) -> tuple[int, int, int]:
    """Return the range of `cells_in`, and how many of its cells the view sees."""
    cells, (start, stop) = graph.heap.cells, cells_in(graph, view, row)
    seen = stop - start
    if view.check_arrival_from_us != END:
        for position in range(seek_time(cells, start, stop, view.check_arrival_from_us), stop):
            seen -= not sees(graph, view, cells[position])
    return start, stop, seen
