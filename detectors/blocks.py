"""Writing paths as rows of account numbers, counted from 0."""

from detectors.findings import Findings
from detectors.query import Query
from detectors.scratch import LANES, Scratch
from detectors.walk import place
from graphstore.jit import inline
from graphstore.machine import or_lanes
from graphstore.memory import Array


@inline
def writes_rows(findings: Findings) -> bool:
    return len(findings.block) > 0


@inline
def row_stride(width: int) -> int:
    """A row's width in whole vectors."""
    return (width + LANES - 1) & -LANES


@inline
def trace_row(scratch: Scratch, side: int, row: Array, at: int) -> None:
    """Write the accounts of a walk so far into their places, and zero everywhere else."""
    walker = scratch.walker
    for i in range(walker.plan[0].length + 1):
        row[at + i] = 0
    for depth in range(walker.walks[side].depth + 1):
        row[at + place(walker, side, depth)] = (
            scratch.index.nodes[walker.frames[side, depth].node].account - 1
        )


@inline
def put_row(block: Array, at: int, width: int, left: Array, right: Array, right_at: int) -> None:
    """Write two partial rows as one. It writes whole vectors, so the next row overwrites what is spilt."""
    or_lanes(block, at, left, 0, right, right_at)
    if width > LANES:
        for i in range(LANES, width, LANES):
            or_lanes(block, at + i, left, i, right, right_at + i)


@inline
def close_rows(query: Query, findings: Findings, at: int, rows: int) -> None:
    """Note the rows that end at `at`, and pause the search if the block is full."""
    written = findings.written[0]
    written.numbers = at
    query.tally.cycles += rows
    if at >= written.enough:
        query.tally.reserve = query.tally.steps_left
