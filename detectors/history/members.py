"""A member's life: it is filed under its key, and leaves when it is retracted or too old."""

import numpy as np

from detectors.history import maps
from detectors.history.distinct import span_code, tally_member
from detectors.history.entry import HistoryFold
from detectors.history.layout import OLD_MEMBERS, Filings, History
from detectors.history.nodes import TIME, members_in, row_at, size_of
from detectors.history.paths import members_before, seek, step_back
from detectors.history.texts import keep_text, release_kept_text
from detectors.history.trees import with_newcomer, without_members
from graphstore.layout import BEGINNING
from graphstore.runtime.hash_table import release_number
from graphstore.runtime.intrinsics import prefetch
from graphstore.runtime.jit import inline, kernel, step
from graphstore.runtime.memory import Record
from graphstore.runtime.text import cells_for, item

_LEAD = 24


@inline
def has_room(history: History, more_cells: int) -> bool:
    """Return whether the heap can take one more change to a tree, and so many cells besides."""
    heap = history.forest.heap
    return bool(heap.state[0].used + history.state[0].spare_cells + more_cells < len(heap.cells))


@inline
def cells_for_text(history: History, series: Record, filings: Filings, i: int) -> int:
    if not (series.holds_text and filings.keys[series.number, i]):
        return 0
    return 2 * cells_for(item(filings.texts, int(filings.values[history.columns[series.columns[0]], i])).size)


@step
def _tally_everywhere(history: History, series: Record, code: int, member: int, change: int) -> None:
    """Count a member into, or out of, the span that its key has for each entry with `distinct`."""
    for number in range(series.entries[0], series.entries[1]):
        entry = history.entries[number]
        if entry.fold == HistoryFold.DISTINCT and entry.tallied_as == entry.number:
            span = maps.find(history.tallies.spans, span_code(code, entry))
            if span:
                tally_member(history.forest, history.tallies, span, entry, member, change)


@inline
def file_member(history: History, series: Record, filings: Filings, i: int) -> None:
    """Add transaction `i` under its key."""
    forest, member = history.forest, row_at(series, series.newcomer, 0)
    forest.words[member + TIME] = filings.times_us[i]
    for column in range(series.columns[1] - series.columns[0]):
        value = filings.values[history.columns[series.columns[0] + column], i]
        if series.holds_text:
            value = keep_text(forest, item(filings.texts, int(value)))
        forest.numbers[member + 1 + column] = value + 0.0  # This turns -0.0 into 0.0.
    if series.has_identity:
        forest.words[member + series.widths[0] - 1] = filings.identities[i]
    code = maps.key_code(filings.keys[series.number, i], series.number)
    number = maps.find(history.keys, code)
    key = history.keys.records[number if number else maps.add(history.keys, code)]
    key.series, key.root = series.number, with_newcomer(forest, series, key.root, history.paths[0])
    history.state[0].members += 1
    if series.counts_distinct:
        _tally_everywhere(history, series, code, member, 1)


@step
def _drop(history: History, number: int, count: int) -> None:
    """Take out of a key so many members of one leaf, from the first path on. An empty key is freed."""
    forest, key, path = history.forest, history.keys.records[number], history.paths[0]
    series, code = history.series[key.series], maps.code_of(history.keys, number)
    for row in range(path[0].row, path[0].row + count * (series.holds_text or series.counts_distinct)):
        member = row_at(series, path[0].node, row)
        if series.holds_text:
            release_kept_text(forest, int(forest.numbers[member + 1]))
        else:
            _tally_everywhere(history, series, code, member, -1)
    key.root = without_members(forest, series, key.root, path, count)
    history.state[0].members -= count
    if key.root == 0:
        release_number(history.keys.table, number)
        for entry in range(series.entries[0], series.entries[1] if series.counts_distinct else 0):
            span = maps.find(history.tallies.spans, span_code(code, history.entries[entry]))
            if span:
                release_number(history.tallies.spans.table, span)


@inline
def _remove_member(history: History, series: Record, filings: Filings, i: int) -> None:
    """Take out the latest arrival that has the key, the time and any identity of transaction `i`."""
    forest, path = history.forest, history.paths[0]
    number = maps.find(history.keys, maps.key_code(filings.keys[series.number, i], series.number))
    root = history.keys.records[number].root
    seek(forest, series, root, filings.times_us[i] + 1, path)
    member = step_back(forest, series, root, path)
    while member and forest.words[member + TIME] == filings.times_us[i]:
        if not series.has_identity or forest.words[member + series.widths[0] - 1] == filings.identities[i]:
            _drop(history, number, 1)
            return
        member = step_back(forest, series, root, path)


@kernel
def remove_members(history: History, filings: Filings, done: int) -> int:
    """Take these transactions out of each series, the last first, after those that are `done`.

    Return how many are done then, which is not all if the heap has to grow first.
    """
    for i in range(len(filings.times_us) - 1 - done, -1, -1):
        if not has_room(history, len(history.series) * history.state[0].spare_cells):
            return len(filings.times_us) - 1 - i
        for number in range(len(history.series)):
            if filings.keys[number, i]:
                _remove_member(history, history.series[number], filings, i)
    return len(filings.times_us)


@inline
def _members_not_needed(history: History, series: Record, root: int, now_us: int, horizon_us: int) -> int:
    """Return how many of a key's earliest members no transaction can ask for any more."""
    forest, path, floor_us, count = history.forest, history.paths[0], now_us - series.reach_us, 0
    if forest.words[row_at(series, root, 0) + TIME] < floor_us:
        count = members_before(forest, series, root, floor_us, path)
    if series.keeps_latest and members_in(forest, series, root, 0, size_of(root)) > OLD_MEMBERS:
        count = max(count, members_before(forest, series, root, horizon_us, path) - OLD_MEMBERS)
    return count


@kernel
def expire_members(history: History, now_us: int, horizon_us: int, keys: int) -> None:
    """Look at the next so many keys, going round, and take out the members that are not needed."""
    state, highest, path = history.state[0], history.keys.table.state[0].highest, history.paths[0]
    for _ in range(np.minimum(keys, highest)):
        state.swept = state.swept % highest + 1
        coming = history.keys.records[min(highest, state.swept + _LEAD)]
        prefetch(history.forest.words, row_at(history.series[coming.series], coming.root, 0))
        key = history.keys.records[state.swept]
        series = history.series[key.series]
        left = _members_not_needed(history, series, key.root, now_us, horizon_us) if key.root else 0
        while left and has_room(history, 0):
            seek(history.forest, series, key.root, BEGINNING, path)
            count = min(left, size_of(path[0].node))
            _drop(history, state.swept, count)
            left -= count
