"""One worker: a window that is fed by the reader. It sees no configuration, and so no secret."""

import socket
import time
from collections.abc import Collection, Iterator
from copy import deepcopy

import numpy as np
import pyarrow as pa
import ray

from detectors.rules.edge_columns import Values
from detectors.rules.tables import Tables
from graphstore.runtime.memory import Array
from pipeline.common.errors import RunError
from pipeline.common.memory_limit import MemoryLimit, unshared_bytes
from pipeline.decoding.batches import numbers_of, runs_of, serialized, to_store
from pipeline.engine.warm_up import warm_up
from pipeline.engine.window import Window
from pipeline.engine.worker_statistics import Usage
from pipeline.engine.workers.packed_batches import PackedBatch
from pipeline.engine.workers.requests import Moment, Reply, Shares, source_digest
from pipeline.formats.rows import TEXT

_GOLDEN = 0x9E3779B9  # 2^32 over the golden ratio


class Worker:
    """One worker's window. Ray runs its calls one at a time, in the order in which the reader made them."""

    def __init__(self, threads: int, memory_limit: int | None) -> None:
        self._threads, self._limit, self._digest = threads, MemoryLimit(memory_limit).limit, source_digest()
        warm_up(lambda: None, history=False, scores=False)

    def begin(self, digest: str, tables: Tables, retention_us: int, moment: Moment) -> None:
        """Start again, with an empty window."""
        if digest != self._digest:
            raise RunError(f"{socket.gethostname()} has another release of Ringwatch; install this one there")
        self._window = Window(self._threads)
        # Ray's arrays are read-only, and for those numba would compile every kernel again.
        self._window.adopt(deepcopy(tables), retention_us)
        moment.set(self._window.store.clock)

    def load(self, packed_batch: PackedBatch) -> None:
        """Store rows from before the moment given to `begin`, without searching them."""
        for start, run, retracting in runs_of(packed_batch.rows()):
            if retracting:
                self._window.remove(run)
            else:
                values = packed_batch.values.take(slice(start, start + len(run)))
                self._window.insert(run, values, packed_batch.compared_fields())

    def retract(self, moment: Moment, packed_batch: PackedBatch) -> Reply:
        began = time.perf_counter()
        moment.set(self._window.store.clock)
        found, edges = self._window.remove(packed_batch.rows())
        removed = serialized(self._window.read(edges)).to_pybytes()
        return Reply(np.flatnonzero(found), {}, 0, 0, time.perf_counter() - began, self.usage(), removed)

    def insert(self, moment: Moment, packed_batch: PackedBatch, shares: Shares) -> Reply:
        """Store all the rows, and search those that are in this worker's shares."""
        began, matches, searched = time.perf_counter(), {}, 0
        moment.set(self._window.store.clock)
        rows, compared = packed_batch.rows(), packed_batch.compared_fields()
        arrivals = self._window.insert(
            rows, packed_batch.values, compared, numbers_of(rows["now_us"], np.int64)
        )
        stored, places, dealt = (
            time.perf_counter(),
            rows["place"].to_numpy(),
            _share_of_rows(len(rows), shares.total),
        )
        for share in _claim_shares(shares):
            if len(own := np.flatnonzero(dealt == share)):
                matches[int(places[own[0]])] = list(self._window.search(arrivals[own], places[own]))
                searched += len(own)
        ended, changed = time.perf_counter(), places[arrivals["edge"] != 0]
        return Reply(changed, matches, searched, ended - stored, ended - began, self.usage())

    def holds(self, moment: Moment, packed_batch: PackedBatch, now_us: Array | None) -> Array:
        moment.set(self._window.store.clock)
        writable_us = None if now_us is None else now_us.copy()
        return self._window.store.holds(
            to_store(packed_batch.rows()), writable_us, packed_batch.compared_fields()
        )

    def with_ids(self, moment: Moment, ids: list[str]) -> bytes:
        moment.set(self._window.store.clock)
        return bytes(serialized(self._window.with_ids(pa.array(ids, TEXT))))

    def edges_of(self, account_ids: Collection[str]) -> tuple[Array, pa.RecordBatch]:
        edges = self._window.edges_of(account_ids)
        return edges, self._window.read(edges)

    def rewrite(self, edges: Array, values: Values) -> None:
        self._window.rewrite(edges, values)

    def usage(self) -> Usage:
        store = self._window.store
        machine = socket.gethostname()
        return Usage(store.edge_count, store.account_count, machine, unshared_bytes(), self._limit)


def _share_of_rows(rows: int, shares: int) -> Array:
    """The share of each row. Neighbours, and rows at any fixed interval, are spread evenly."""
    return (np.arange(rows) * _GOLDEN % 2**32) * shares >> 32


def _claim_shares(shares: Shares) -> Iterator[int]:
    yield from shares.own
    while shares.counter:
        share = shares.first_shared + ray.get(shares.counter.take.remote(shares.batch))
        if share >= shares.total:
            return
        yield share
