"""From one path of accounts to its cycles: choosing among the parallel transactions on each hop.

Every cycle has one *anchor*, the transaction that it ends with in reading order. That is the new one,
unless the new one is late or tied. With the anchor fixed, the window and the order become plain ranges
of time on the other hops, so the combinations are counted without being visited.
"""

from detectors.findings import Findings, list_cycle
from detectors.query import MOST, Query, rise, spend
from detectors.rules import Distinct, Order
from detectors.scratch import Scratch
from graphstore.jit import inline, step
from graphstore.memory import Array
from graphstore.rows import seek_arrival, seek_time

_NEW = 0
"""The entry of the index that holds the new transaction."""


@inline
def _parallel(scratch: Scratch, length: int, position: int) -> tuple[int, int]:
    """The entries for one hop of the path. At `position == length` is the new transaction."""
    if position == length:
        return _NEW, _NEW + 1
    arc = scratch.index.arcs[scratch.path[position].next_arc - 1]
    return arc.start, arc.stop


@inline
def _narrow(edges: Array, query: Query, scratch: Scratch, length: int, position: int, anchor: int) -> bool:
    """Fill `scratch.hops`, in reading order, with the entries that lead on to `anchor` at `position`.

    Returns whether every hop has one, in which case there is a cycle.
    """
    entries, hops = scratch.index.entries, scratch.hops
    anchor_us = entries[anchor].time_us
    hops[length].start, hops[length].stop = anchor, anchor + 1
    for i in range(length - 1, -1, -1):
        position = position - 1 if position else length
        start, stop = _parallel(scratch, length, position)
        start = seek_time(entries, start, stop, anchor_us - query.rule.window_us)
        if query.rule.order == Order.ANY:
            stop = seek_arrival(entries, edges, start, stop, anchor_us, edges[entries[anchor].edge].arrival)
        else:
            latest_us = entries[hops[i + 1].stop - 1].time_us - rise(query)
            if i == 0 and anchor != _NEW:  # Were all times equal, the new transaction would be the anchor.
                latest_us = min(latest_us, anchor_us - 1)
            stop = seek_time(entries, start, stop, latest_us + 1)
        if start == stop:
            return False
        hops[i].start, hops[i].stop = start, stop
    return True


@inline
def _first_after(query: Query, scratch: Scratch, i: int, before: int) -> int:
    """The first entry of hop `i` that may follow entry `before`. All its later entries may, too."""
    entries, hop = scratch.index.entries, scratch.hops[i]
    if query.rule.order == Order.ANY:
        return int(hop.start)
    return seek_time(entries, hop.start, hop.stop, entries[before].time_us + rise(query))


@inline
def _product(left: int, right: int) -> int:
    return MOST if float(left) * right >= MOST else left * right


@step
def _count(query: Query, scratch: Scratch, length: int) -> int:
    """How many combinations the narrowed hops allow, or 0 if the budget does not reach."""
    hops, ways = scratch.hops, scratch.ways
    if query.rule.order == Order.ANY:
        total = 1
        for i in range(length):
            total = _product(total, hops[i].stop - hops[i].start)
        return total
    # ways[j] is the number of ways to finish from entry j or a later one of the same hop.
    ways[hops[length].start] = 1
    for i in range(length - 1, -1, -1):
        if not spend(query.tally, hops[i].stop - hops[i].start):
            return 0
        total = 0
        for j in range(hops[i].stop - 1, hops[i].start - 1, -1):
            total = min(MOST, total + ways[_first_after(query, scratch, i + 1, j)])
            ways[j] = total
    return int(ways[hops[0].start])


@step
def _list(query: Query, scratch: Scratch, length: int, limit: int, findings: Findings) -> int:
    """List up to `limit` combinations of the narrowed hops, and return how many. None is a dead end."""
    hops = scratch.hops
    hops[0].chosen = hops[0].start
    listed = turned = 0
    while True:
        for i in range(turned + 1, length + 1):
            hops[i].chosen = _first_after(query, scratch, i, hops[i - 1].chosen)
        list_cycle(findings, scratch.index.entries, hops[: length + 1])
        listed += 1
        turned = length
        while turned >= 0 and hops[turned].chosen + 1 == hops[turned].stop:
            turned -= 1
        if turned < 0 or listed == limit or not spend(query.tally, length):
            return listed
        hops[turned].chosen += 1


@inline
def _add(query: Query, cycles: int) -> None:
    query.tally.cycles = min(MOST, query.tally.cycles + cycles)
    if query.tally.cycles == MOST:
        query.tally.complete = False


@inline
def _take(query: Query, scratch: Scratch, length: int, findings: Findings) -> None:
    """Count the cycles of the narrowed hops, and list those that there is room for."""
    room = query.rule.max_cycles - query.tally.listed
    each = query.rule.distinct == Distinct.TRANSACTIONS
    listed = _list(query, scratch, length, room if each else 1, findings) if room else 0
    query.tally.listed += listed
    _add(query, max(_count(query, scratch, length), listed, 1) if each else 1)


@step
def _try_anchors(edges: Array, query: Query, scratch: Scratch, length: int, findings: Findings) -> None:
    entries = scratch.index.entries
    entries[_NEW].time_us, entries[_NEW].edge = query.time_us, query.edge
    rival_us = query.time_us if query.rule.order == Order.FORWARD else query.time_us + 1
    for position in range(length, -1, -1):
        start, stop = _parallel(scratch, length, position)
        if position < length:
            start = seek_time(entries, start, stop, rival_us)
        for anchor in range(start, stop):
            if anchor != _NEW and not spend(query.tally, length):
                return
            if _narrow(edges, query, scratch, length, position, anchor):
                _take(query, scratch, length, findings)
                if query.rule.distinct == Distinct.ACCOUNTS:
                    return


@inline
def count_cycles(edges: Array, query: Query, scratch: Scratch, length: int, findings: Findings) -> None:
    """Add the cycles on the path in `scratch.path` to the tally, and list those that there is room for."""
    rule = query.rule
    if rule.distinct == Distinct.ACCOUNTS and not query.late and query.tally.listed == rule.max_cycles:
        query.tally.cycles += 1  # All edges in view share a window, and the search has checked the order.
    else:
        _try_anchors(edges, query, scratch, length, findings)
