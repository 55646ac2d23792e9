"""Where one search thread writes the matches that it has found."""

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
    matches=np.int64,
    complete=np.bool_,
    start=np.int64,  # its listed matches
    stop=np.int64,
)
"""A search that found a match or ran out of budget."""

LISTED = record_type(
    size=np.int64,  # how many of its transactions are listed
    ring_matches=np.int64,  # under `every_ring`, in the first match of a ring: how many the ring has
)

GROUP = record_type(
    centre=(np.int64, 2),  # two edges. The centre is the first one's source, the second one's target, or both
    has_end=(np.uint8, 2),  # whether it has that source (OUT), and whether it has that target (IN)
    transactions=np.int64,
    accounts=(np.int64, 2),  # as in `Shape.accounts`
    values=(np.float64, MAX_ACCUMULATORS + 1),  # the results of the rule's folds
)
"""What is known of a whole group, however few of its members are listed."""

WRITTEN = record_type(
    found=np.int64,
    listed=np.int64,  # these two pass the ends of their arrays when the matches do not fit
    edges=np.int64,
    steps=np.int64,  # in this call of a kernel
    numbers=np.int64,  # in the block,
    enough=np.int64,  # and how many make it full
)

QUIET = record_type(ring=np.int64, rule=np.int64, arrival=np.int64, until_us=np.int64)
"""A ring that was listed for some arrival, and so is quiet for later ones until at least this time."""

_QUIET_RINGS = 1 << 12


class Findings(NamedTuple):
    found: Array  # FINDING[]
    by_hops: Array  # int64[found, LEVELS]: each one's paths of each length. The next row is the search's own
    listed: Array  # LISTED[], as long as `edges`
    groups: Array  # GROUP[], beside `listed` where the shape is a group
    edges: Array  # int64[]: the edges of each listed match in turn, in reading order
    block: Array  # int32[]: paths as rows of accounts. Empty unless those are wanted
    written: Array  # WRITTEN[1]
    steps: Array  # int64[rules]: work done so far
    suppressed: Array  # int64[rules]: the matches of searches that have no finding, since all was quiet
    tally: Array  # TALLY[1], of the search under way
    quiet: Array  # QUIET[]: some of the latest, each at a place that its hash gives


def new_findings(rules: int, edges: int = 1 << 16, of_groups: bool = False) -> Findings:
    """Return empty findings, with room to list this many edges."""
    return Findings(
        found=lazy_zeros(1, FINDING),
        by_hops=lazy_zeros((1, LEVELS), np.int64),
        listed=lazy_zeros(edges, LISTED),
        groups=lazy_zeros(edges if of_groups else 0, GROUP),
        edges=lazy_zeros(edges, np.int64),
        block=lazy_zeros(0, np.int32),
        written=lazy_zeros(1, WRITTEN),
        steps=lazy_zeros(rules, np.int64),
        suppressed=lazy_zeros(rules, np.int64),
        tally=lazy_zeros(1, TALLY),
        quiet=lazy_zeros(_QUIET_RINGS, QUIET),
    )


@inline
def all_fit(findings: Findings) -> bool:
    """Return whether there was room for all that has been listed."""
    return bool(max(findings.written[0].listed, findings.written[0].edges) <= len(findings.edges))


@inline
def add_listed(findings: Findings, tally: Record, size: int, ring_matches: int) -> bool:
    """Append a match of so many edges. Return whether it fits, in which case the caller must write those."""
    written = findings.written[0]
    written.listed, written.edges, tally.listed = written.listed + 1, written.edges + size, tally.listed + 1
    if all_fit(findings):
        match = findings.listed[written.listed - 1]
        match.size, match.ring_matches = size, ring_matches
    return all_fit(findings)


@inline
def list_path(findings: Findings, tally: Record, entries: Array, hops: Array) -> None:
    """Append the cycle or the chain that is chosen in `hops`."""
    start = findings.written[0].edges
    for i in range(len(hops) if add_listed(findings, tally, len(hops), 0) else 0):
        findings.edges[start + i] = entries[hops[i].chosen].edge


@inline
def close_ring(findings: Findings, tally: Record, matches: int) -> None:
    """Store a ring's number of matches with the first of them that was listed.

    The count towards `max_listed` then starts again for the next ring.
    """
    written = findings.written[0]
    if tally.listed > tally.listed_before and all_fit(findings):
        findings.listed[written.listed - (tally.listed - tally.listed_before)].ring_matches = matches
    tally.listed_before = tally.listed


@inline
def add_finding(findings: Findings, transaction: int, rule: int, tally: Record) -> None:
    """Append the result of the search whose matches were listed last."""
    written = findings.written[0]
    finding = findings.found[written.found]
    finding.transaction, finding.rule = transaction, rule
    finding.matches, finding.complete = tally.matches, tally.complete
    finding.start, finding.stop = written.listed - tally.listed, written.listed
    written.found += 1
