"""The store's trees at sizes that have several levels, and the memory that it takes."""

import math
import statistics

import numpy as np
import pytest

from detectors.history.entry import Entry, HistoryFold
from detectors.history.layout import Filings
from detectors.history.plan import Plan
from detectors.history.store import HistoryStore
from detectors.history.tables import HistoryTables
from detectors.history.values import Readings
from detectors.language.tree import AMOUNT, Field, NumberIn
from graphstore.runtime.columns import Texts

KEY, VALUE = (Field("source", "id"),), NumberIn(AMOUNT)
NO_TEXTS = Texts(np.zeros(1, np.int64), np.empty(0, np.uint8))


class Stream:
    """A store whose entries all have one key and one window. Times are in microseconds."""

    def __init__(self, folds, window, lateness=0, operands=None, with_identities=False):
        entries = [
            Entry(name=str(i), per=KEY, read_by=KEY, window_us=window, fold=fold, operand=operand)
            for i, (fold, operand) in enumerate(zip(folds, operands or [VALUE] * len(folds), strict=True))
        ]
        self._tables = HistoryTables(Plan(entries, {}, lateness, lateness), with_identities=with_identities)
        self.store, self._now, self._lateness = HistoryStore(self._tables, lateness), 0, lateness

    def filings(self, keys, times, values, identities=None):
        rows, keys = len(self._tables.series) + 1, 2 * (np.array(keys, np.int64) * 0x3C6EF372FE94F82B) + 1
        columns = np.tile(np.array(values, np.float64), (len(self._tables.values), 1))
        times = np.array(times, np.int64)
        return Filings(
            times, times if identities is None else identities, np.tile(keys, (rows, 1)), columns, NO_TEXTS
        )

    def feed(self, *columns):
        filings = self.filings(*columns)
        self.store.expire(self._now, self._now - self._lateness)
        now = np.maximum.accumulate(filings.times_us).clip(self._now)
        self._now, values = int(now[-1]), np.empty((len(self._tables.entries), len(now)))
        self.store.file(filings, Readings(now, now - self._lateness, values))
        return values


@pytest.mark.parametrize("order", ["in time order", "shuffled", "the first half last", "newest first"])
def test_folds_of_a_deep_tree_equal_those_of_its_members(order):
    random, size, window = np.random.default_rng(1), 40_000, 9_000
    times, values = (
        np.sort(random.integers(20_000, size=size)),
        random.integers(5000, size=size).astype(float),
    )
    times = {
        "shuffled": random.permutation(times),
        "the first half last": np.roll(times, size // 2),
        "newest first": times[::-1],
    }.get(order, times)
    values[random.random(size) < 0.1] = np.nan
    folds = [fold for fold in HistoryFold if fold != HistoryFold.DISTINCT or order != "shuffled"]
    stream, is_gone = Stream(folds, window, 20_000, with_identities=True), np.zeros(size, np.bool_)
    folds.remove(HistoryFold.LAST)
    for start in range(0, size, 1000):
        part = np.arange(start, start + 1000)
        found = stream.feed(0 * part, times[part], values[part], part)
        for i in random.choice(part, 10):
            own = values[:i][(times[:i] >= times[i] - window) & (times[:i] <= times[i]) & ~is_gone[:i]]
            if len(own := own[~np.isnan(own)]):
                expected = [len(own), own.sum(), own.mean(), own.std(), own.min(), own.max(), len(set(own))]
                assert found[: len(folds), i - start] == pytest.approx(expected[: len(folds)], rel=1e-12)
        gone = np.flatnonzero((random.random(start) < 0.02) & ~is_gone[:start])
        stream.store.remove(stream.filings(0 * gone, times[gone], values[gone], gone))
        is_gone[gone] = True


def test_a_huge_amount_leaves_no_error_behind():
    stream, values = Stream([HistoryFold.SUM, HistoryFold.STDDEV], 500), [1e300, 1e30] + [0.1, 0.7] * 1000
    sums, deviations = stream.feed([0] * len(values), range(len(values)), values)
    assert set(sums[502:]) == {math.fsum([0.1, 0.7] * 250)}
    assert deviations[502:] == pytest.approx(0.3, rel=1e-14)


def test_a_small_spread_of_large_amounts_is_exact_and_none_is_zero():
    values = [1e12 + 0.25, 1e12 + 0.5, 1e12 + 1] * 50
    (spread,) = Stream([HistoryFold.STDDEV], 1000).feed([0] * 151, range(151), [*values, 0])
    assert spread[-1] == pytest.approx(statistics.pstdev(values), rel=1e-6)
    assert set(Stream([HistoryFold.STDDEV], 1000).feed([0] * 200, range(200), [0.1] * 200)[0, 1:]) == {0}


def bytes_after(stream, windows, keys_of, per_window=100_000):
    sizes = []
    for start in range(0, windows * per_window, 5000):
        times = np.arange(start, start + 5000)
        stream.feed(keys_of(times), times, times)
        sizes.append(stream.store.size_in_bytes)
    return sizes


@pytest.mark.parametrize("keys", [1, 20, 200])
def test_a_member_takes_at_most_32_bytes_and_8_for_each_further_value(keys):
    operands = [NumberIn(Field("transaction", name)) for name in "abc"]
    for count in (1, 3):
        stream = Stream([HistoryFold.SUM] * count, 100_000, operands=operands[:count])
        random_keys = np.random.default_rng(keys).integers(keys, size=300_000)
        assert bytes_after(stream, 3, random_keys.take)[-1] <= 100_000 * (32 + 8 * (count - 1))


def test_last_takes_memory_for_each_key_and_not_for_each_transaction():
    sizes = bytes_after(Stream([HistoryFold.LAST], 10**12), 5, lambda times: times % 1000)
    assert sizes[-1] <= 1.05 * sizes[len(sizes) // 5] < 1000 * 1500


@pytest.mark.parametrize("fold", [HistoryFold.SUM, HistoryFold.DISTINCT, HistoryFold.LAST])
@pytest.mark.parametrize("members_of_a_key", [1, 40])
def test_memory_is_flat_over_ten_windows_of_ever_new_keys(fold, members_of_a_key):
    sizes = bytes_after(Stream([fold], 50_000), 10, lambda times: times // members_of_a_key, 50_000)
    assert sizes[-1] <= 1.1 * sizes[3 * len(sizes) // 10]
