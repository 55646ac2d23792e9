"""From fields to transactions: the one decoder behind files and Kafka."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from detectors.language.tree import AMOUNT
from graphstore.runtime.memory import Array
from pipeline.common.errors import quote
from pipeline.common.units import format_duration, format_time
from pipeline.decoding.account_ids import normal_ids
from pipeline.decoding.batches import as_numbers
from pipeline.decoding.conversions import Conversions
from pipeline.decoding.inferred_locale import InferredConvention, infer_nothing
from pipeline.decoding.input_warnings import FirstRows, InputWarning, WarningLog
from pipeline.decoding.numbers import NumberReader, evident_decimal_mark
from pipeline.decoding.required_fields import column_of, needed_fields, rule_fields
from pipeline.decoding.times import TimeReader, evident_date_order
from pipeline.formats.rows import TEXT, Cause, Reason, Rows, as_text, joined, number_column, text_column
from pipeline.settings.config import Config

MAX_ID_BYTES = 4096


class Decoded(NamedTuple):
    batch: pa.RecordBatch
    """The accepted records, with the columns id, source, target, time_us and amount (NaN for none),
    and a `text_column` and a `number_column` for each field that the rules take as such."""
    causes: dict[int, Cause]
    """The others, by their position among the rows."""
    non_numbers: dict[str, dict[int, str]]
    """For each field that a rule needs as a number, what is wrong at the positions where it is none."""


class Decoder:
    """Decodes the records of one source.

    A file shows its own decimal mark and date order: `reread` gives its rows again, for when that
    takes a look ahead. Without `reread`, every record is read on its own evidence and the settings.
    Unless it is `converting`, it does not apply `incoming_when` and `rates`.
    """

    def __init__(
        self,
        config: Config,
        reread: Callable[[], Iterable[Rows]] | None = None,
        decimal_comma_likely: bool = False,
        *,
        converting: bool = True,
    ) -> None:
        self._settings = settings = config.settings.input
        self._roles = roles = settings.fields
        self._timeless = not needed_fields(config)[roles.time[0]].required
        self._fields = [(name, column_of(config, name), use) for name, use in rule_fields(config).items()]
        numeric = [roles.amount, *roles.time, *(column for _, column, use in self._fields if use.as_number)]

        def columns(*names: str) -> Iterator[pa.Array]:
            for rows in reread() if reread else ():
                yield from (rows.columns[name] for name in names if name in rows.columns)

        marks = InferredConvention(evident_decimal_mark, lambda: columns(*numeric))
        orders = InferredConvention(evident_date_order, lambda: columns(roles.time[0]))
        find_mark, find_order = (marks, orders) if reread else (infer_nothing, infer_nothing)
        self._numbers = NumberReader(
            settings.decimal, find_mark, decimal_comma_likely, bool(settings.incoming_when)
        )
        self._times = TimeReader(settings, self._numbers, find_order)
        self.warnings = WarningLog()
        """About values that were accepted, but may be misread."""
        self._first_rows = FirstRows(settings, self.warnings)
        self._conversions = Conversions(config, self.warnings) if converting else None
        self._settled: set[str] = set()

    def lacking_settings(self) -> set[str]:
        """Return the keys of `input` without which some value could be read in two ways."""
        readers = {"date_order": self._times.met_ambiguity, "decimal": self._numbers.met_ambiguity}
        readers["decimal"] |= "doubtful decimal point" in self.warnings.raised
        return {key for key, lacking in readers.items() if lacking}

    def decode(self, rows: Rows, default_ids: Callable[[], pa.Array]) -> Decoded:
        """Decode rows into a batch. If any row lacks an id, `default_ids` is called for one for each."""
        causes = dict(rows.causes)
        columns = {
            "source": self._name(rows, "source", causes),
            "target": self._name(rows, "target", causes),
            "time_us": self._time(rows, causes),
            "amount": self._amount(rows, causes),
            "id": self._name(rows, "id", causes),
        }
        if missing := columns["id"].null_count:
            defaults = as_text(default_ids())
            columns["id"] = defaults if missing == len(defaults) else pc.coalesce(columns["id"], defaults)
        non_numbers = {}
        for name, column, use in self._fields:
            if name != AMOUNT or use.as_text:
                columns[text_column(name.name)] = text = joined(rows, [column], "")
            if name != AMOUNT and use.as_number:
                numbers, problems = self._read_numbers(rows, column, rows.columns.get(column, text))
                columns[number_column(name.name)] = as_numbers(numbers)
                if problems := {i: problem for i, problem in problems.items() if i not in causes}:
                    non_numbers[column] = problems
        batch = pa.RecordBatch.from_arrays(list(columns.values()), list(columns))
        if causes:
            accepted = np.ones(len(batch), np.bool_)
            accepted[list(causes)] = False
            batch = batch.filter(accepted)
        self._first_rows.inspect(rows, batch)
        batch = self._conversions.apply(batch) if self._conversions else batch
        return Decoded(batch, dict(sorted(causes.items())), non_numbers)

    def _name(self, rows: Rows, role: str, causes: dict[int, Cause]) -> pa.Array:
        names = getattr(self._roles, role)
        text = joined(rows, names, ":")
        if role != "id":
            _require(text, role, names, causes)
            text = normal_ids(text, self._settings)
        if text.get_total_buffer_size() > MAX_ID_BYTES:
            for i in pc.indices_nonzero(pc.greater(pc.binary_length(text), MAX_ID_BYTES)).to_pylist():
                detail = f"the {role} passes the limit of {MAX_ID_BYTES} bytes"
                causes.setdefault(i, Cause("id too long", detail))
        return text

    def _time(self, rows: Rows, causes: dict[int, Cause]) -> pa.Array:
        names = self._roles.time
        column = rows.columns.get(names[0])
        if column is None and self._timeless:
            return pa.array(np.zeros(len(rows.lines), np.int64))
        if column is None or len(names) > 1 or column.type == TEXT:
            column = joined(rows, names, " ")
        _require(column, "time", names, causes)
        times_us, problems = self._times.read(column)
        for i, problem in problems.items():
            causes.setdefault(i, Cause("unreadable time", f"{' '.join(names)} {problem}"))
        max_future_us = self._settings.max_future_us
        for i in (times_us > time.time_ns() // 1000 + max_future_us).nonzero()[0].tolist():
            if i not in causes:
                lead = format_duration(max_future_us)
                detail = f"{format_time(int(times_us[i]))} is more than {lead} ahead of the clock"
                hint = self._times.unit_hint(times_us[i]) if str(column[i])[:5].isdigit() else ""
                causes[i] = Cause("time in the future", detail + (hint or " (input.max_future)"))
        return as_numbers(times_us)

    def _amount(self, rows: Rows, causes: dict[int, Cause]) -> pa.Array:
        if (name := self._roles.amount) not in rows.columns:
            return as_numbers(np.full(len(rows.lines), np.nan))
        amounts, problems = self._read_numbers(rows, name, rows.columns[name])
        for i, problem in problems.items():
            if str(rows.columns[name][i]).strip().casefold() not in _NO_AMOUNT:
                causes.setdefault(i, Cause("unreadable amount", f"{name} {problem}"))
        return as_numbers(amounts)

    def _read_numbers(self, rows: Rows, name: str, column: pa.Array) -> tuple[Array, dict[int, str]]:
        """Read a column, and warn of a value such as `9.500` unless another beside it settles its point."""
        self._numbers.assumed_point = None
        numbers = self._numbers.read(column)
        if (value := self._numbers.assumed_point) and name not in rows.typed and name not in self._settled:
            self._settled.add(name)
            if evident_decimal_mark(column) != ".":
                text = (
                    f"{name} {quote(value)} is read with a decimal point; if the point separates thousands, "
                    'set input.decimal to ",", and otherwise to "."'
                )
                self.warnings.add(InputWarning("doubtful decimal point", text, (quote(value),)))
        return numbers


_NO_AMOUNT = {"null", "\\n", "na", "n/a", "#n/a", "nan", "none", "-"}
"""How databases, R and spreadsheets write an empty cell."""


def _require(column: pa.Array, role: str, names: Sequence[str], causes: dict[int, Cause]) -> None:
    if column.null_count:
        detail = f"{' or '.join(map(quote, names))} is empty or absent (input.fields.{role})"
        cause = Cause(cast(Reason, f"no {role}"), detail)
        for i in pc.indices_nonzero(column.is_null()).to_pylist():
            causes.setdefault(i, cause)
