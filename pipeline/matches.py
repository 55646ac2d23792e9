"""From what the kernels found to alerts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from detectors.finder import Found
from detectors.rules import Rule
from graphstore.memory import Array
from graphstore.store import Store
from pipeline.alerts import SCHEMA, Alert, Cycle, Transaction
from pipeline.batches import from_store
from pipeline.identity import alert_id, content_of, cycle_id, ring_id


class Matches(NamedTuple):
    """The findings of a batch, copied out of the store so that the next batch cannot change them."""

    findings: Array  # FINDING[]
    closing: Array  # int64[findings]: the row of each one's new transaction
    lengths: Array  # int64[cycles]
    members: Array  # int64[]: the rows of each cycle's transactions in turn
    transactions: pa.RecordBatch


def copy_matches(store: Store, arrivals: Array, found: Found) -> Matches:
    closing = arrivals["edge"][found.findings["transaction"]]
    edges, rows = np.unique(np.concatenate([closing, found.edges]), return_inverse=True)
    transactions = from_store(store.read(edges))
    return Matches(
        found.findings.copy(), rows[: len(closing)], found.lengths.copy(), rows[len(closing) :], transactions
    )


def alerts_of(matches: Matches, rules: Sequence[Rule]) -> list[Alert]:
    """One alert for each finding, in their order."""
    shown, contents = _described(matches.transactions)
    members, ends = matches.members.tolist(), [0, *np.cumsum(matches.lengths).tolist()]

    def cycle(number: int) -> Cycle:
        rows = members[ends[number] : ends[number + 1]]
        transactions = [shown[row] for row in rows]
        accounts = [transaction.source for transaction in transactions]
        return Cycle(cycle_id([contents[row] for row in rows]), ring_id(accounts), accounts, {}, transactions)

    return [
        Alert(
            SCHEMA,
            alert_id(rules[rule].name, contents[row]),
            rules[rule].name,
            shown[row].id,
            shown[row].time,
            count,
            complete,
            list(map(cycle, range(start, stop))),
        )
        for row, (_, rule, count, complete, start, stop) in zip(
            matches.closing.tolist(), matches.findings.tolist(), strict=True
        )
    ]


def _described(batch: pa.RecordBatch) -> tuple[list[Transaction], list[bytes]]:
    """Each transaction as alerts show it, and as their ids hash it."""
    ids, sources, targets = (
        batch[name].to_numpy(zero_copy_only=False).tolist() for name in ("id", "source", "target")
    )
    # NaN is not equal to itself, and adding zero turns -0.0 into 0.0.
    amounts = [amount + 0.0 if amount == amount else None for amount in batch["amount"].to_numpy().tolist()]
    return (
        list(map(Transaction, ids, sources, targets, _iso_times(batch["time_us"]), amounts)),
        list(map(content_of, ids, sources, targets, batch["time_us"].to_numpy().tolist(), amounts)),
    )


def _iso_times(times_us: pa.Array) -> list[str]:
    spaced = pc.replace_substring(times_us.cast(pa.timestamp("us")).cast(pa.string()), ".000000", "")
    return [f"{time}Z" for time in pc.binary_replace_slice(spaced, 10, 11, "T").to_numpy(False).tolist()]
