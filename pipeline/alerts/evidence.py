"""Listed cycles as alerts show them: their transactions, included fields and accumulated values."""

from collections.abc import Callable, Iterable
from functools import cached_property

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from detectors.language.expressions import field_named
from detectors.rules.rule import Fold, Rule
from detectors.rules.tables import Columns
from graphstore.runtime.columns import Texts
from graphstore.runtime.memory import Array
from pipeline.alerts.alert import Cycle
from pipeline.alerts.ids import contents_of, cycle_ids, ring_ids
from pipeline.alerts.json_text import CycleTexts, write_cycles, write_quoted, write_transactions
from pipeline.alerts.matches import Cycles, Listing
from pipeline.alerts.writing import written
from pipeline.decoding.batches import as_column, repeated, texts_of, to_store
from pipeline.decoding.evaluation import Evaluation
from pipeline.formats.rows import TEXT

_FOLDS: dict[Fold, tuple[Callable[[Array, Array], Array], float]] = {
    Fold.SUM: (np.add, 0.0),
    Fold.MEAN: (np.add, 0.0),
    Fold.PRODUCT: (np.multiply, 1.0),
    Fold.MIN: (lambda old, new: np.where(new < old, new, old), np.inf),
    Fold.MAX: (lambda old, new: np.where(new > old, new, old), -np.inf),
}
"""Each fold's operation and first value. `np.minimum` would leave it open which of 0.0 and -0.0 wins."""

_BYTES_ROUND_A_CYCLE, _BYTES_ROUND_A_TRANSACTION = 128, 112


class Evidence:
    """Writes the JSON of each transaction once, however many cycles it is in."""

    def __init__(
        self, listing: Listing, columns: Columns, evaluate: Callable[[pa.RecordBatch], Evaluation]
    ) -> None:
        self.listing, self._columns, self._evaluate = listing, columns, evaluate
        self.transactions = to_store(listing.transactions)
        self.contents = contents_of(self.transactions)
        self.times = texts_of(listing.transactions["time_us"].view(pa.timestamp("us")).cast(TEXT))
        self._shown: dict[tuple[str, ...], Texts] = {}

    def cycle_texts(self, numbers: Array, rule: Rule, include: tuple[str, ...]) -> tuple[CycleTexts, int]:
        """Return the pieces of the listing's cycles with these numbers, and a guess at their JSON's size."""
        cycles = self.listing.cycles(numbers)
        if not len(numbers):
            return CycleTexts(cycles, *[repeated("", 0)] * 5), 0
        ids, rings = cycle_ids(self.contents, cycles), ring_ids(self.transactions.source, cycles)
        values, transactions = self._values(cycles, rule), self._transactions(include)
        size = _BYTES_ROUND_A_CYCLE * len(numbers) + len(values.data)
        size += cycles.room_for(transactions) + cycles.room_for(self._sources)
        return CycleTexts(cycles, ids, rings, values, self._sources, transactions), size

    def cycles(self, rule: Rule, include: tuple[str, ...]) -> list[Cycle]:
        """Return all of the listing's cycles as objects."""
        numbers = np.arange(len(self.listing.starts) - 1)
        texts, size = self.cycle_texts(numbers, rule, include)
        cycles = as_column(written(write_cycles, len(numbers), size, texts))
        return list(map(msgspec.json.Decoder(Cycle).decode, cycles.to_pylist()))

    @cached_property
    def _sources(self) -> Texts:
        return _quoted(self.transactions.source)

    def _transactions(self, include: tuple[str, ...]) -> Texts:
        if include not in self._shown:
            ids, sources, targets, _times, amounts, _held_fields = self.transactions
            numbers = texts_of(_json_numbers((amounts + 0.0).tolist()))  # Adding zero turns -0.0 into 0.0.
            columns = ids, sources, targets, self.times, numbers, self._fields(include)
            size = sum(len(column.data) for column in columns) + _BYTES_ROUND_A_TRANSACTION * len(amounts)
            self._shown[include] = written(write_transactions, len(amounts), size, *columns)
        return self._shown[include]

    def _fields(self, include: tuple[str, ...]) -> Texts:
        """Return the key `fields` of each transaction, with its value and the comma before it."""
        if not include:
            return repeated("", len(self.listing.transactions))
        evaluation, fields = self._evaluate(self.listing.transactions), {}
        for name in include:
            text = evaluation.text(field_named(name))
            quoted = as_column(_quoted(texts_of(text.fill_null(""))))
            fields[name] = pc.if_else(text.is_null(), pa.scalar("null", TEXT), quoted)
        return _json_objects(fields, before=',"fields":')

    def _values(self, cycles: Cycles, rule: Rule) -> Texts:
        if not rule.accumulate:
            return repeated("{}", len(cycles.starts))
        values = {}
        for own in rule.accumulate:
            results = _folded(own.fold, self.listing.numbers[:, self._columns.numbers[own.value]], cycles)
            # By their bits, so that -0.0 and 0.0 stay apart.
            distinct, places = np.unique(results.view(np.int64), return_inverse=True)
            values[own.name] = _json_numbers(map(_rounded, distinct.view(np.float64).tolist())).take(places)
        return _json_objects(values)


def _folded(fold: Fold, numbers: Array, cycles: Cycles) -> Array:
    """Fold the numbers of each cycle's rows in reading order, and skip those that are missing."""
    operation, start = _FOLDS[fold]
    hops = cycles.stops - cycles.starts
    results, present = np.full(len(hops), start), np.zeros(len(hops))
    with np.errstate(all="ignore"):
        for hop in range(hops.max()):
            values = numbers[cycles.members[np.minimum(cycles.starts + hop, cycles.stops - 1)]]
            counts = (hop < hops) & ~np.isnan(values)
            results = np.where(counts, operation(results, values), results)
            present += counts
        return results / present if fold == Fold.MEAN else results


def _rounded(value: float) -> float:
    """Round to the 15 digits that a float is sure of, so that 0.1 + 0.2 shows as 0.3."""
    return float(f"{value:.15g}")


def _quoted(texts: Texts) -> Texts:
    count = len(texts.offsets) - 1
    return written(write_quoted, count, len(texts.data) + 2 * count, texts)


def _json_numbers(numbers: Iterable[float]) -> pa.Array:
    """Return a column with each number as JSON, which is `null` for one that is not finite."""
    listed = msgspec.json.encode(list(numbers))[1:-1]
    return pc.split_pattern(pa.array([listed], TEXT), ",").flatten()


def _json_objects(columns: dict[str, pa.Array], before: str = "") -> Texts:
    """Return a JSON object for each row of some columns of JSON values."""
    parts: list[pa.Array | pa.Scalar] = []
    for name, column in columns.items():
        opening = "," if parts else before + "{"
        parts += [pa.scalar(f"{opening}{msgspec.json.encode(name).decode()}:", TEXT), column]
    return texts_of(pc.binary_join_element_wise(*parts, pa.scalar("}", TEXT), pa.scalar("", TEXT)))
