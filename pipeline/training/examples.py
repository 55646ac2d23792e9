"""Collecting the features and the label of each transaction of a replay."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from detectors.language.tree import Field
from graphstore.runtime.memory import Array
from pipeline.alerts.outcome import Outcome
from pipeline.backtests.labels import Labels
from pipeline.decoding.accounts import Accounts
from pipeline.settings.config import Config
from pipeline.settings.definitions import fields_read_by
from pipeline.settings.features import Feature


class Examples(NamedTuple):
    """Transactions in time order."""

    features: list[Feature]
    values: Array  # float64[transactions, features]
    times_us: Array
    amounts: Array
    is_fraud: Array
    attempts: Array  # int64[2, pairs]: the row and a number for the attempt, of each label that has one

    def rows(self, start: int, stop: int) -> "Examples":
        own = self.attempts[:, (start <= self.attempts[0]) & (self.attempts[0] < stop)]
        columns = (column[start:stop] for column in (self.values, self.times_us, self.amounts, self.is_fraud))
        return Examples(self.features, *columns, own - [[start], [0]])  # type: ignore[call-arg]


class ExampleCollector:
    """Redeliveries and retractions are no examples. With labels of accounts, either party's counts."""

    def __init__(self, config: Config, accounts: Accounts, warn: Callable[[str], None]) -> None:
        self.labels, self._config = Labels(config, accounts, warn), config
        if barred := [
            each.name for each in config.features if each.kind != "complete" and _reads_a_label(each, config)
        ]:
            warn(f"left out, since they read the label: {', '.join(barred)}")
        times = {entry.name for entry in config.history.entries if entry.gives == "time"}
        self._numbers = [
            number
            for number, each in enumerate(config.features)
            # A model would learn from a time only when the fraud of the past happened.
            if not (
                each.kind == "complete"
                or each.name in barred
                or (each.kind == "history" and each.key in times)
            )
        ]
        self._values, self._times_us, self._amounts, self._is_fraud = (list[Array]() for _ in range(4))
        self._attempts, self._attempt_numbers, self._count = list[tuple[int, int]](), dict[Hashable, int](), 0

    def note(self, batch: pa.RecordBatch, outcome: Outcome) -> None:
        for run in outcome.assessments:
            rows = run.is_new.nonzero()[0]
            own, is_fraud = batch.take(run.start + rows), np.zeros(len(rows), np.bool_)
            for row, attempt in self.labels.note(own):
                is_fraud[row] = True
                if attempt is not None:
                    number = self._attempt_numbers.setdefault(attempt, len(self._attempt_numbers))
                    self._attempts.append((self._count + row, number))
            self._values.append(
                np.array([run.features[number][rows] for number in self._numbers], np.float64)
            )
            self._times_us.append(own["time_us"].to_numpy())
            self._amounts.append(own["amount"].to_numpy())
            self._is_fraud.append(is_fraud)
            self._count += len(rows)

    def examples(self) -> Examples:
        """Return all that were collected, once. A feature that never varies is left out."""
        varies, first = np.zeros(len(self._numbers), np.bool_), None
        for part in (part for part in self._values if part.shape[1]):
            first = part[:, :1] if first is None else first
            varies |= ((part != first) & ~(np.isnan(part) & np.isnan(first))).any(1)
        values, done = np.empty((self._count, np.count_nonzero(varies))), 0
        while self._values:  # Each part is freed as it is copied, so that no value is in memory twice.
            part = self._values.pop(0)[varies].T
            values[done : (done := done + len(part))] = part
        features = [
            self._config.features[number] for number in np.array(self._numbers, np.int64)[varies].tolist()
        ]
        times_us, amounts, is_fraud = (
            np.concatenate(parts or [np.empty(0)])
            for parts in (self._times_us, self._amounts, self._is_fraud)
        )
        return Examples(
            features, values, times_us, amounts, is_fraud, np.array(self._attempts, np.int64).reshape(-1, 2).T
        )


def _reads_a_label(feature: Feature, config: Config) -> bool:
    """Columns are found whatever their case, and the label of an account is one at either end."""

    def meaning(name: Field) -> tuple[bool, str]:
        return name.scope == "transaction", name.name.casefold()

    labels = {meaning(name) for name in (config.label, config.attempt) if name}
    return not labels.isdisjoint(map(meaning, fields_read_by(feature, config)))
