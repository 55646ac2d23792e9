"""A plan as the tables that kernels read."""

import numpy as np

from detectors.history.entry import Entry, HistoryFold
from detectors.history.layout import HISTORY_ENTRY, SERIES, SUMMARY, Measure
from detectors.history.nodes import FIRST_SUMMARY
from detectors.history.partials import PARTIAL_WORDS
from detectors.history.plan import Column, Plan, Series
from detectors.language.tree import Field
from graphstore.runtime.memory import Record

_MEASURES = {
    **dict.fromkeys([HistoryFold.COUNT, HistoryFold.SUM, HistoryFold.MEAN], (Measure.SUM,)),
    HistoryFold.STDDEV: tuple(Measure),
    HistoryFold.MIN: (Measure.MIN,),
    HistoryFold.MAX: (Measure.MAX,),
}
"""What branches have to keep for each fold."""


class HistoryTables:
    """Members have an identity only if transactions can be retracted."""

    def __init__(self, plan: Plan, *, with_identities: bool) -> None:
        self._plan = plan
        self.read_by: list[tuple[Field, ...]] = list(dict.fromkeys(entry.read_by for entry in plan.entries))
        """The keys that follow those of the series in `Filings.keys`."""
        self.values: dict[str, Column] = {
            name: column for series in plan.series.values() for name, column in series.columns.items()
        }
        """The rows of `Filings.values`, by their names."""
        self.series = np.zeros(len(plan.series), SERIES)
        self.entries = np.zeros(len(plan.entries), HISTORY_ENTRY)
        self._columns, self._summaries, self._entries = list[int](), list[tuple[int, int, int]](), 0
        for number, (row, series) in enumerate(zip(self.series, plan.series.values(), strict=True)):
            row["number"], row["has_identity"] = number, with_identities
            self._fill_series(row, series)
        self.columns, self.summaries = np.array(self._columns, np.int64), np.array(self._summaries, SUMMARY)

    def _fill_series(self, row: Record, series: Series) -> None:
        starts = len(self._columns), len(self._summaries), self._entries
        self._columns += map(list(self.values).index, series.columns)
        summaries: dict[tuple[Measure, int], int] = {}
        alike: dict[tuple[HistoryFold, int, int], int] = {}
        for entry in sorted(series.entries, key=lambda each: (self._key_row(each), each.window_us)):
            own, column = self.entries[self._entries], self._plan.column_of(entry)
            own["number"], own["key"] = self._plan.entries.index(entry), self._key_row(entry)
            own["window_us"], own["fold"] = entry.window_us, entry.fold
            own["word"] = word = 1 + list(series.columns).index(column) if column else 0
            own["tallied_as"] = alike.setdefault((entry.fold, word, entry.window_us), int(own["number"]))
            for measure in _MEASURES.get(entry.fold, ()) if word else ():
                own["summaries"][measure] = starts[1] + summaries.setdefault((measure, word), len(summaries))
            self._entries += 1
        self._summaries += [(*own, FIRST_SUMMARY + PARTIAL_WORDS * i) for own, i in summaries.items()]
        stops = len(self._columns), len(self._summaries), self._entries
        row["columns"], row["summaries"], row["entries"] = zip(starts, stops, strict=True)
        member_words = 1 + len(series.columns) + row["has_identity"]
        row["widths"] = member_words, FIRST_SUMMARY + PARTIAL_WORDS * len(summaries)
        row["reach_us"], row["keeps_latest"] = series.reach_us, series.keeps_latest
        row["holds_text"] = series.entries[0].gives == "text"
        row["counts_distinct"] = any(entry.fold == HistoryFold.DISTINCT for entry in series.entries)

    def _key_row(self, entry: Entry) -> int:
        return len(self._plan.series) + self.read_by.index(entry.read_by)
