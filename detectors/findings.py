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
    start=np.int64,  # its listed cycles
    stop=np.int64,
)
"""A search that found a cycle or ran out of budget."""

WRITTEN = record_type(found=np.int64, cycles=np.int64, edges=np.int64)


class Findings(NamedTuple):
    found: Array  # FINDING[]
    lengths: Array  # int64[], as long as `edges`: the hops of each listed cycle
    edges: Array  # int64[]: the edges of each listed cycle in turn, in reading order
    written: Array  # WRITTEN[1]. Counts pass the ends of their arrays when the cycles do not fit
    steps: Array  # int64[rules]: work done so far
    tally: Array  # TALLY[1], of the search under way


def new_findings(rules: int) -> Findings:
    """Empty findings. The lists are replaced by larger ones as batches need them."""
    return Findings(
        found=untouched(1, FINDING),
        lengths=untouched(1, np.int64),
        edges=untouched(1, np.int64),
        written=untouched(1, WRITTEN),
        steps=untouched(rules, np.int64),
        tally=untouched(1, TALLY),
    )


@inline
def list_cycle(findings: Findings, entries: Array, hops: Array) -> None:
    """Append the cycle that is chosen in `hops`. If it does not fit, note only the room that it takes."""
    written = findings.written[0]
    if written.edges + len(hops) <= len(findings.edges):
        findings.lengths[written.cycles] = len(hops)
        for i in range(len(hops)):
            findings.edges[written.edges + i] = entries[hops[i].chosen].edge
    written.cycles += 1
    written.edges += len(hops)


@inline
def add_finding(findings: Findings, transaction: int, rule: int, tally: Record) -> None:
    """Append the result of the search whose cycles were listed last."""
    written = findings.written[0]
    finding = findings.found[written.found]
    finding.transaction, finding.rule = transaction, rule
    finding.cycles, finding.complete = tally.cycles, tally.complete
    finding.start, finding.stop = written.cycles - tally.listed, written.cycles
    written.found += 1
