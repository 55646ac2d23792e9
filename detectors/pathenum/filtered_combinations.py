"""Searching the combinations of parallel transactions on one path for those that pass a rule's filters."""

from detectors.filtering import value_ranges
from detectors.filtering.exact import follows, next_state, passes
from detectors.filtering.query import Query, add_matches, room_to_list, spend
from detectors.pathenum.findings import Findings, list_path
from detectors.pathenum.hops import first_after, stop_after
from detectors.pathenum.scratch import Choice
from detectors.rules.rule import Distinct
from graphstore.layout import IN, OUT
from graphstore.runtime.jit import inline, step
from graphstore.runtime.memory import Array


@inline
def _mark_viable_states(query: Query, entries: Array, choice: Choice, hops: Array) -> bool:
    """Mark, for each transaction, the automaton states from which a cycle through it can still pass.

    This backward pass keeps time order, `gap`, `carry` and `sequence` from leading the search into dead
    ends. It returns False if no combination can pass.
    """
    value_ranges.reset_to_empty_path(query, choice.spans[OUT, len(hops)])
    most = query.rule.accepted
    for i in range(len(hops) - 1, -1, -1):
        value_ranges.reset_to_no_path(query, choice.spans[OUT, i])
        any_way = 0
        for j in range(hops[i].start, hops[i].stop):
            onward, k = (most, 0) if i == len(hops) - 1 else (0, first_after(query, entries, hops, i + 1, j))
            stop = k if i == len(hops) - 1 else stop_after(query, entries, hops, i + 1, j)
            while onward != most and k < stop and spend(query.tally, 1):
                onward |= choice.ways[k] if follows(query, entries[j].edge, entries[k].edge) else 0
                k += 1
            choice.ways[j] = value_ranges.states_across(query, IN, entries[j].edge, onward)
            if choice.ways[j]:
                any_way |= choice.ways[j]
                value_ranges.widen(query, choice.spans[OUT, i], choice.spans[OUT, i + 1], entries[j].edge)
        most = any_way
        if not most:
            break
    return bool(most)


@inline
def _can_still_pass(query: Query, entries: Array, choice: Choice, hops: Array, i: int) -> bool:
    edge, behind = entries[hops[i].chosen].edge, choice.spans[IN, i + 1]
    if not choice.ways[hops[i].chosen] >> (hops[i].state & 63) & 1:
        return False
    if i and not follows(query, entries[hops[i - 1].chosen].edge, edge):
        return False
    value_ranges.reset_to_no_path(query, behind)
    value_ranges.widen(query, behind, choice.spans[IN, i], edge)
    return value_ranges.can_meet(query, behind, choice.spans[OUT, i + 1])


@step
def take_passing(query: Query, entries: Array, choice: Choice, hops: Array, findings: Findings) -> bool:
    """Count and list the combinations that pass. Under `distinct: accounts`, stop at the first."""
    if not _mark_viable_states(query, entries, choice, hops):
        return False
    value_ranges.reset_to_empty_path(query, choice.spans[IN, 0])
    hops[0].chosen, hops[0].state = hops[0].start - 1, 0
    i, found = 0, False
    while i >= 0:
        hop = hops[i]
        hop.chosen += 1
        if hop.chosen == hop.stop or not spend(query.tally, 1):
            i -= 1
        elif not _can_still_pass(query, entries, choice, hops, i):
            continue
        elif i < len(hops) - 1:
            i += 1
            hops[i].chosen = first_after(query, entries, hops, i, hop.chosen) - 1
            hops[i].state = next_state(query, hop.state, entries[hop.chosen].edge)
        elif passes(query, entries, hops):
            found = True
            add_matches(query.tally, 1)
            if room_to_list(query):
                list_path(findings, query.tally, entries, hops)
            if query.rule.distinct == Distinct.ACCOUNTS:
                break
    return found
