"""Listed matches as alerts show them: their transactions, included fields and accumulated values."""

from collections.abc import Callable, Mapping

import msgspec
import numpy as np
import pyarrow as pa

from detectors.language.expressions import field_named
from detectors.rules.rule import Fold, Rule
from detectors.rules.shapes import SHAPES
from detectors.rules.tables import Columns
from graphstore.runtime.columns import Texts
from graphstore.runtime.memory import Array
from pipeline.alerts.alert import Match, Transaction
from pipeline.alerts.group_texts import describe_groups
from pipeline.alerts.ids import contents_of, cycle_ids, ring_ids
from pipeline.alerts.json_text import (
    Form,
    MatchTexts,
    write_matches,
    write_number_members,
    write_quoted,
    write_text_members,
    write_transactions,
)
from pipeline.alerts.matches import Cycles, Listing
from pipeline.alerts.writing import literal, written
from pipeline.decoding.batches import as_column, from_store, repeated, texts_of
from pipeline.decoding.evaluation import Evaluation
from pipeline.formats.rows import is_short

_FOLDS: dict[Fold, tuple[Callable[[Array, Array], Array], float]] = {
    Fold.SUM: (np.add, 0.0),
    Fold.MEAN: (np.add, 0.0),
    Fold.PRODUCT: (np.multiply, 1.0),
    Fold.MIN: (lambda old, new: np.where(new < old, new, old), np.inf),
    Fold.MAX: (lambda old, new: np.where(new > old, new, old), -np.inf),
}
"""Each fold's operation and first value. `np.minimum` would leave it open which of 0.0 and -0.0 wins."""

_BYTES_ROUND_A_MATCH, _BYTES_ROUND_A_TRANSACTION = 96, 160
_BYTES_OF_A_VALUE = 32
_NOTHING, _END_OF_OBJECT = literal(""), literal("}")


class Evidence:
    """Writes the JSON of each transaction once, however many matches it is in."""

    def __init__(
        self, listing: Listing, columns: Columns, evaluate: Callable[[pa.RecordBatch], Evaluation]
    ) -> None:
        self.listing, self._columns, self._evaluate = listing, columns, evaluate
        self.transactions = listing.transactions
        self.contents = contents_of(self.transactions)
        self._sources: Texts | None = None
        self._shown: dict[tuple[str, ...], Texts] = {}

    def match_texts(self, numbers: Array, rule: Rule, include: tuple[str, ...]) -> tuple[MatchTexts, int]:
        """Return the pieces of the listing's matches with these numbers, and a guess at their JSON's size."""
        shape, listing = SHAPES[rule.shape], self.listing
        cycles = listing.cycles(numbers, rule.max_transactions if shape.is_group else None)
        if not len(numbers):
            return MatchTexts(cycles, 0, *[repeated("", 0)] * 5), 0
        sources = self._sources = self._sources or _quoted(self.transactions.source)
        if shape.is_group:
            form, (ids, descriptions) = Form.GROUP, describe_groups(listing, numbers, shape, self.contents)
        elif rule.shape == "chain":
            ends = as_column(self.transactions.target).take(cycles.members[cycles.stops - 1])
            form, ids, descriptions = Form.CHAIN, cycle_ids(self.contents, cycles), _quoted(texts_of(ends))
        else:
            rings = ring_ids(self.transactions.source, cycles)
            form, ids, descriptions = Form.CYCLE, cycle_ids(self.contents, cycles), rings
        values, transactions = self._values(numbers, cycles, rule), self._transactions(include)
        size = _BYTES_ROUND_A_MATCH * len(numbers) + len(values.data) + len(descriptions.data)
        size += cycles.room_for(transactions) + cycles.room_for(sources)
        return MatchTexts(cycles, int(form), ids, descriptions, values, sources, transactions), size

    def matches(self, rule: Rule, include: tuple[str, ...]) -> list[Match]:
        """Return all of the listing's matches as objects."""
        numbers = np.arange(len(self.listing.starts) - 1)
        texts, size = self.match_texts(numbers, rule, include)
        matches = as_column(written(write_matches, len(numbers), size, texts))
        return list(map(msgspec.json.Decoder(Match).decode, matches.to_pylist()))

    def transaction_objects(self) -> list[Transaction]:
        """Return each row of the listing's transactions as an object."""
        return list(
            map(msgspec.json.Decoder(Transaction).decode, as_column(self._transactions(())).to_pylist())
        )

    def _transactions(self, include: tuple[str, ...]) -> Texts:
        if include not in self._shown:
            batch, fields = self.transactions, self._fields(include)
            amounts = _json_array((batch.amount + 0.0).tolist())  # Adding zero turns -0.0 into 0.0.
            size = len(batch.id.data) + len(batch.source.data) + len(batch.target.data) + len(fields.data)
            size += _BYTES_ROUND_A_TRANSACTION * (count := len(batch.amount))
            self._shown[include] = written(write_transactions, count, size, batch, amounts, fields)
        return self._shown[include]

    def _fields(self, include: tuple[str, ...]) -> Texts:
        """Return the key `fields` of each transaction, with its value and the comma before it."""
        count = len(self.transactions.amount)
        if not include:
            return repeated("", count)
        evaluation = self._evaluate(from_store(self.transactions))
        fields = {name: texts_of(evaluation.text(field_named(name))) for name in include}
        return _json_objects(write_text_members, fields, repeated(',"fields":', count))

    def _values(self, numbers: Array, cycles: Cycles, rule: Rule) -> Texts:
        if not rule.accumulate:
            return repeated("{}", len(cycles.starts))
        values = {}
        for place, own in enumerate(rule.accumulate):
            if len(self.listing.groups):  # Only the search has seen all their members.
                results = self.listing.groups["values"][numbers, place]
            else:
                results = _folded(own.fold, self.listing.numbers[:, self._columns.numbers[own.value]], cycles)
            values[own.name] = _json_array(_rounded(results))
        return _json_objects(write_number_members, values, repeated("", len(cycles.starts)))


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


def _rounded(values: Array) -> list[float]:
    """Round to the 15 digits that a float is sure of, so that 0.1 + 0.2 shows as 0.3."""
    if is_short(values):
        return [float(f"{value:.15g}") for value in values.tolist()]
    distinct, places = np.unique(values.view(np.int64), return_inverse=True)  # -0.0 and 0.0 stay apart.
    rounded = [float(f"{value:.15g}") for value in distinct.view(np.float64).tolist()]
    return [rounded[place] for place in places.tolist()]


def _quoted(texts: Texts) -> Texts:
    count = len(texts.offsets) - 1
    return written(write_quoted, count, len(texts.data) + 2 * count, texts)


def _json_array(numbers: list[float]) -> Array:
    """Return the bytes of a JSON array, which has `null` for each number that is not finite."""
    return literal(msgspec.json.encode(numbers))


def _json_objects(
    write_members: Callable[..., None], columns: Mapping[str, Texts | Array], before: Texts
) -> Texts:
    """Return a JSON object for each row of some columns, after the text that `before` has for that row."""
    objects, count = before, len(before.offsets) - 1
    for number, (name, column) in enumerate(columns.items(), 1):
        key = literal((b"{" if number == 1 else b",") + msgspec.json.encode(name) + b":")
        end = _END_OF_OBJECT if number == len(columns) else _NOTHING
        size = len(objects.data) + count * (len(key) + _BYTES_OF_A_VALUE)
        objects = written(write_members, count, size, objects, key, column, end)
    return objects
