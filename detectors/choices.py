"""Searching the combinations of parallel transactions for those that pass a rule's filters."""

from detectors.filters import follows, next_state, passes
from detectors.findings import Findings, list_cycle
from detectors.hops import first_after
from detectors.prospects import can_meet, moved, set_to_none, set_to_nothing, widen
from detectors.query import Query, add_cycles, room_to_list, spend
from detectors.rules import Distinct
from detectors.scratch import Choice
from graphstore.jit import inline, step
from graphstore.layout import IN, OUT
from graphstore.memory import Array


@inline
def _mark_ways(query: Query, entries: Array, choice: Choice, hops: Array) -> bool:
    """Note for each entry the states in which a cycle can take it and still end well. False if none can.

    So time order, `carry` and `sequence` lead to no dead end, however many combinations there are.
    """
    set_to_nothing(query, choice.spans[OUT, len(hops)])
    most = query.rule.accepted
    for i in range(len(hops) - 1, -1, -1):
        set_to_none(query, choice.spans[OUT, i])
        any_way = 0
        for j in range(hops[i].start, hops[i].stop):
            onward, k = (most, 0) if i == len(hops) - 1 else (0, first_after(query, entries, hops, i + 1, j))
            while onward != most and k < hops[i + 1].stop and spend(query.tally, 1):
                onward |= choice.ways[k] if follows(query, entries[j].edge, entries[k].edge) else 0
                k += 1
            choice.ways[j] = moved(query, IN, entries[j].edge, onward)
            if choice.ways[j]:
                any_way |= choice.ways[j]
                widen(query, choice.spans[OUT, i], choice.spans[OUT, i + 1], entries[j].edge)
        most = any_way
        if not most:
            break
    return bool(most)


@inline
def _leads_on(query: Query, entries: Array, choice: Choice, hops: Array, i: int) -> bool:
    edge, behind = entries[hops[i].chosen].edge, choice.spans[IN, i + 1]
    if not choice.ways[hops[i].chosen] >> (hops[i].state & 63) & 1:
        return False
    if i and not follows(query, entries[hops[i - 1].chosen].edge, edge):
        return False
    set_to_none(query, behind)
    widen(query, behind, choice.spans[IN, i], edge)
    return can_meet(query, behind, choice.spans[OUT, i + 1])


@step
def take_passing(query: Query, entries: Array, choice: Choice, hops: Array, findings: Findings) -> bool:
    """Count and list the combinations of the hops that pass; just one, if it is accounts that count."""
    if not _mark_ways(query, entries, choice, hops):
        return False
    set_to_nothing(query, choice.spans[IN, 0])
    hops[0].chosen, hops[0].state = hops[0].start - 1, 0
    i, found = 0, False
    while i >= 0:
        hop = hops[i]
        hop.chosen += 1
        if hop.chosen == hop.stop or not spend(query.tally, 1):
            i -= 1
        elif not _leads_on(query, entries, choice, hops, i):
            continue
        elif i < len(hops) - 1:
            i += 1
            hops[i].chosen = first_after(query, entries, hops, i, hop.chosen) - 1
            hops[i].state = next_state(query, hop.state, entries[hop.chosen].edge)
        elif passes(query, entries, hops):
            found = True
            add_cycles(query.tally, 1)
            if room_to_list(query):
                list_cycle(findings, query.tally, entries, hops)
            if query.rule.distinct == Distinct.ACCOUNTS:
                break
    return found
