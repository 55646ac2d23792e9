"""Signs that a source, though readable, does not mean what it is read as."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from pipeline.errors import quote
from pipeline.records.rows import Rows, as_text
from pipeline.settings.input import InputSettings

_SAMPLE = 64


class Doubts:
    """Looks at the first transactions of a source."""

    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings
        self._inspected = 0
        self._raised: dict[str, str] = {}
        self._taken = 0

    def take(self) -> list[str]:
        new, self._taken = list(self._raised.values())[self._taken :], len(self._raised)
        return new

    def inspect(self, rows: Rows, batch: pa.RecordBatch) -> None:
        if self._inspected >= _SAMPLE or not len(batch):
            return
        self._inspected += len(batch)
        for role in ("source", "target"):
            rounded = batch[role].filter(pc.match_substring_regex(batch[role], r"^\d[.,]\d+E\+\d+$"))
            if len(rounded):
                self._raised.setdefault(
                    "rounded",
                    f"the {role} {quote(rounded[0].as_py())} looks like an id that a spreadsheet rounded, "
                    "which merges different accounts; export the column as text",
                )
        settings, names = self._settings, self._settings.fields.time
        if len(names) == 1 and not {"time_unit", "time_format"} & settings.model_fields_set:
            times = as_text(rows.columns[names[0]][:_SAMPLE]).drop_null().to_pylist()
            for pattern, reading in _OTHER_READINGS.items():
                if times and all(re.fullmatch(pattern, time) for time in times):
                    doubt = (
                        f"times such as {times[0]} are read as seconds since 1970, but look like {reading}"
                    )
                    self._raised.setdefault("times", f"{doubt}; if they are seconds, set input.time_unit: s")


_OTHER_READINGS = {
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])": 'dates, for which set input.time_format: "%Y%m%d"',
    r"(3[6-9]|4\d)\d{3}([.,]\d+)?": "a spreadsheet's day numbers, for which format the column as dates",
}
