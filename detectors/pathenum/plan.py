"""PathEnum's optimizer: it chooses a depth-first search from either end, or a join."""

import numpy as np

from detectors.filtering.query import Query, has_rivals
from detectors.pathenum.combinations import only_counting
from detectors.pathenum.depth_first import begin_depth_first, search_depth_first
from detectors.pathenum.estimates import count_walks, halves_at, quick_estimate
from detectors.pathenum.findings import Findings
from detectors.pathenum.index import reverse_index
from detectors.pathenum.join import empty_chunk, join_halves
from detectors.pathenum.look_ahead import find_deadlines, look_ahead, mark_ends
from detectors.pathenum.scratch import START, Scratch
from detectors.pathenum.strategy import Method
from detectors.pathenum.walk import abandon_walks
from detectors.rules.layout import NONE
from detectors.rules.rule import Order
from graphstore.layout import IN, OUT
from graphstore.runtime.jit import inline, step

_SMALL_INDEX = 64
"""With fewer edges than this, even the quick estimate costs more than it can save."""

# Costs, in steps of a walk.
_LAST_HOP, _RIGHT_HALF, _LEFT_HALF, _REVERSED_EDGE = 0.15, 2.0, 2.0, 1.0
_IN_BULK = 0.3
"""The share of its cost that is left to a half when it is counted along with its siblings."""


@inline
def _weigh_plans(query: Query, scratch: Scratch, may_walk: bool, may_join: bool) -> None:
    """Pick the cheapest plan by the counts of walks."""
    index, plan = scratch.index, scratch.walker.plan[0]
    state, length = index.state[0], plan.length
    if not state.counted:
        query.tally.steps_left -= count_walks(index, scratch.estimates)
    plan.walks = scratch.estimates.walks[OUT, START, length]
    reversal = 0.0 if state.nodes[IN] else _REVERSED_EDGE * state.edges
    forward = backward = plan.walks * (_LAST_HOP if only_counting(query) else 2.0)
    join, best_cut = np.inf, 1
    for cut in range(1, length):
        left, right, passes = halves_at(index, scratch.estimates, length, cut, plan.strategy.chunk)
        forward += left if cut < length - 1 else 0
        backward += right if cut > 1 else 0
        cost = (_RIGHT_HALF * right + _LEFT_HALF * passes) * (_IN_BULK if only_counting(query) else 1.0)
        if cost < join:
            join, best_cut = cost, cut
    if may_join and (not may_walk or join + reversal < min(forward, backward + reversal)):
        plan.cut = best_cut
    elif backward + reversal < forward:
        plan.side = IN


@inline
def _prepare(query: Query, scratch: Scratch) -> None:
    """Build the reverse index and the look-ahead bounds, if the plan needs them."""
    index, plan, rule = scratch.index, scratch.walker.plan[0], query.rule
    state, forward = index.state[0], plan.cut == 0 and plan.side == OUT
    if not forward and state.nodes[IN] == 0:
        reverse_index(index)
        query.tally.steps_left -= state.edges
    in_order = rule.has_path_filters and not has_rivals(query)
    plan.by_order = forward and rule.order != Order.ANY
    if plan.by_order and not state.deadlines_ready:
        state.deadlines_ready = True
        find_deadlines(query, index, scratch.bounds)
    plan.by_carry = forward and in_order and rule.carry != NONE
    plan.by_sequence = in_order and rule.label != NONE
    plan.by_bounds = plan.by_sequence or rule.accumulators > 0
    if plan.by_bounds:
        mark_ends(query, plan, scratch.bounds)
        for side in (OUT, IN):
            if (plan.cut or side == plan.side) and not state.bounds_ready[side]:
                state.bounds_ready[side] = True
                look_ahead(query, plan, index, scratch.bounds, side)


@step
def choose_plan(query: Query, scratch: Scratch, length: int) -> None:
    """Choose how to enumerate the paths of one length.

    The estimates know nothing of filters on whole paths. Only a walk from the start prunes by time order and
    `carry`, and a join prunes only halves, so AUTO keeps to a walk for rules that have such filters.
    """
    index, plan, rule = scratch.index, scratch.walker.plan[0], query.rule
    method = plan.strategy.method
    plan.length, plan.cut, plan.side, plan.quick_estimate, plan.walks = length, 0, OUT, np.nan, np.nan
    if method == Method.BACKWARD:
        plan.side = IN
    elif method == Method.JOIN and length > 1:
        plan.cut = min(plan.strategy.cut, length - 1)
    weigh = method == Method.JOIN and length > 1 and plan.cut == 0
    free = method == Method.AUTO and rule.order == Order.ANY and rule.carry == NONE
    if free and length > 2 and index.state[0].edges >= _SMALL_INDEX:
        plan.quick_estimate = quick_estimate(index, scratch.estimates, length)
        weigh = plan.quick_estimate > plan.strategy.threshold
    if weigh:
        may_join = method == Method.JOIN or not rule.has_path_filters
        _weigh_plans(query, scratch, method == Method.AUTO, may_join)
    _prepare(query, scratch)


@inline
def begin_plan(query: Query, scratch: Scratch) -> None:
    plan = scratch.walker.plan[0]
    abandon_walks(scratch.walker)
    empty_chunk(scratch.chunk, plan)
    plan.middle = 1 + plan.share
    if plan.cut == 0:
        begin_depth_first(query, scratch)


@inline
def follow_plan(query: Query, scratch: Scratch, findings: Findings) -> bool:
    """Carry out the plan. Return False if the steps ran out first; it can then be called again."""
    if scratch.walker.plan[0].cut:
        return join_halves(query, scratch, findings)
    return search_depth_first(query, scratch, findings)
