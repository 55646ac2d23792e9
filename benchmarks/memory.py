"""The resident memory of a full window, and of an endless stream."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pyarrow as pa

from benchmarks.measure import Bench, resident_bytes
from benchmarks.synthetic import transfers
from graphstore.store import Store
from pipeline.decoding.batches import to_store

HELD, ACCOUNTS, BATCH = 10_000_000, 2_000_000, 10_000


def run(bench: Bench) -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        full, turned = fresh.submit(_grown_bytes, HELD, ACCOUNTS, [1, 2]).result()
        early, late = fresh.submit(_grown_bytes, HELD // 10, 10**8, [3, 12]).result()
    figures = f"{full / HELD:.0f} bytes each when first full, {turned / HELD:.0f} a window later; target 160"
    bench.row(f"{HELD:,} held, {ACCOUNTS:,} accounts", figures, max(full, turned) <= 160 * HELD)
    figures = f"{early / 1e6:.0f} MB after 3 windows, {late / 1e6:.0f} MB after 12"
    bench.row("a million held, ever new accounts", figures, late <= 1.05 * early)


def _grown_bytes(held: int, accounts: int, windows: list[int]) -> list[int]:
    """How far the process has grown after each of these numbers of windows."""
    Store(0).insert(to_store(transfers(0, np.arange(BATCH), accounts)))
    store, before, grown = Store(held), resident_bytes(), []
    for first in range(0, windows[-1] * held, BATCH):
        store.insert(to_store(transfers(first, first + np.arange(BATCH), accounts)))
        if (first + BATCH) / held in windows:
            pa.default_memory_pool().release_unused()
            grown.append(resident_bytes() - before)
    return grown
