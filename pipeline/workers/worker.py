"""One worker: a window that is fed by the reader. It sees no configuration, and so no secret."""

import socket
import time
from collections.abc import Collection, Iterator
from copy import deepcopy

import numpy as np
import pyarrow as pa
import ray

from detectors.facts import Values
from detectors.tables import Tables
from graphstore.memory import Array
from pipeline.batches import numbers_of, runs_of, to_store
from pipeline.errors import RunError
from pipeline.memory_cap import MemoryCap, unshared_bytes
from pipeline.window import Window, warm_up
from pipeline.workers.figures import Usage
from pipeline.workers.orders import Moment, Reply, Shares, source_digest
from pipeline.workers.parcels import Parcel

_GOLDEN = 0x9E3779B9  # 2^32 over the golden ratio


class Worker:
    """Ray runs its calls one at a time, in the order in which the reader made them."""

    def __init__(self, threads: int, memory_limit: int | None) -> None:
        self._threads, self._limit, self._digest = threads, MemoryCap(memory_limit).limit, source_digest()
        warm_up(lambda: None)

    def begin(self, digest: str, tables: Tables, retention_us: int, moment: Moment) -> None:
        """Start again, with an empty window."""
        if digest != self._digest:
            raise RunError(f"{socket.gethostname()} has another release of Ringwatch; install this one there")
        self._window = Window(self._threads)
        # Ray's arrays are read-only, and for those numba would compile every kernel again.
        self._window.adopt(deepcopy(tables), retention_us)
        moment.set(self._window.store.clock)

    def load(self, parcel: Parcel) -> None:
        """Take rows from before the moment that it began at."""
        for start, run, retracting in runs_of(parcel.rows()):
            if retracting:
                self._retract(run)
            else:
                self._window.insert(run, parcel.values.take(slice(start, start + len(run))))

    def retract(self, moment: Moment, parcel: Parcel) -> Reply:
        began = time.perf_counter()
        moment.set(self._window.store.clock)
        found = np.flatnonzero(self._retract(parcel.rows()))
        return Reply(found, {}, 0, 0, time.perf_counter() - began, self.usage())

    def insert(self, moment: Moment, parcel: Parcel, shares: Shares) -> Reply:
        """Store all the rows, and search those of its shares."""
        began, matches, searched = time.perf_counter(), {}, 0
        moment.set(self._window.store.clock)
        rows = parcel.rows()
        arrivals = self._window.insert(rows, parcel.values, numbers_of(rows["now_us"], np.int64))
        stored, places, dealt = time.perf_counter(), rows["place"].to_numpy(), _dealt(len(rows), shares.total)
        for share in _taken(shares):
            if len(own := np.flatnonzero(dealt == share)):
                matches[int(places[own[0]])] = list(self._window.search(arrivals[own], places[own]))
                searched += len(own)
        ended, changed = time.perf_counter(), places[arrivals["edge"] != 0]
        return Reply(changed, matches, searched, ended - stored, ended - began, self.usage())

    def holds(self, moment: Moment, parcel: Parcel) -> Array:
        moment.set(self._window.store.clock)
        return self._window.store.holds(to_store(parcel.rows()))

    def edges_of(self, account_ids: Collection[str]) -> tuple[Array, pa.RecordBatch]:
        edges = self._window.edges_of(account_ids)
        return edges, self._window.read(edges)

    def rewrite(self, edges: Array, values: Values) -> None:
        self._window.facts.write(edges, values)

    def usage(self) -> Usage:
        store = self._window.store
        return Usage(
            store.edge_count, store.account_count, socket.gethostname(), unshared_bytes(), self._limit
        )

    def _retract(self, run: pa.RecordBatch) -> Array:
        store, found = self._window.store, np.zeros(len(run), np.bool_)
        ours = ~run["exact"].to_numpy(zero_copy_only=False) | store.holds(to_store(run))
        found[ours] = store.remove(to_store(run.filter(ours)))
        return found


def _dealt(rows: int, shares: int) -> Array:
    """The share of each row. Neighbours, and rows at any fixed interval, are spread evenly."""
    return (np.arange(rows) * _GOLDEN % 2**32) * shares >> 32


def _taken(shares: Shares) -> Iterator[int]:
    yield from shares.own
    while shares.tickets:
        share = shares.first_ticket + ray.get(shares.tickets.take.remote(shares.batch))
        if share >= shares.total:
            return
        yield share
