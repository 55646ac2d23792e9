"""Making the `Filings` that kernels take: of new transactions, of retracted ones, and of rows of the log."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from detectors.history.layout import Filings
from detectors.history.plan import Column, Plan, Series
from detectors.history.tables import HistoryTables
from detectors.language import tree
from graphstore.runtime.hash_table import hash_texts
from graphstore.runtime.memory import Array
from pipeline.decoding.batches import as_column, as_numbers, repeated, texts_of
from pipeline.decoding.evaluation import Evaluation
from pipeline.decoding.held_fields import held_key_name
from pipeline.formats.rows import TEXT, text_column

_NO_TEXTS = repeated("", 0)


class Filer:
    """Keys and texts are known by hashes with a secret seed, so that nobody can make two of them collide."""

    def __init__(self, plan: Plan, seed: int, *, with_identities: bool) -> None:
        self.tables = HistoryTables(plan, with_identities=with_identities)
        self._series, self._seed, self._with_identities = list(plan.series.values()), seed, with_identities
        self._rows = {name: row for row, name in enumerate(self.tables.values)}

    def of_new(self, rows: pa.RecordBatch, evaluation: Evaluation) -> Filings:
        values = {name: self._value(column, evaluation) for name, column in self.tables.values.items()}
        keys = [self._filing_key(series, evaluation) for series in self._series]
        keys += [evaluation.key(names, self._seed) for names in self.tables.read_by]
        return self._filings(rows["time_us"].to_numpy(), self._identities(rows), keys, values)

    def of_held(self, rows: pa.RecordBatch) -> Filings:
        """Return the filings of unpacked transactions from the window, as far as their removal needs them."""
        held = (rows[text_column(held_key_name(series.name))] for series in self._series)
        keys = [column.cast(pa.int64()).fill_null(0).to_numpy() for column in held]
        return self._filings(rows["time_us"].to_numpy(), self._identities(rows), keys, {})

    def held_keys(self, filings: Filings) -> dict[str, pa.Array]:
        """Return the fields by which a retraction finds members, whatever the attributes are by then."""
        pairs = zip(self._series, filings.keys, strict=False) if self._with_identities else ()
        return {held_key_name(series.name): as_numbers(keys).cast(TEXT) for series, keys in pairs}

    def as_logged(self, filings: Filings, *, removed: bool) -> pa.RecordBatch:
        """Return a row of the log's kind `history` for each transaction that has a key in some series."""
        columns = {
            f"key:{series.name}": keys for series, keys in zip(self._series, filings.keys, strict=False)
        }
        for name, row in () if removed else self._rows.items():
            values, is_text = filings.values[row], self.tables.values[name].is_text
            numbers = pa.array(values, from_pandas=is_text)
            columns[f"value:{name}"] = (
                as_column(filings.texts).take(numbers.cast("int64")) if is_text else numbers
            )
        rows = _log_rows(filings.times_us, filings.identities, columns, removed)
        is_filed = filings.keys[: len(self._series)].any(0)
        return rows if is_filed.all() else rows.filter(is_filed)

    def members_as_logged(self, series: Series, words: Array, texts: pa.Array | None) -> pa.RecordBatch:
        """Return rows of the log for a part of `HistoryStore.members_of`, with any `texts` that it has."""
        columns: dict[str, Array | pa.Array] = {f"key:{series.name}": words[0]}
        for name, values in zip(series.columns, words[2:].view(np.float64), strict=False):
            columns[f"value:{name}"] = values if texts is None else texts
        identities = words[-1] if self._with_identities else np.zeros_like(words[0])
        return _log_rows(words[1], identities, columns, False)

    def of_logged(self, rows: pa.RecordBatch, floors_us: Mapping[str, int]) -> Filings:
        """Return the filings of rows of the log, for the series in `floors_us` and from those times on."""
        times_us, names, keys = rows["time_us"].to_numpy(), rows.schema.names, []
        for series in self._series:
            is_wanted = series.name in floors_us and f"key:{series.name}" in names
            own = rows[f"key:{series.name}"].to_numpy() if is_wanted else np.zeros_like(times_us)
            keys.append(own * (times_us >= floors_us.get(series.name, 0)))
        values = {name: rows[f"value:{name}"] for name in self._rows if f"value:{name}" in names}
        return self._filings(times_us, rows["identity"].to_numpy(), keys, values)

    def _filings(
        self,
        times_us: Array,
        identities: Array,
        keys: Sequence[Array],
        values: Mapping[str, Array | pa.Array],
    ) -> Filings:
        """Columns that `values` lacks are missing."""
        count, texts = len(times_us), list[pa.Array]()
        numbers = np.full((len(self._rows), count), np.nan)
        for name, own in values.items():
            if self.tables.values[name].is_text:
                places = len(texts) * count + np.arange(count)
                numbers[self._rows[name]] = np.where(pc.is_valid(own), places, np.nan)
                texts.append(own)
            else:
                numbers[self._rows[name]] = own
        all_texts = texts_of(pa.concat_arrays(texts)) if texts and count else _NO_TEXTS
        return Filings(times_us.copy(), identities.copy(), np.stack(keys), numbers, all_texts)

    def _value(self, column: Column, evaluation: Evaluation) -> Array | pa.Array:
        """A hash loses two bits, so that as a float it is never NaN."""
        operand = column.operand
        if isinstance(operand, tree.Time):
            return evaluation.time(operand)[0]
        if not isinstance(operand, tree.Textual):
            return evaluation.number(operand)
        if column.is_text:
            return evaluation.text(operand)
        hashes = evaluation.key((operand,), self._seed)
        return np.where(hashes != 0, (hashes.view(np.uint64) >> 2).view(np.float64), np.nan)

    def _filing_key(self, series: Series, evaluation: Evaluation) -> Array:
        keys = evaluation.key(series.per, self._seed)
        for passes in self._conditions(series, evaluation):
            keys = keys * passes
        return keys

    def _conditions(self, series: Series, evaluation: Evaluation) -> Iterator[Array]:
        """`last` skips missing values, so a transaction without one is no member of its series."""
        if series.where:
            yield evaluation.truth(series.where)
        for column in series.columns.values() if series.keeps_latest else ():
            value = self._value(column, evaluation)
            yield np.asarray(value.is_valid()) if isinstance(value, pa.Array) else ~np.isnan(value)

    def _identities(self, rows: pa.RecordBatch) -> Array:
        """A retraction removes all the transactions that agree in time and in what is hashed here."""
        if not self._with_identities:
            return np.zeros(len(rows), np.int64)
        amounts = np.nan_to_num(rows["amount"].to_numpy() + 0.0, nan=np.inf)
        hashes: Array = amounts.view(np.int64) ^ self._seed
        for role in ("id", "source", "target"):
            hash_texts(texts_of(rows[role]), hashes)
        return hashes


def _log_rows(
    times_us: Array, identities: Array, more: Mapping[str, Array | pa.Array], removed: bool
) -> pa.RecordBatch:
    return pa.record_batch(
        {"removed": np.full(len(times_us), removed), "time_us": times_us, "identity": identities, **more}
    )
