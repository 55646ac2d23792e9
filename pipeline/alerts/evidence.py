"""Listed cycles as alerts show them: their transactions, included fields and accumulated values."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from detectors.language.expressions import field_named
from detectors.rules.rule import Fold, Rule
from detectors.rules.tables import Columns
from pipeline.alerts.alert import Cycle, Transaction
from pipeline.alerts.ids import content_of, cycle_id, ring_id
from pipeline.alerts.matches import Listing
from pipeline.decoding.evaluation import Evaluation

_FOLDS: dict[Fold, Callable[[list[float]], float]] = {
    Fold.SUM: sum,
    Fold.PRODUCT: math.prod,
    Fold.MIN: min,
    Fold.MAX: max,
    Fold.MEAN: lambda values: sum(values) / len(values),
}


class Evidence:
    """Describes each transaction once, however many cycles it is in."""

    def __init__(
        self, listing: Listing, columns: Columns, evaluate: Callable[[pa.RecordBatch], Evaluation]
    ) -> None:
        self._listing, self._columns, self._evaluate = listing, columns, evaluate
        batch = listing.transactions
        self.ids, sources, targets = (batch[n].to_numpy(False).tolist() for n in ("id", "source", "target"))
        self.times = iso_times(batch["time_us"])
        # NaN is not equal to itself, and adding zero turns -0.0 into 0.0.
        amounts = [value + 0.0 if value == value else None for value in batch["amount"].to_numpy().tolist()]
        times_us = batch["time_us"].to_numpy().tolist()
        self.contents = list(map(content_of, self.ids, sources, targets, times_us, amounts))
        self._parts = self.ids, sources, targets, self.times, amounts
        self._shown: dict[tuple[str, ...], list[Transaction]] = {}

    def cycles(self, numbers: Sequence[int], rule: Rule, include: tuple[str, ...]) -> list[Cycle]:
        shown = self._transactions(include)
        members = self._members
        starts = self._starts
        contents = self.contents
        columns = self._columns.numbers
        folds = [(own.name, _FOLDS[own.fold], self._numbers[columns[own.value]]) for own in rule.accumulate]
        cycles = []
        for number in numbers:
            rows = members[starts[number] : starts[number + 1]]
            transactions = [shown[row] for row in rows]
            accounts = [transaction.source for transaction in transactions]
            values = {
                name: _rounded(fold([v for row in rows if (v := column[row]) == v]))
                for name, fold, column in folds
            }
            cycles.append(
                Cycle(
                    cycle_id([contents[row] for row in rows]),
                    ring_id(accounts),
                    accounts,
                    values,
                    transactions,
                )
            )
        return cycles

    @cached_property
    def _members(self) -> list[int]:
        return list(self._listing.members.tolist())

    @cached_property
    def _starts(self) -> list[int]:
        return list(self._listing.starts.tolist())

    @cached_property
    def _numbers(self) -> list[list[float]]:
        return list(self._listing.numbers.T.tolist())

    def _transactions(self, include: tuple[str, ...]) -> list[Transaction]:
        if include not in self._shown:
            fields = []
            if include:
                evaluation = self._evaluate(self._listing.transactions)
                texts = [evaluation.text(field_named(name)).to_pylist() for name in include]
                fields = [[dict(zip(include, row, strict=True)) for row in zip(*texts, strict=True)]]
            self._shown[include] = list(map(Transaction, *self._parts, *fields))
        return self._shown[include]


def _rounded(value: float) -> float:
    """To the 15 digits that a float is sure of, so that 0.1 + 0.2 shows as 0.3."""
    return float(f"{value:.15g}")


def iso_times(times_us: pa.Array) -> list[str]:
    spaced = pc.replace_substring(times_us.cast(pa.timestamp("us")).cast(pa.string()), ".000000", "")
    return [f"{time}Z" for time in pc.binary_replace_slice(spaced, 10, 11, "T").to_numpy(False).tolist()]
