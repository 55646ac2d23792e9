"""What the shapes that are groups share: judging their folds, asking their cooldowns, and listing them."""

from detectors.cooldowns.rings import is_quiet
from detectors.fan_index.trees import folds_of
from detectors.filtering.exact import fold_passes, fold_result
from detectors.filtering.query import Query, room_to_list
from detectors.pathenum.findings import CENTRE_EDGES, Findings
from detectors.shapes.interface import Work
from graphstore.accounts import account_name
from graphstore.layout import GraphArrays
from graphstore.runtime.hash_table import hash_text, mix
from graphstore.runtime.jit import inline, step
from graphstore.runtime.memory import Array, Record

PAIR_FACTOR = 0x2545F4914F6CDD1D
"""Multiplying the hash of S by this tells the centre [S, T] from [T, S]."""


@inline
def totals_pass(query: Query, totals: Array, group: Record) -> bool:
    """Return whether `totals`, TOTAL[], are within the rule's bounds, and note their values in `group`."""
    folds, passing = folds_of(query.rule, query.filters), True
    for i in range(len(folds)):
        group.values[i] = fold_result(folds[i], totals[i].value, totals[i].present)
        passing &= fold_passes(folds[i], totals[i].value, totals[i].present)
    return passing


@inline
def centre_hash(graph: GraphArrays, seed: int, centre: tuple[int, int]) -> int:
    """Return the hash by which cooldowns know a centre. It has one account and 0, or the two S and T."""
    code = hash_text(seed, account_name(graph, centre[0]))
    return PAIR_FACTOR * code + hash_text(seed, account_name(graph, centre[1])) if centre[1] else code


@step
def is_to_be_listed(
    graph: GraphArrays, work: Work, query: Query, centre: tuple[int, int], findings: Findings
) -> bool:
    """Return whether a match is to be listed, which the caller must then do.

    Under a cooldown it is, unless its centre is sure to be quiet: by the cooldowns from before the batch, or
    because this thread has listed it since. Whoever builds the alerts has the last word on the others.
    """
    rule, rings = query.rule.number, work.rings
    if not (query.rule.every_ring and len(rings.lengths_us)):
        return bool(query.rule.every_ring or room_to_list(query) > 0)
    ring, now_us = centre_hash(graph, rings.state[0].seed, centre), query.tally.stream_time_us
    known = findings.quiet[mix(ring, rule) & (len(findings.quiet) - 1)]
    if (
        (known.ring, known.rule) == (ring, rule)
        and known.arrival < query.visible.arrival
        and now_us < known.until_us
    ):
        return False
    if is_quiet(rings, rule, ring, now_us):
        return False
    known.ring, known.rule, known.arrival = ring, rule, query.visible.arrival
    known.until_us = work.arrivals[0].stream_time_us + rings.lengths_us[rule]
    return True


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
