"""A survey of the ways in which a chain can go on, so that `accumulate`, `sequence` and `same_ends` prune it.

It crosses each edge in reach once, forward from the new transaction's target (OUT) and back from its source
(IN). For each account and each number of further hops, it then bounds what those hops can add. The bounds
ignore repeated accounts and the order among those hops, so they can be too wide but never too narrow.
"""

from typing import NamedTuple

import numpy as np

from detectors.filtering import value_ranges
from detectors.filtering.exact import admits
from detectors.filtering.query import Query, spend
from detectors.pathenum.scratch import SPAN
from detectors.rules.layout import NONE
from detectors.shapes.scanning import cells_of, cost_of_cells, is_own
from graphstore.layout import BEGINNING, END, IN, OUT, GraphArrays
from graphstore.runtime import bit_set
from graphstore.runtime.jit import inline, signed, step
from graphstore.runtime.memory import Array, lazy_zeros, record_type

STATE = record_type(is_done=np.bool_, due_steps=np.int64, nodes=(np.int64, 2), links=(np.int64, 2))
"""`due_steps` is how many steps the search may have taken before the next attempt at a survey."""

LINK = record_type(near=np.uint32, far=np.uint32, edge=np.uint32)

WAYS = record_type(states=np.int64, ends=np.int64)
"""Of all the ways on from a node: the automaton states that they allow there, which is 0 if there is no way,
and a bit for each value under `same_ends` at which they end."""

_KEY_BITS, _LEAST_STEPS = 1 << 16, 256


class Survey(NamedTuple):
    """The working memory of a survey. The accounts that it reaches are its nodes, numbered from 1.

    Arrays whose first dimension is 2 have a part for each side.
    """

    first_steps: int  # as `Strategy.survey_steps`
    state: Array  # STATE[1]
    node_of: Array  # uint32[2, accounts]: all 0 between searches
    accounts: Array  # uint32[2, nodes]
    links: Array  # LINK[2, edges]
    end_keys: Array  # two bit sets, of short hashes of the values under `same_ends`
    ways: Array  # WAYS[2, nodes, hops]
    spans: Array  # SPAN[2, nodes, hops, accumulators]
    path: Array  # SPAN[2, accumulators]: working memory


def new_survey(graph: GraphArrays, rules: Array, first_steps: int) -> Survey:
    nodes, hops = len(graph.accounts) + 1, int(rules["max_hops"].max())
    accumulators = int(rules["accumulators"].max())
    return Survey(
        first_steps=first_steps,
        state=lazy_zeros(1, STATE),
        node_of=lazy_zeros((2, nodes), np.uint32),
        accounts=lazy_zeros((2, nodes), np.uint32),
        links=lazy_zeros((2, len(graph.edges)), LINK),
        end_keys=bit_set.new_bit_set(2 * _KEY_BITS).reshape(2, -1),
        ways=lazy_zeros((2, nodes, hops), WAYS),
        spans=lazy_zeros((2, nodes, hops, accumulators), SPAN),
        path=lazy_zeros((2, accumulators), SPAN),
    )


@inline
def _forget_nodes(survey: Survey) -> None:
    state = survey.state[0]
    for side in range(2):
        for node in range(1, state.nodes[side] + 1):
            survey.node_of[side, survey.accounts[side, node]] = 0
        state.nodes[side] = state.links[side] = 0


@inline
def reset_survey(query: Query, survey: Survey) -> None:
    """Clear the survey for a new search. None will be made if the rule has nothing to prune by."""
    rule, state = query.rule, survey.state[0]
    _forget_nodes(survey)
    prunes = rule.accumulators > 0 or rule.label != NONE or rule.same_ends[OUT] != NONE
    state.is_done, state.due_steps = False, survey.first_steps if prunes else END


@inline
def _node(survey: Survey, side: int, account: int) -> int:
    if survey.node_of[side, account] == 0:
        survey.state[0].nodes[side] += 1
        survey.node_of[side, account] = survey.state[0].nodes[side]
        survey.accounts[side, survey.state[0].nodes[side]] = account
    return signed(survey.node_of[side, account])


@inline
def _find_links(graph: GraphArrays, query: Query, survey: Survey, side: int, reserve: int) -> bool:
    """Search one side breadth first. Return False, rather than leave fewer than `reserve` steps."""
    state, step_us, done = survey.state[0], query.rule.least_step_us, 0
    times_us = (query.time_us + step_us, END) if side == OUT else (BEGINNING, query.time_us - step_us)
    _node(survey, side, query.start if side == OUT else query.goal)
    for _hop in range(query.rule.max_hops - 1):
        frontier, done = range(done + 1, state.nodes[side] + 1), state.nodes[side]
        for near in frontier:
            row = cells_of(graph, query, survey.accounts[side, near], side, times_us[0], times_us[1])
            allowed = query.tally.steps_left - reserve
            cost = 1 + cost_of_cells(graph, query, row, allowed)
            if cost > allowed or not spend(query.tally, cost):
                return False
            for cell in range(row[0], row[1]):
                entry = graph.heap.cells[cell]
                if is_own(graph, query, entry) and admits(query, entry.edge):
                    link = survey.links[side, state.links[side]]
                    link.near, link.far, link.edge = near, _node(survey, side, entry.neighbour), entry.edge
                    state.links[side] += 1
    return True


@inline
def _end_key(query: Query, side: int, edge: int) -> int:
    """Return a short hash of the values under `same_ends` of an edge's target (OUT) or its source (IN)."""
    column = query.rule.same_ends[1 - side]
    return 0 if column == NONE else int(query.filters.keys[edge, column] >> 8) & (_KEY_BITS - 1)


@inline
def _end_bit(query: Query, survey: Survey, side: int, edge: int) -> int:
    """Return the bit of `WAYS.ends` for a chain that ends with this edge, or 0 if no other end can match."""
    key = _end_key(query, side, edge)
    return 1 << (key & 63) if bit_set.has(survey.end_keys[1 - side], key) else 0


@inline
def _note_end_keys(query: Query, survey: Survey, side: int) -> None:
    keys = survey.end_keys[side]
    for word in range(len(keys)):
        keys[word] = 0
    bit_set.add(keys, _end_key(query, side, query.edge))
    for i in range(survey.state[0].links[side]):
        bit_set.add(keys, _end_key(query, side, survey.links[side, i].edge))


@inline
def _bound_ways(query: Query, survey: Survey, side: int) -> None:
    """Bound what the further hops from each account can add to a chain, for each number of hops.

    The bounds for n hops come from those for n - 1, in one pass over the surveyed edges.
    """
    ways, spans, state = survey.ways[side], survey.spans[side], survey.state[0]
    for node in range(1, state.nodes[side] + 1):
        ways[node, 0].states = query.rule.accepted if side == OUT else 1
        value_ranges.reset_to_empty_path(query, spans[node, 0])
        for hops in range(1, query.rule.max_hops):
            ways[node, hops].states = ways[node, hops].ends = 0
            value_ranges.reset_to_no_path(query, spans[node, hops])
    for hops in range(1, query.rule.max_hops):
        for i in range(state.links[side]):
            link = survey.links[side, i]
            near, far = ways[link.near, hops], ways[link.far, hops - 1]
            ends = far.ends if hops > 1 else _end_bit(query, survey, side, link.edge)
            states = value_ranges.states_across(query, 1 - side, link.edge, far.states) if ends else 0
            if states:
                near.states, near.ends = near.states | states, near.ends | ends
                value_ranges.widen(query, spans[link.near, hops], spans[link.far, hops - 1], link.edge)


@step
def try_survey(graph: GraphArrays, query: Query, survey: Survey) -> None:
    """Try a survey that costs no more than the search has so far. If it fails, try again much later.

    So a short search never pays for one, and a long one at most doubles its steps.
    """
    state, steps_left = survey.state[0], query.tally.steps_left
    spent = query.rule.budget - steps_left
    reserve = steps_left - min(max(spent, _LEAST_STEPS), steps_left // 4)
    state.is_done = True
    for side in range(2):
        state.is_done = state.is_done and _find_links(graph, query, survey, side, reserve)
    state.due_steps = END if state.is_done else 4 * (spent + 1)
    if not state.is_done:
        _forget_nodes(survey)
        return
    for side in range(2):
        _note_end_keys(query, survey, side)
    for side in range(2):
        _bound_ways(query, survey, side)


@inline
def _states_after(query: Query, entries: Array, route: Array, states: int) -> int:
    for hop in range(len(route) if query.rule.label != NONE else 0):
        before, states = states, 0
        for i in range(route[hop].start, route[hop].stop):
            states |= value_ranges.states_across(query, OUT, entries[i].edge, before)
    return states


@inline
def _fold_route(query: Query, survey: Survey, entries: Array, route: Array) -> None:
    """Set `survey.path[0]` to the ranges over the hops so far, for a step for each parallel payment."""
    value_ranges.reset_to_empty_path(query, survey.path[len(route) % 2])
    for hop in range(len(route)):
        before, after = survey.path[(len(route) + hop) % 2], survey.path[(len(route) + hop + 1) % 2]
        value_ranges.reset_to_no_path(query, after)
        for i in range(route[hop].start, route[hop].stop):
            value_ranges.widen(query, after, before, entries[i].edge)
        spend(query.tally, signed(route[hop].stop) - signed(route[hop].start) - 1)


@step
def can_be_completed(
    query: Query, survey: Survey, entries: Array, route: Array, lacking: int, may_go_forward: bool
) -> bool:
    """Return False only if no `lacking` further hops make a match of the chain on `route`, RANGE[]."""
    first_edge, last_edge = entries[route[0].start].edge, entries[route[len(route) - 1].start].edge
    first = survey.node_of[IN, query.edges[first_edge].source]
    last = survey.node_of[OUT, query.edges[last_edge].target]
    _fold_route(query, survey, entries, route)
    so_far, joined = survey.path[0], survey.path[1]
    for forward in range(lacking + 1 if may_go_forward else 1):
        before, after = survey.ways[IN, first, lacking - forward], survey.ways[OUT, last, forward]
        ends = before.ends if forward < lacking else _end_bit(query, survey, IN, first_edge)
        ends &= after.ends if forward else _end_bit(query, survey, OUT, last_edge)
        if ends and _states_after(query, entries, route, before.states) & after.states:
            value_ranges.join(query, joined, so_far, survey.spans[OUT, last, forward])
            if value_ranges.can_meet(query, survey.spans[IN, first, lacking - forward], joined):
                return True
    return False
