"""The three ways to divide a stream among workers."""

import math
from collections.abc import Callable, Iterable
from typing import Literal, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa

from detectors.language.tree import Field
from graphstore.runtime.hash_table import hash_texts
from graphstore.runtime.memory import Array
from graphstore.store import Store
from pipeline.common.memory_limit import MemoryLimit
from pipeline.decoding.batches import Extent, from_store, texts_of, to_store
from pipeline.decoding.evaluation import Evaluation
from pipeline.settings.config import Config

SplitName: TypeAlias = Literal["auto", "copies", "time", "shards"]

Answer = TypeVar("Answer")
Ask: TypeAlias = Callable[[Iterable[int]], Answer]
"""Asks these workers about what they hold, and combines their answers."""


class Split:
    words: str
    """For the summary and the log."""
    depth = 8
    """How many batches may be in flight."""

    def __init__(self, workers: int) -> None:
        self.everyone = self._holders = range(workers)
        """The holders have all of the window between them, and no transaction twice."""

    def turn_to(self, batch: pa.RecordBatch, window_rows: Callable[[], int]) -> range:
        """Return the workers that are to get the stream's next batch."""
        return self.everyone

    def owners(self, rows: pa.RecordBatch, evaluation: Evaluation) -> Array | None:
        """Return the one worker that holds each transaction, or None if each holds the whole batch."""
        return None

    def note(self, run: pa.RecordBatch, compared: Array) -> None:
        """Let the split see a run of the stream. It has to be given every run, in order."""

    def held(self, run: pa.RecordBatch, now_us: Array | None, compared: Array, ask: Ask[Array]) -> Array:
        """Mark the rows that equal a transaction anywhere in the window."""
        return ask(self._holders)

    def with_ids(self, ids: pa.Array, ask: Ask[pa.RecordBatch]) -> pa.RecordBatch:
        """Return the transactions anywhere in the window that have one of some different ids."""
        return ask(self._holders)

    def total(self, counts: Iterable[int]) -> int:
        """Combine the workers' counts of something into the count for the whole window."""
        return max(counts)

    def different(self, parts: list[pa.RecordBatch]) -> list[pa.RecordBatch]:
        """Of the workers' answers to one call, return those that are not about the same transactions."""
        return parts[:1]

    def under(self, config: Config) -> "Split":
        """Return the split to go on with under new rules."""
        return self


class Copies(Split):
    """Every worker holds the whole window, and they share the searches."""

    words = "each with a copy of the window"

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._holders = range(1)


class Shards(Split):
    """No match has two values of the key, so each value is held and searched by one worker."""

    _BUCKETS = 1 << 16

    def __init__(self, workers: int, key: tuple[Field, ...]) -> None:
        super().__init__(workers)
        self.words = f"each with a shard, by {', '.join(map(str, key))}"
        self._key = key
        self._owner = np.full(self._BUCKETS, -1)
        self._rows = np.zeros(workers, np.int64)

    def owners(self, rows: pa.RecordBatch, evaluation: Evaluation) -> Array:
        """Give a new key to the worker with the fewest rows. Hashing would divide a few keys unevenly."""
        keys, spread = evaluation.key(self._key), np.ones(len(rows), np.int64)
        buckets = (keys >> 1) % self._BUCKETS
        distinct, counts = np.unique(buckets[keys != 0], return_counts=True)
        known = self._owner[distinct] >= 0
        np.add.at(self._rows, self._owner[distinct[known]], counts[known])
        for count, bucket in sorted(zip(counts[~known], distinct[~known], strict=True), reverse=True):
            self._owner[bucket] = least = self._rows.argmin()
            self._rows[least] += count
        hash_texts(texts_of(rows["id"]), spread)  # Those without a value are in no match, but are held.
        return np.where(keys != 0, self._owner[buckets], spread % len(self.everyone))

    def total(self, counts: Iterable[int]) -> int:
        return sum(counts)

    def different(self, parts: list[pa.RecordBatch]) -> list[pa.RecordBatch]:
        return parts

    def under(self, config: Config) -> Split:
        key, workers = config.shard_key, len(self.everyone)
        return self if key == self._key else Shards(workers, key) if key else Copies(workers)


class Slices(Split):
    """The workers take turns at stretches of the stream. Each begins with the window that came before it."""

    words = "each with one slice of time after another"

    _FEWEST_BATCHES, _FEWEST_ROWS, _WINDOWS = 16, 1 << 16, 4
    """A slice is several windows long, so that its overlap is a small part of the work."""
    _SHARE_OF_MEMORY = 1 / 8
    """For the slices in flight, which the reader holds until their alerts are out."""

    def __init__(self, workers: int, config: Config, extent: Extent | None) -> None:
        super().__init__(workers)
        self._room = MemoryLimit(config.settings.memory_limit).limit * self._SHARE_OF_MEMORY
        self._most_rows = extent.rows / workers if extent else math.inf
        self._worker, self._batches_left = -1, 0
        # A retraction's effect depends on all before it, which no worker has when its slice is sent.
        # So where there are retractions, or a history that has to skip redeliveries, the reader holds one.
        self._store = Store(config.retention_us)
        self._holds_a_window = bool(config.settings.input.removes or config.settings.history)

    @classmethod
    def suit(cls, workers: int, config: Config, extent: Extent | None) -> bool:
        """Return whether the input is long enough for each worker to get several slices."""
        slices = 2 * workers
        long_enough = extent and extent.span_us >= slices * cls._WINDOWS * config.retention_us
        return bool(extent and long_enough and extent.rows >= slices * cls._FEWEST_ROWS)

    def turn_to(self, batch: pa.RecordBatch, window_rows: Callable[[], int]) -> range:
        workers = len(self.everyone)
        if not self._batches_left:
            wanted = max(self._FEWEST_BATCHES, self._WINDOWS * window_rows() / len(batch))
            allowed = min(self._most_rows / len(batch), self._room / workers / batch.nbytes)
            self._worker, self._batches_left = (self._worker + 1) % workers, math.ceil(min(wanted, allowed))
            self.depth = workers * self._batches_left + 1
        self._batches_left -= 1
        return range(self._worker, self._worker + 1)

    def note(self, run: pa.RecordBatch, compared: Array) -> None:
        if self._holds_a_window and run["retracted"].true_count:
            self._store.remove(to_store(run))
        elif self._holds_a_window:
            self._store.insert(to_store(run), compared=compared)

    def held(self, run: pa.RecordBatch, now_us: Array | None, compared: Array, ask: Ask[Array]) -> Array:
        return self._store.holds(to_store(run), now_us, compared)

    def with_ids(self, ids: pa.Array, ask: Ask[pa.RecordBatch]) -> pa.RecordBatch:
        return from_store(self._store.read(self._store.with_ids(texts_of(ids))))


def chosen_split(name: SplitName, workers: int, config: Config, extent: Extent | None) -> Split:
    """Choose the split. `auto` prefers shards, which alone divide the memory, and then slices of time."""
    if name in ("auto", "shards") and config.shard_key:
        return Shards(workers, config.shard_key)
    if name == "time" or (name == "auto" and Slices.suit(workers, config, extent)):
        return Slices(workers, config, extent)
    return Copies(workers)
