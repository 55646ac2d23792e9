"""Transfers between accounts that are picked at random."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphstore.runtime.memory import Array
from pipeline.formats.rows import TEXT


def transfers(first: int, times_us: Array, accounts: int) -> pa.RecordBatch:
    """A decoded batch, numbered from `first`. Ids have 15 characters, and account ids 12."""
    count = len(times_us)
    sources, targets = np.random.default_rng(first).integers(accounts, size=(2, count))
    columns = {
        "id": _named("tx-", first + np.arange(count), 12),
        "time_us": times_us,
        "amount": np.ones(count),
    }
    return pa.record_batch(
        columns | {"source": _named("acct", sources, 8), "target": _named("acct", targets, 8)}
    )


def _named(prefix: str, numbers: Array, digits: int) -> pa.Array:
    return pc.binary_replace_slice(pc.utf8_lpad(pa.array(numbers).cast(TEXT), digits, "0"), 0, 0, prefix)
