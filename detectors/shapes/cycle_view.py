"""The edges that can be in a cycle with one new transaction, as far as their times tell."""

from detectors.filtering.exact import rule_admits
from detectors.filtering.query import has_gap
from detectors.rules.layout import Filters
from detectors.rules.rule import Order
from graphstore.layout import END, OUT, GraphArrays
from graphstore.runtime.jit import inline
from graphstore.runtime.memory import Record
from graphstore.view import View, narrowed, sees, span, view_of


@inline
def _has_first_hop(graph: GraphArrays, view: View, new_edge: int, rule: Record, filters: Filters) -> bool:
    """Return whether the view has an edge that the rule admits, and that leaves the new one's target."""
    start, stop, _seen = span(graph, view, graph.accounts[graph.edges[new_edge].target].rows[OUT])
    for cell in range(start, stop):
        entry = graph.heap.cells[cell]
        if sees(graph, view, entry) and rule_admits(rule, filters, new_edge, entry.edge):
            return True
    return False


@inline
def cycle_view(graph: GraphArrays, arrival: Record, rule: Record, filters: Filters) -> tuple[View, int]:
    """Return the view of a transaction (an ARRIVAL), and the time from which edges are its rivals, or END.

    A rival is so late that a cycle's reading order may end with it, and not with the new transaction. Under a
    time order, such a cycle has a rival as its first hop. Where there is none, no later edge is of any use.
    """
    time_us = graph.edges[arrival.edge].time_us
    earliest_us = max(arrival.stream_time_us - rule.lateness_us, time_us) - rule.window_us
    longest_us = rule.window_us
    if has_gap(rule) and rule.longest_step_us < longest_us // (rule.max_hops - 1):
        longest_us = rule.longest_step_us * (rule.max_hops - 1)
    earliest_us = max(earliest_us, time_us - longest_us)
    view = view_of(graph, arrival, earliest_us, time_us + longest_us)
    # A tie goes to the transaction that arrived last, unless `forward` has the cycle begin before it.
    rivals_from_us = time_us + (rule.order != Order.FORWARD)
    if rivals_from_us <= view.latest_us and (
        rule.order == Order.ANY
        or _has_first_hop(graph, narrowed(view, rivals_from_us, END), arrival.edge, rule, filters)
    ):
        return view, rivals_from_us
    return narrowed(view, earliest_us, time_us), END
