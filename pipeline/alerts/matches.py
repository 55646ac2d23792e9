"""The cycles that the kernels found, copied out of the store so that the next batch cannot change them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from detectors.rules.edge_columns import EdgeColumns
from detectors.shapes.finder import Found
from graphstore.runtime.columns import Texts
from graphstore.runtime.memory import Array
from graphstore.store import Store
from pipeline.decoding.batches import from_store


class Cycles(NamedTuple):
    """Some cycles of a listing. Number `i` has the rows `members[starts[i] : stops[i]]`."""

    starts: Array
    stops: Array
    members: Array

    def room_for(self, texts: Texts) -> int:
        """Guess generously how many bytes it takes to write, for each cycle, the texts of its rows."""
        mean = texts.offsets[-1] / max(1, len(texts.offsets) - 1)
        return int((self.stops - self.starts).sum() * (1.25 * mean + 4))


class Listing(NamedTuple):
    """Cycles or paths. Number `i` has the rows `members[starts[i] : starts[i + 1]]` of the two tables."""

    starts: Array
    members: Array
    transactions: pa.RecordBatch
    numbers: Array  # float64[rows, columns], as in `Filters`

    def cycles(self, numbers: Array) -> Cycles:
        return Cycles(self.starts[numbers], self.starts[numbers + 1], self.members)


class Matches(NamedTuple):
    findings: Array  # FINDING[]
    by_hops: Array  # int64[findings, hops]: their cycles of each length
    closing: Array  # for each finding, the row of its new transaction,
    stream_times_us: Array  # and the stream time when that arrived
    ring_cycles: Array  # for each listed cycle, as in LISTED
    listing: Listing


def copy_listing(store: Store, edge_columns: EdgeColumns, cycles: Array, edges: Array) -> Listing:
    """Copy the transactions of listed cycles. `edges` has those of `cycles`, and may go on with others."""
    encoded = pa.array(edges).dictionary_encode()
    distinct, members = encoded.dictionary.to_numpy().copy(), encoded.indices.to_numpy().astype(np.int64)
    has_numbers = edge_columns.tables.columns.numbers
    numbers = edge_columns.filters().numbers[distinct] if has_numbers else np.empty((0, 0))
    starts = np.concatenate([[0], np.cumsum(cycles["hops"])])
    return Listing(starts, members, from_store(store.read(distinct)), numbers)


def copy_matches(store: Store, edge_columns: EdgeColumns, arrivals: Array, found: Found) -> Matches:
    closing = arrivals[found.findings["transaction"]]
    listing = copy_listing(store, edge_columns, found.cycles, np.concatenate([found.edges, closing["edge"]]))
    return Matches(
        found.findings.copy(),
        found.by_hops.copy(),
        listing.members[len(found.edges) :],
        closing["stream_time_us"],
        found.cycles["ring_cycles"].copy(),
        listing._replace(members=listing.members[: len(found.edges)]),
    )


def merged(parts: Sequence[Matches]) -> Matches:
    """Merge matches of different transactions of one batch, in order of transaction and then of rule."""
    if len(parts) == 1:
        return parts[0]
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
        rows += len(part.listing.transactions)
    order = np.argsort(np.concatenate([own["transaction"] for own in findings]), kind="stable")
    return Matches(
        np.concatenate(findings)[order],
        np.concatenate([part.by_hops for part in parts])[order],
        np.concatenate(closing)[order],
        np.concatenate([part.stream_times_us for part in parts])[order],
        np.concatenate([part.ring_cycles for part in parts]),
        Listing(
            np.concatenate(starts),
            np.concatenate(members),
            pa.concat_batches([part.listing.transactions for part in parts]),
            np.concatenate([part.listing.numbers for part in parts]),
        ),
    )
