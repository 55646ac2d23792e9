"""What the shapes that are groups share: judging their folds, and listing them."""

from detectors.fan_index.trees import folds_of
from detectors.filtering.exact import fold_passes, fold_result
from detectors.filtering.query import Query, add_cycles, room_to_list
from detectors.pathenum.findings import CENTRE_EDGES, Findings
from graphstore.runtime.jit import inline, step
from graphstore.runtime.memory import Array, Record


@inline
def totals_pass(query: Query, totals: Array, group: Record) -> bool:
    """Return whether `totals`, TOTAL[], are within the rule's bounds, and note their values in `group`."""
    folds, passing = folds_of(query.rule, query.filters), True
    for i in range(len(folds)):
        group.values[i] = fold_result(folds[i], totals[i].value, totals[i].present)
        passing &= fold_passes(folds[i], totals[i].value, totals[i].present)
    return passing


@inline
def count_group(query: Query) -> bool:
    """Count a match, and return whether it is to be listed."""
    add_cycles(query.tally, 1)
    return bool(query.rule.every_ring or room_to_list(query) > 0)


@step
def list_group(
    query: Query, findings: Findings, group: Record, centre: tuple[int, int], members: Array
) -> None:
    """Append a group: the two edges that name its centre, and the latest of `members`, sorted ENTRY[].

    If it does not fit, this only counts the room that it needs.
    """
    rule, written = query.rule, findings.written[0]
    left_out = 0 if rule.every_member else max(0, len(members) - rule.max_transactions)
    size = CENTRE_EDGES + len(members) - left_out
    if written.edges + size <= len(findings.edges):
        findings.cycles[written.cycles].hops, findings.cycles[written.cycles].ring_cycles = size, 1
        findings.groups[written.cycles] = group
        findings.edges[written.edges], findings.edges[written.edges + 1] = centre
        for i in range(size - CENTRE_EDGES):
            findings.edges[written.edges + CENTRE_EDGES + i] = members[left_out + i].edge
    written.cycles += 1
    written.edges += size
    query.tally.listed += 1
