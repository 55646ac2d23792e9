"""Where one search thread writes what it has found. A match of any shape is called a cycle here."""

from typing import NamedTuple

import numpy as np

from detectors.filtering.query import TALLY
from detectors.pathenum.scratch import LEVELS
from detectors.rules.rule import MAX_ACCUMULATORS
from graphstore.runtime.jit import inline
from graphstore.runtime.memory import Array, Record, lazy_zeros, record_type

FINDING = record_type(
    transaction=np.int64,  # its position in the batch
    rule=np.int64,
    cycles=np.int64,
    complete=np.bool_,
    start=np.int64,  # its listed cycles
    stop=np.int64,
)
"""A search that found a cycle or ran out of budget."""

LISTED = record_type(
    hops=np.int64,
    ring_cycles=np.int64,  # under `every_ring`, in the first cycle of a ring: how many the ring has
)

CENTRE_EDGES = 2
"""A listed group's edges begin with two that only name its centre. Its members follow."""

GROUP = record_type(
    centre=(np.uint8, 2),  # 1 if it has the first edge's source (OUT), and the second's target (IN)
    transactions=np.int64,
    accounts=(np.int64, 2),  # as in `Shape.accounts`
    values=(np.float64, MAX_ACCUMULATORS + 1),  # the results of the rule's folds
)
"""What is known of a whole group, however few of its members are listed."""

WRITTEN = record_type(
    found=np.int64,
    cycles=np.int64,  # these two pass the ends of their arrays when the cycles do not fit
    edges=np.int64,
    numbers=np.int64,  # in the block,
    enough=np.int64,  # and how many make it full
)

QUIET = record_type(ring=np.int64, rule=np.int64, arrival=np.int64, until_us=np.int64)
"""A ring that was listed for some arrival, and so is quiet for later ones until at least this time."""

_QUIET_RINGS = 1 << 12


class Findings(NamedTuple):
    found: Array  # FINDING[]
    by_hops: Array  # int64[found, LEVELS]: each one's cycles of each length. The next row is the search's own
    cycles: Array  # LISTED[], as long as `edges`
    groups: Array  # GROUP[], beside `cycles` where the shape is a group
    edges: Array  # int64[]: the edges of each listed cycle in turn, in reading order
    block: Array  # int32[]: paths as rows of accounts. Empty unless those are wanted
    written: Array  # WRITTEN[1]
    steps: Array  # int64[rules]: work done so far
    tally: Array  # TALLY[1], of the search under way
    quiet: Array  # QUIET[]: some of the latest, each at a place that its hash gives


def new_findings(rules: int, edges: int = 1 << 16, of_groups: bool = False) -> Findings:
    """Return empty findings, with room to list this many edges."""
    return Findings(
        found=lazy_zeros(1, FINDING),
        by_hops=lazy_zeros((1, LEVELS), np.int64),
        cycles=lazy_zeros(edges, LISTED),
        groups=lazy_zeros(edges // CENTRE_EDGES if of_groups else 0, GROUP),
        edges=lazy_zeros(edges, np.int64),
        block=lazy_zeros(0, np.int32),
        written=lazy_zeros(1, WRITTEN),
        steps=lazy_zeros(rules, np.int64),
        tally=lazy_zeros(1, TALLY),
        quiet=lazy_zeros(_QUIET_RINGS, QUIET),
    )


@inline
def list_cycle(findings: Findings, tally: Record, entries: Array, hops: Array) -> None:
    """Append the cycle that is chosen in `hops`. If it does not fit, only count the room that it needs."""
    written = findings.written[0]
    if written.edges + len(hops) <= len(findings.edges):
        findings.cycles[written.cycles].hops, findings.cycles[written.cycles].ring_cycles = len(hops), 0
        for i in range(len(hops)):
            findings.edges[written.edges + i] = entries[hops[i].chosen].edge
    written.cycles += 1
    written.edges += len(hops)
    tally.listed += 1


@inline
def close_ring(findings: Findings, tally: Record, cycles: int) -> None:
    """Store a ring's number of cycles with the first of them that was listed.

    The count towards `max_cycles` then starts again for the next ring.
    """
    written = findings.written[0]
    if tally.listed > tally.listed_before and written.edges <= len(findings.edges):
        findings.cycles[written.cycles - (tally.listed - tally.listed_before)].ring_cycles = cycles
    tally.listed_before = tally.listed


@inline
def add_finding(findings: Findings, transaction: int, rule: int, tally: Record) -> None:
    """Append the result of the search whose cycles were listed last."""
    written = findings.written[0]
    finding = findings.found[written.found]
    finding.transaction, finding.rule = transaction, rule
    finding.cycles, finding.complete = tally.cycles, tally.complete
    finding.start, finding.stop = written.cycles - tally.listed, written.cycles
    written.found += 1
