"""What the shapes that are groups share: judging their folds, asking their cooldowns, and listing them."""

from detectors.fan_index.trees import folds_of
from detectors.filtering.exact import fold_passes, fold_result
from detectors.filtering.query import Query, room_to_list
from detectors.pathenum.findings import Findings, add_listed
from detectors.shapes.interface import Work
from detectors.shapes.quiet_rings import centre_hash, cooldown_us, is_surely_quiet
from graphstore.layout import GraphArrays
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


@step
def is_to_be_listed(
    graph: GraphArrays, work: Work, query: Query, centre: tuple[int, int], findings: Findings
) -> bool:
    """Return whether a match is to be listed, which the caller must then do."""
    if cooldown_us(work, query):
        return not is_surely_quiet(work, query, centre_hash(graph, work, centre), findings)
    return bool(query.rule.every_ring or room_to_list(query) > 0)


@step
def list_group(query: Query, findings: Findings, group: Record, members: Array) -> None:
    """Append a group, with the latest of its `members`, which are ENTRY[] in order of time."""
    left_out = 0 if query.rule.every_member else max(0, len(members) - query.rule.max_transactions)
    number, start = findings.written[0].listed, findings.written[0].edges
    if add_listed(findings, query.tally, len(members) - left_out, 1):
        findings.groups[number] = group
        for i in range(len(members) - left_out):
            findings.edges[start + i] = members[left_out + i].edge
