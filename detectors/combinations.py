"""From one path of accounts to its cycles. Combinations of parallel transactions are counted, not visited."""

from detectors.choices import take_passing
from detectors.filters import alike, passes
from detectors.findings import Findings, close_ring, list_cycle
from detectors.hops import NEW, first_after, narrow
from detectors.query import MOST, Query, add_cycles, rise, room_to_list, spend
from detectors.rules import Distinct, Order
from detectors.scratch import Choice
from graphstore.jit import inline, signed, step
from graphstore.memory import Array
from graphstore.rows import seek_time


@inline
def counts_once(query: Query, order_checked: bool) -> bool:
    """Whether a path of accounts is certainly one cycle, and one that need not be listed."""
    rule = query.rule
    plain = rule.distinct == Distinct.ACCOUNTS and not rule.picky and not query.scattered
    return bool(plain and (order_checked or rule.order == Order.ANY) and room_to_list(query) == 0)


@inline
def only_counting(query: Query) -> bool:
    """Whether the transactions on a path no longer matter."""
    return counts_once(query, False)


@inline
def _count(query: Query, entries: Array, ways: Array, hops: Array) -> int:
    """How many combinations the narrowed hops allow, or 0 if the budget does not reach."""
    total = 1
    if query.rule.order == Order.ANY:
        for i in range(len(hops)):
            size = hops[i].stop - hops[i].start
            total = MOST if float(total) * size >= MOST else total * size
        return total
    # ways[j] is the number of ways to finish from entry j or a later one of the same hop.
    ways[hops[len(hops) - 1].start] = 1
    for i in range(len(hops) - 2, -1, -1):
        if not spend(query.tally, hops[i].stop - hops[i].start):
            return 0
        total = 0
        for j in range(hops[i].stop - 1, hops[i].start - 1, -1):
            total = min(MOST, total + ways[first_after(query, entries, hops, i + 1, j)])
            ways[j] = total
    return total


@inline
def _list(query: Query, entries: Array, hops: Array, limit: int, findings: Findings) -> int:
    """List up to `limit` combinations of the narrowed hops, and return how many. None is a dead end."""
    listed = turned = 0
    while True:
        for i in range(turned + 1, len(hops)):
            hops[i].chosen = first_after(query, entries, hops, i, hops[i - 1].chosen)
        list_cycle(findings, query.tally, entries, hops)
        listed += 1
        turned = len(hops) - 1
        while turned >= 0 and hops[turned].chosen + 1 == hops[turned].stop:
            turned -= 1
        if turned < 0 or listed == limit or not spend(query.tally, len(hops)):
            return listed
        hops[turned].chosen += 1


@inline
def _all_alike(query: Query, entries: Array, hops: Array) -> bool:
    """Whether one combination can stand for all, as it does where filters look only at accounts."""
    for i in range(len(hops)):
        for j in range(hops[i].start + 1, hops[i].stop):
            query.tally.steps_left -= 1
            if not alike(query, entries[hops[i].start].edge, entries[j].edge):
                return False
    return True


@inline
def _take(query: Query, entries: Array, choice: Choice, hops: Array, findings: Findings) -> bool:
    """Count the cycles of the narrowed hops, and list those that there is room for. False if none."""
    if query.rule.picky:
        if not _all_alike(query, entries, hops):
            return take_passing(query, entries, choice, hops, findings)
        if not passes(query, entries, hops):
            return False
    room, each = room_to_list(query), query.rule.distinct == Distinct.TRANSACTIONS
    listed = _list(query, entries, hops, room if each else 1, findings) if room else 0
    add_cycles(query.tally, max(_count(query, entries, choice.ways, hops), listed, 1) if each else 1)
    return True


@inline
def _try_anchors(query: Query, entries: Array, choice: Choice, hops: Array, findings: Findings) -> None:
    last = len(hops) - 1
    rival_us = query.time_us + (1 if query.rule.order == Order.ANY else rise(query))
    for position in range(last, -1 if query.edge or query.rule.order == Order.ANY else last - 1, -1):
        start, stop = signed(choice.route[position].start), signed(choice.route[position].stop)
        if query.edge and position < last:
            start = seek_time(entries, start, stop, rival_us)
        for anchor in range(start, stop):
            if anchor != NEW and not spend(query.tally, last):
                return
            found = narrow(query, entries, choice, hops, position, anchor) and _take(
                query, entries, choice, hops, findings
            )
            if found and query.rule.distinct == Distinct.ACCOUNTS:
                return


@step
def count_cycles(query: Query, entries: Array, choice: Choice, length: int, findings: Findings) -> None:
    """Add the cycles on `choice.route` to the tally, and list those that there is room for."""
    if query.edge:
        entries[NEW].time_us, entries[NEW].edge = query.time_us, query.edge
        choice.route[length].start, choice.route[length].stop = NEW, NEW + 1
    before = query.tally.cycles
    _try_anchors(query, entries, choice, choice.hops[: length + (query.edge != 0)], findings)
    if query.rule.every_ring:
        close_ring(findings, query.tally, query.tally.cycles - before)
