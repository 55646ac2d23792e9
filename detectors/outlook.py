"""Looking ahead: the best and the worst that the remaining hops can do for a filter, from each node.

Walks may repeat accounts, which paths may not, so these bounds are cheap and still safe.
"""

from detectors.index import arcs_within
from detectors.prospects import moved, set_to_none, set_to_nothing, widen
from detectors.query import Query
from detectors.scratch import GOAL, START, Index, Outlook
from graphstore.jit import inline, step
from graphstore.layout import IN, OUT
from graphstore.memory import Record


@inline
def mark_ends(query: Query, plan: Record, outlook: Outlook) -> None:
    """The prospects with no hop to go. Past the goal, a cycle still has its new transaction."""
    outlook.states[IN, START, 0] = 1
    outlook.states[OUT, GOAL, 0] = query.rule.accepted if plan.by_sequence else 1
    set_to_nothing(query, outlook.spans[IN, START, 0])
    if query.edge:
        set_to_none(query, outlook.spans[OUT, GOAL, 0])
        widen(query, outlook.spans[OUT, GOAL, 0], outlook.spans[IN, START, 0], query.edge)
        if plan.by_sequence:
            outlook.states[OUT, GOAL, 0] = moved(query, IN, query.edge, query.rule.accepted)
    else:
        set_to_nothing(query, outlook.spans[OUT, GOAL, 0])


@step
def look_ahead(query: Query, plan: Record, index: Index, outlook: Outlook, side: int) -> None:
    """Fill one side of the outlook, for each node at each number of hops that a path can have left there."""
    state = index.state[0]
    for hops in range(1, state.max_length):
        for i in range(1, state.nodes[side]):
            number = index.queue[side, i]
            node = index.nodes[number]
            if node.to_end[side] > hops:
                break
            if node.to_end[1 - side] + hops > state.max_length:
                continue
            spans, states = outlook.spans[side, number, hops], 0
            set_to_none(query, spans)
            for j in range(node.rows[side].start, arcs_within(index, side, node, hops - 1)):
                arc = index.arcs[side, j]
                beyond = outlook.states[side, arc.head, hops - 1] if arc.to_end or hops == 1 else 0
                for position in range(arc.start, arc.stop if beyond else arc.start):
                    edge = index.entries[position].edge
                    states |= moved(query, 1 - side, edge, beyond) if plan.by_sequence else beyond
                    widen(query, spans, outlook.spans[side, arc.head, hops - 1], edge)
                    query.tally.steps_left -= 1
            outlook.states[side, number, hops] = states
