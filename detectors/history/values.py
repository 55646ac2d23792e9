"""Working out the entries' values for each transaction of a batch, and then filing it."""

from typing import NamedTuple

import numpy as np

from detectors.history import maps
from detectors.history.distinct import FEW_MEMBERS, count_afresh, count_by_tallies
from detectors.history.entry import HistoryFold
from detectors.history.layout import OLD_MEMBERS, Filings, Forest, History, Measure
from detectors.history.members import cells_for_text, file_member, has_room
from detectors.history.nodes import TIME, row_at, size_of
from detectors.history.partials import Partial, of_nothing, standard_deviation, with_rows
from detectors.history.paths import cover, members_before, members_of, seek, seek_end, step_back
from graphstore.runtime.hash_table import first_in_bucket, prefetch_bucket
from graphstore.runtime.intrinsics import prefetch
from graphstore.runtime.jit import inline, kernel, step
from graphstore.runtime.memory import Array, Record

_PREFETCHED = 32
_CLEARLY_SPREAD = 1e-9
"""A deviation of more than this share of the mean cannot come from rounding."""


class Readings(NamedTuple):
    """When each of n transactions arrives, and the room for its values."""

    now_us: Array  # int64[n]: stream time once it has arrived,
    horizons_us: Array  # int64[n]: and the earliest time that the graph then holds
    values: Array  # float64[entries, n], or without rows if the transactions are only to be filed


@inline
def _measure(forest: Forest, series: Record, entry: Record, measure: int, pieces: Array) -> Partial:
    total, summary = of_nothing(measure), forest.summaries[entry.summaries[measure]]
    for i in range(len(pieces)):
        total = with_rows(forest, series, summary, pieces[i].node, (pieces[i].start, pieces[i].stop), total)
    return total


@step
def _deviation(forest: Forest, series: Record, entry: Record, pieces: Array) -> float:
    """Equal values give exactly 0, for which the sums alone may give a trace of rounding."""
    sums = _measure(forest, series, entry, Measure.SUM.value, pieces)
    deviation = standard_deviation(sums, _measure(forest, series, entry, Measure.SQUARES.value, pieces))
    if sums.present == 0 or deviation * sums.present > _CLEARLY_SPREAD * abs(sums.value):
        return deviation
    least = _measure(forest, series, entry, Measure.MIN.value, pieces)
    most = _measure(forest, series, entry, Measure.MAX.value, pieces)
    return deviation if least.value < most.value else 0.0


@inline
def _fold(forest: Forest, series: Record, entry: Record, pieces: Array) -> float:
    """Return the value of any fold but `distinct` and `last`."""
    if entry.word == 0:
        return float(members_of(forest, series, pieces))
    if entry.fold == HistoryFold.STDDEV:
        return _deviation(forest, series, entry, pieces)
    if entry.fold == HistoryFold.MIN or entry.fold == HistoryFold.MAX:
        measure = Measure.MIN.value if entry.fold == HistoryFold.MIN else Measure.MAX.value
        return _measure(forest, series, entry, measure, pieces).value
    total = _measure(forest, series, entry, Measure.SUM.value, pieces)
    if entry.fold == HistoryFold.COUNT:
        return total.present
    return (total.value + total.error) / (total.present if entry.fold == HistoryFold.MEAN else 1.0)


@inline
def _last(history: History, series: Record, root: int, times_us: tuple[int, int], horizon_us: int) -> float:
    """Return the value of the latest member within a span of time.

    Before the horizon, only the OLD_MEMBERS latest count, whether or not the others have been let go yet.
    """
    forest, path, (earliest_us, latest_us) = history.forest, history.paths[0], times_us
    if latest_us < horizon_us:
        passed = members_before(forest, series, root, latest_us + 1, path)
        if members_before(forest, series, root, horizon_us, path) - passed >= OLD_MEMBERS:
            return np.nan
    seek(forest, series, root, latest_us + 1, path)
    member = step_back(forest, series, root, path)
    return (
        float(forest.numbers[member + 1]) if member and forest.words[member + TIME] >= earliest_us else np.nan
    )


@inline
def _read_entries(history: History, series: Record, filings: Filings, readings: Readings, i: int) -> None:
    """Write the values that a series has for transaction `i`. Neighbouring entries share their searches."""
    forest, start, end, time_us = history.forest, history.paths[0], history.paths[1], filings.times_us[i]
    reference_us = max(time_us, readings.now_us[i] - history.state[0].lateness_us)
    key_row, window_us, code, root, count = -1, -1, 0, 0, 0
    for number in range(series.entries[0], series.entries[1]):
        entry = history.entries[number]
        if entry.key != key_row:
            key_row, window_us, code = entry.key, -1, maps.key_code(filings.keys[entry.key, i], series.number)
            root = history.keys.records[maps.find(history.keys, code)].root
            if not series.keeps_latest:
                seek_end(forest, series, root, time_us, end)
        times_us = min(reference_us - entry.window_us, time_us + 1), time_us
        if entry.window_us != window_us and not series.keeps_latest:
            seek(forest, series, root, times_us[0], start)
            window_us, count = entry.window_us, cover(root, start, end, history.pieces)
        pieces = history.pieces[:count]
        if filings.keys[key_row, i] == 0:
            value = np.nan
        elif series.keeps_latest:
            value = _last(history, series, root, times_us, readings.horizons_us[i])
        elif entry.fold != HistoryFold.DISTINCT:
            value = _fold(forest, series, entry, pieces)
        elif members_of(forest, series, pieces) <= FEW_MEMBERS:
            value = count_afresh(history, series, entry, root, time_us, members_of(forest, series, pieces))
        else:
            value = count_by_tallies(forest, history.tallies, series, entry, (code, root), times_us, start)
        readings.values[entry.number, i] = value if np.isfinite(value) else np.nan


@step
def _prefetch(history: History, series: Record, keys: Array) -> None:
    """Begin to fetch what some keys need: their buckets, the first two records of those, and their roots.

    Each stage is a loop of its own, so that the waits for memory overlap.
    """
    table, records = history.keys.table, history.keys.records
    for i in range(len(keys)):
        prefetch_bucket(table, maps.key_code(keys[i], series.number))
    for i in range(len(keys)):
        number = first_in_bucket(table, maps.key_code(keys[i], series.number))
        prefetch(table.slots, number)
        prefetch(records, number)
    for i in range(len(keys)):
        number = first_in_bucket(table, maps.key_code(keys[i], series.number))
        prefetch(table.slots, table.slots[number].next)
        prefetch(records, table.slots[number].next)
    for i in range(len(keys)):
        root = records[maps.find(history.keys, maps.key_code(keys[i], series.number))].root
        first, last = row_at(series, root, 0), row_at(series, root, size_of(root))
        for quarter in range(5):
            prefetch(history.forest.words, first + ((last - first) * quarter >> 2))


@inline
def _prefetch_for_entries(history: History, series: Record, filings: Filings, start: int) -> None:
    """Prefetch for the next transactions each different key that the entries of a series read by."""
    key_row = -1
    for entry in range(series.entries[0], series.entries[1]):
        if history.entries[entry].key != key_row:
            key_row = history.entries[entry].key
            _prefetch(history, series, filings.keys[key_row][start : start + _PREFETCHED])


@kernel
def read_and_file(history: History, filings: Filings, readings: Readings, done: int) -> int:
    """Go through the transactions for one series after another, after so many that are `done`.

    Return how many are done then, counted over all series. That is not all if the heap has to grow first.
    """
    size = len(filings.times_us)
    for number in range(len(history.series)):
        series = history.series[number]
        for i in range(max(0, done - number * size), size):
            if not has_room(history, cells_for_text(history, series, filings, i)):
                return number * size + i
            if len(readings.values):
                if i % _PREFETCHED == 0:
                    _prefetch_for_entries(history, series, filings, i)
                _read_entries(history, series, filings, readings, i)
            if filings.keys[number, i]:
                file_member(history, series, filings, i)
    return len(history.series) * size
