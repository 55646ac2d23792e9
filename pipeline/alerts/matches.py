"""The matches that the kernels found, copied out of the store so that the next batch cannot change them.

As in the kernels, a match of any shape is called a cycle where the shape makes no difference.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from detectors.pathenum.findings import CENTRE_EDGES, GROUP
from detectors.rules.edge_columns import EdgeColumns
from detectors.shapes.finder import Found
from graphstore.runtime.columns import Texts, Transactions
from graphstore.runtime.memory import Array
from graphstore.store import Store
from pipeline.decoding.batches import from_store, to_store
from pipeline.formats.rows import is_short


class Cycles(NamedTuple):
    """Some cycles of a listing. Number `i` has the rows `members[starts[i] : stops[i]]`."""

    starts: Array
    stops: Array
    members: Array
    hops: int  # of all of them together

    def room_for(self, texts: Texts) -> int:
        """Guess generously how many bytes it takes to write, for each cycle, the texts of its rows."""
        mean = texts.offsets.item(-1) / max(1, len(texts.offsets) - 1)
        return int(self.hops * (1.25 * mean + 4))


class Listing(NamedTuple):
    """Matches or paths. Number `i` has the rows `members[starts[i] : starts[i + 1]]` of the two tables."""

    starts: Array
    members: Array
    transactions: Transactions
    numbers: Array  # float64[rows, columns], as in `Filters`
    groups: Array = np.empty(0, GROUP)  # for each match, if they are groups

    def cycles(self, numbers: Array, latest: int | None = None) -> Cycles:
        """Return the transactions of the matches with these numbers, or only the `latest` of each."""
        starts, stops = self.starts[numbers], self.starts[1:][numbers]
        if len(self.groups):
            starts = starts + CENTRE_EDGES
        if latest is not None:
            starts = np.maximum(starts, stops - latest)
        return Cycles(starts, stops, self.members, int(np.add.reduce(stops - starts)))

    def centre_rows(self, numbers: Array) -> tuple[Array, Array]:
        """Return the rows of the two transactions that name the centre of each of these groups."""
        starts = self.starts[numbers]
        return self.members[starts], self.members[starts + 1]


class Matches(NamedTuple):
    search: str  # the kernel that found them
    findings: Array  # FINDING[]
    by_hops: Array  # int64[findings, hops]: their cycles of each length
    closing: Array  # for each finding, the row of its new transaction,
    stream_times_us: Array  # and the stream time when that arrived
    ring_cycles: Array  # for each listed cycle, as in LISTED
    listing: Listing
    fresh: Array = np.empty(0, np.bool_)  # for each listed cycle, whether no cooldown keeps it quiet


def copy_listing(store: Store, edge_columns: EdgeColumns, cycles: Array, edges: Array) -> Listing:
    """Copy the transactions of listed cycles. `edges` has those of `cycles`, and may go on with others."""
    if is_short(edges):  # Finding the repeats would take longer than copying them.
        distinct, members = edges, np.arange(len(edges))
    else:
        encoded = pa.array(edges).dictionary_encode()
        distinct, members = encoded.dictionary.to_numpy().copy(), encoded.indices.to_numpy().astype(np.int64)
    has_numbers = edge_columns.tables.columns.numbers
    numbers = edge_columns.filters().numbers[distinct] if has_numbers else np.empty((0, 0))
    starts = np.zeros(len(cycles) + 1, np.int64)
    np.add.accumulate(cycles["hops"], out=starts[1:])
    return Listing(starts, members, store.read(distinct), numbers)


def copy_matches(store: Store, edge_columns: EdgeColumns, arrivals: Array, found: Found) -> Matches:
    closing, listed = found.findings["transaction"], len(found.edges)
    edges = np.concatenate([found.edges, arrivals["edge"][closing]])
    listing = copy_listing(store, edge_columns, found.cycles, edges)
    return Matches(
        found.search,
        found.findings.copy(),
        found.by_hops.copy(),
        listing.members[listed:],
        arrivals["stream_time_us"][closing],
        found.cycles["ring_cycles"].copy(),
        listing._replace(members=listing.members[:listed], groups=found.groups.copy()),
    )


def merged(parts: Sequence[Matches]) -> Matches:
    """Merge one kernel's matches of different transactions of a batch, by transaction and then by rule.

    The result is a copy even of one part, since the arrays that come from a worker are read-only.
    """
    findings, closing, starts, members = [], [], [np.zeros(1, np.int64)], []
    cycles = edges = rows = 0
    for part in parts:
        findings.append(own := part.findings.copy())
        own["start"] += cycles
        own["stop"] += cycles
        closing.append(part.closing + rows)
        starts.append(part.listing.starts[1:] + edges)
        members.append(part.listing.members + rows)
        cycles += len(part.ring_cycles)
        edges += len(part.listing.members)
        rows += len(part.listing.transactions.time_us)
    order = np.argsort(np.concatenate([own["transaction"] for own in findings]), kind="stable")
    return Matches(
        parts[0].search,
        np.concatenate(findings)[order],
        np.concatenate([part.by_hops for part in parts])[order],
        np.concatenate(closing)[order],
        np.concatenate([part.stream_times_us for part in parts])[order],
        np.concatenate([part.ring_cycles for part in parts]),
        Listing(
            np.concatenate(starts),
            np.concatenate(members),
            to_store(pa.concat_batches([from_store(part.listing.transactions) for part in parts])),
            np.concatenate([part.listing.numbers for part in parts]),
            np.concatenate([part.listing.groups for part in parts], dtype=GROUP),
        ),
    )
