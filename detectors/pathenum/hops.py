"""The hops of one path of accounts, narrowed to the transactions that the window and the order allow.

Every cycle has one *anchor*: its transaction of the latest time. That is the new one, unless the new one is
late or tied. With the anchor fixed, the window and the order become plain ranges of time on the other hops.
"""

from detectors.filtering.query import Query, has_gap, least_time_step
from detectors.pathenum.scratch import Choice
from detectors.rules.rule import Order
from graphstore.rows import seek_arrival, seek_time
from graphstore.runtime.jit import inline, signed
from graphstore.runtime.memory import Array

NEW = 0
"""The entry of the index that holds the new transaction."""


@inline
def narrow(query: Query, entries: Array, choice: Choice, hops: Array, position: int, anchor: int) -> bool:
    """Fill `hops`, in reading order, with the entries that go with `anchor` at `position` of the route.

    A cycle is read so that it ends with its anchor, and a path from its start. Returns whether every hop
    has an entry, in which case some choice of them is within the window and in order.
    """
    anchor_us, count = entries[anchor].time_us, len(hops)
    first = position + 1 if query.edge else 0
    for i in range(count - 1, -1, -1):
        at = first + i if first + i < count else first + i - count
        start, stop = anchor, anchor + 1
        if at != position:
            stop = signed(choice.route[at].stop)
            start = seek_time(entries, choice.route[at].start, stop, anchor_us - query.rule.window_us)
            if query.rule.order == Order.ANY:
                arrival = query.edges[entries[anchor].edge].arrival
                stop = seek_arrival(entries, query.edges, start, stop, anchor_us, arrival)
            else:
                latest_us = entries[hops[i + 1].stop - 1].time_us - least_time_step(query)
                if i == 0 and query.edge and anchor != NEW:  # Were all times equal, NEW would be the anchor.
                    latest_us = min(latest_us, anchor_us - 1)
                stop = seek_time(entries, start, stop, latest_us + 1)
        if start == stop:
            return False
        hops[i].start, hops[i].stop, hops[i].chosen = start, stop, start
    return True


@inline
def first_after(query: Query, entries: Array, hops: Array, i: int, before: int) -> int:
    """Return the first entry of hop `i` that may follow entry `before` in time. So may all later ones."""
    if query.rule.order == Order.ANY:
        return int(hops[i].start)
    return seek_time(entries, hops[i].start, hops[i].stop, entries[before].time_us + least_time_step(query))


@inline
def stop_after(query: Query, entries: Array, hops: Array, i: int, before: int) -> int:
    """Return the first entry of hop `i` that is too late, by `gap`, to follow entry `before`."""
    if not has_gap(query.rule):
        return int(hops[i].stop)
    return seek_time(
        entries, hops[i].start, hops[i].stop, entries[before].time_us + query.rule.longest_step_us + 1
    )
