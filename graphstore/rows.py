"""Adjacency rows: each account's edges in one direction, contiguous, by time and then by arrival."""

from graphstore.layout import GraphArrays
from graphstore.runtime.heap import BLOCK_SIZES, Heap, allocate, release, size_class
from graphstore.runtime.jit import expanded, inline, signed, step
from graphstore.runtime.memory import Array, Record

_MOST_MOVES = 16


@expanded
def row_of(graph: GraphArrays, account: int, direction: int) -> Array:
    """Return all the entries of a row, in place."""
    row = graph.accounts[account].rows[direction]
    return graph.heap.cells[row.start : row.stop]


@inline
def seek_time(entries: Array, start: int, stop: int, time_us: int) -> int:
    """Return the position of the first of `entries[start:stop]` at or after `time_us`, or `stop`."""
    if start == stop or entries[start].time_us >= time_us:
        return start
    while start < stop:
        middle = (start + stop) >> 1
        if entries[middle].time_us < time_us:
            start = middle + 1
        else:
            stop = middle
    return start


@inline
def _precedes(entry: Record, edges: Array, time_us: int, arrival: int) -> bool:
    if entry.time_us != time_us:
        return bool(entry.time_us < time_us)
    return bool(edges[entry.edge].arrival < arrival)


@inline
def seek_arrival(entries: Array, edges: Array, start: int, stop: int, time_us: int, arrival: int) -> int:
    """Like `seek_time`, but among entries at exactly `time_us` it skips those from before `arrival`."""
    if start == stop or _precedes(entries[stop - 1], edges, time_us, arrival):
        return stop
    reach = 2  # The place is most often near the end, so the search gallops back from there.
    while stop - reach > start and not _precedes(entries[stop - reach], edges, time_us, arrival):
        stop, reach = stop - reach, 4 * reach
    start = max(start, stop - reach)
    while start < stop:
        middle = (start + stop) >> 1
        if _precedes(entries[middle], edges, time_us, arrival):
            start = middle + 1
        else:
            stop = middle
    return start


@step
def sort_entries(entries: Array, edges: Array, start: int, stop: int) -> None:
    """Sort `entries[start:stop]` by time and then by arrival, in place. This is Shell's sort."""
    rising = True
    for position in range(start + 1, stop):
        rising &= entries[position - 1].time_us < entries[position].time_us
    gap = 0 if rising else stop - start
    while gap > 1:
        gap = max(1, gap * 4 // 9)
        for position in range(start + gap, stop):
            moved = entries[position]
            time_us, neighbour, edge = moved.time_us, moved.neighbour, moved.edge
            at, arrival = position, edges[edge].arrival
            while at - gap >= start and not _precedes(entries[at - gap], edges, time_us, arrival):
                entries[at] = entries[at - gap]
                at -= gap
            entries[at].time_us, entries[at].neighbour, entries[at].edge = time_us, neighbour, edge


@inline
def roomy_capacity(length: int) -> int:
    """Return the block size for a row of `length` entries that is about to grow."""
    return int(BLOCK_SIZES[size_class(length + length // 4 + 1)])


@step
def _relocate(heap: Heap, row: Record) -> None:
    """Move a row to the front of a block that suits its length, which may be the block that it has."""
    length = row.stop - row.start
    capacity = roomy_capacity(length)
    block = row.block if capacity == row.capacity else allocate(heap, capacity)
    for i in range(length):
        heap.cells[block + i] = heap.cells[row.start + i]
    if row.block and row.block != block:
        release(heap, row.block, row.capacity)
    row.block, row.capacity, row.start, row.stop = block, capacity, block, block + length


@inline
def _free_if_empty(heap: Heap, row: Record) -> None:
    if row.block and row.start == row.stop:
        release(heap, row.block, row.capacity)
        row.block, row.capacity, row.start, row.stop = 0, 0, 0, 0


@step
def insert_entry(heap: Heap, row: Record, time_us: int, neighbour: int, edge: int) -> bool:
    """Add the newest arrival to a row, and return whether it is in its place.

    If that lies far back, it is only put at the end, and the caller has to `merge_tail`.
    """
    if row.stop == row.block + row.capacity:
        _relocate(heap, row)
    position = int(row.stop)
    in_place = position - row.start < _MOST_MOVES or heap.cells[position - _MOST_MOVES].time_us <= time_us
    while in_place and position > row.start and heap.cells[position - 1].time_us > time_us:
        heap.cells[position] = heap.cells[position - 1]
        position -= 1
    entry = heap.cells[position]
    entry.time_us, entry.neighbour, entry.edge = time_us, neighbour, edge
    row.stop += 1
    return bool(in_place)


@step
def merge_tail(graph: GraphArrays, row: Record, length: int, scratch: Array) -> None:
    """Sort a row that is in order up to `length`. No entry moves twice, however many belong before it."""
    cells, earlier, stop = graph.heap.cells, signed(row.start) + length, signed(row.stop)
    sort_entries(cells, graph.edges, earlier, stop)
    later = stop - earlier
    for i in range(later):
        scratch[i] = cells[earlier + i]
    while later:
        stop -= 1
        if earlier > row.start and cells[earlier - 1].time_us > scratch[later - 1].time_us:
            earlier -= 1
            cells[stop] = cells[earlier]
        else:
            later -= 1
            cells[stop] = scratch[later]


@step
def expire_entries(heap: Heap, row: Record, through_us: int) -> None:
    """Drop the entries whose time is at most `through_us`, by moving the row's head."""
    while row.start < row.stop and heap.cells[row.start].time_us <= through_us:
        row.start += 1
    _free_if_empty(heap, row)


@inline
def remove_entry(graph: GraphArrays, row: Record, edge: Record) -> None:
    """Take `edge` out of a row that holds it."""
    cells = graph.heap.cells
    position = seek_arrival(cells, graph.edges, row.start, row.stop, edge.time_us, edge.arrival)
    row.stop -= 1
    for i in range(position, row.stop):
        cells[i] = cells[i + 1]
    _free_if_empty(graph.heap, row)
