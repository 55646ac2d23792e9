"""Warnings about values that can be read, but probably do not mean what they are read as."""

import re

import pyarrow as pa

from pipeline.common.errors import quote
from pipeline.formats.rows import Rows, as_text
from pipeline.settings.input import InputSettings

_SAMPLE = 64


class InputWarnings:
    """Inspects the first transactions of a source for odd account ids and odd times."""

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
            for name in batch[role][: 16 * _SAMPLE].unique().to_pylist():
                if odd := _ODD_IDS.fullmatch(name):
                    kind = str(odd.lastgroup)
                    self._raised.setdefault(kind, f"the {role} {quote(name)} {_ODD_ID_ADVICE[kind]}")
        settings = self._settings
        settled = {"time_unit", "time_format", "date_order"} & settings.model_fields_set
        if not settled and settings.fields.time[0] in rows.columns:
            times = as_text(rows.columns[settings.fields.time[0]][:_SAMPLE]).drop_null().to_pylist()
            for pattern, warning in _ODD_TIMES.items():
                if times and all(re.fullmatch(pattern, time) for time in times):
                    self._raised.setdefault("times", f"times such as {times[0]} {warning}")


_ODD_IDS = re.compile(
    r"(?P<rounded>\d[.,]\d+[Ee]\+\d+)|(?P<float>\d+\.0)|(?P<null>(?i:null|none|nan|n/a|\\N))"
)
_ODD_ID_ADVICE = {
    "rounded": "looks like an id that a spreadsheet rounded, which merges accounts; export it as text",
    "float": "is not the same account as that number without its .0; export ids as text or whole numbers",
    "null": "is taken for one account of that name; leave the cell empty, or exclude it with `where`",
}

_NOT_SECONDS = "are read as seconds since 1970 (input.time_unit: s says so), but look like"
_DAY_FIRST = "are read with the day first; set input.date_order to dmy, or to ymd if the year is first"
_ODD_TIMES = {
    r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])": f'{_NOT_SECONDS} dates: input.time_format: "%Y%m%d"',
    r"(3[6-9]|4\d)\d{3}([.,]\d+)?": f"{_NOT_SECONDS} a spreadsheet's day numbers; format the column as dates",
    r"(1[3-9]|2\d)[/.](0\d|1[0-2])[/.][0-3]\d( .*)?": _DAY_FIRST,
}
