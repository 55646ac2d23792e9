"""Where one search thread writes what it has found."""

from typing import NamedTuple

import numpy as np

from detectors.query import TALLY
from graphstore.jit import inline
from graphstore.memory import Array, Record, record_type, untouched

FINDING = record_type(
    transaction=np.int64,  # its position in the batch
    rule=np.int64,
    cycles=np.int64,
    complete=np.bool_,
    start=np.int64,  # its part of the listing
    stop=np.int64,
)
"""A search that found a cycle or ran out of budget."""

WRITTEN = record_type(found=np.int64, listing=np.int64)


class Findings(NamedTuple):
    found: Array  # FINDING[]
    listing: Array  # int64[]: each listed cycle as its number of hops, then its edges in reading order
    written: Array  # WRITTEN[1]. `listing` can pass the end of its array, to say how much room it takes
    steps: Array  # int64[rules]: work done so far
    tally: Array  # TALLY[1], of the search under way


def new_findings(rules: int) -> Findings:
    """Empty findings. `found` and `listing` are replaced by larger arrays as batches need them."""
    return Findings(
        found=untouched(1, FINDING),
        listing=untouched(1, np.int64),
        written=untouched(1, WRITTEN),
        steps=untouched(rules, np.int64),
        tally=untouched(1, TALLY),
    )


@inline
def list_cycle(findings: Findings, entries: Array, hops: Array) -> None:
    """Append the cycle that is chosen in `hops`. If it does not fit, note only the room that it takes."""
    start = findings.written[0].listing
    findings.written[0].listing += 1 + len(hops)
    if findings.written[0].listing <= len(findings.listing):
        findings.listing[start] = len(hops)
        for i in range(len(hops)):
            findings.listing[start + 1 + i] = entries[hops[i].chosen].edge


@inline
def add_finding(findings: Findings, transaction: int, rule: int, tally: Record, start: int) -> None:
    """Append the result of a search whose listed cycles begin at `start`."""
    written = findings.written[0]
    finding = findings.found[written.found]
    finding.transaction, finding.rule = transaction, rule
    finding.cycles, finding.complete = tally.cycles, tally.complete
    finding.start, finding.stop = start, written.listing
    written.found += 1
