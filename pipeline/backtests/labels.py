"""The labels that the data carries: which transactions or accounts are fraud, and in which attempt."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from detectors.language.expressions import field_named
from detectors.language.tree import ACCOUNT_SCOPES, Field
from graphstore.runtime.hash_table import hash_texts
from graphstore.runtime.memory import Array
from pipeline.common.errors import ConfigError, Fault, Place, quote
from pipeline.common.terminal import warn
from pipeline.decoding.accounts import Accounts
from pipeline.decoding.batches import texts_of
from pipeline.decoding.evaluation import Evaluation
from pipeline.formats.files import Input, is_regular_file
from pipeline.formats.header import matches
from pipeline.formats.rows import TEXT
from pipeline.formats.sample import first_rows
from pipeline.settings.config import Config
from pipeline.settings.marks import CONFIRMED, Mark, read_marks

_CLEAN = {"0", "0.0", "false", "f", "no", "n", "none", "null", "na", "nan"}
_CLEAN |= {"normal", "legit", "licit", "clean", "legitimate", "genuine"}
_CLEAN |= {"not fraud", "no fraud", "non-fraud", "nonfraud", "not_fraud", "false positive"}
_TABLE_ENDINGS = {".csv", ".tsv", ".xlsx"}
_MARKED = {"1", "1.0", "true", "t", "yes", "y", "fraud", CONFIRMED}


def with_label(config: Config, name: str | None, attempt: str | None, source: Input) -> Config:
    """A bare name is a field of the transactions if they have it, and otherwise an attribute of accounts.

    A name that ends as a table's does, such as `marks.csv`, is a file of marks.
    """
    if not name:
        if attempt:
            raise ConfigError(
                Fault(Place("--attempt"), "needs --label, which marks the fraud and names its kind")
            )
        return config
    if Path(name).suffix.lower() in _TABLE_ENDINGS:
        return replace(config, confirmed=_confirmed_in(Path(name), attempt, config))
    label = field_named(name)
    if (
        label.scope == "transaction"
        and config.settings.accounts
        and (is_regular_file(source) or not isinstance(source, Path))
    ):
        names = list(first_rows(source, config.settings.input).columns)
        label = label if matches(label.name, names) else Field("target", label.name)
    if label.scope != "transaction" and not config.settings.accounts:
        cause = f"{quote(name)} is an attribute, and there is no `accounts` section"
        raise ConfigError(Fault(Place("--label"), cause))
    if attempt and (label.scope != "transaction" or field_named(attempt).scope != "transaction"):
        raise ConfigError(
            Fault(Place("--attempt"), "it and --label must both name fields of the transactions")
        )
    return replace(config, label=label, attempt=field_named(attempt) if attempt else None)


def _confirmed_in(path: Path, attempt: str | None, config: Config) -> dict[str, list[Mark]]:
    if attempt:
        raise ConfigError(Fault(Place("--attempt"), "cannot be used with a file of marks"))
    marks = read_marks(path, config.settings.input, Place("--label"), warn)
    confirmed: dict[str, list[Mark]] = {}
    for mark in marks:
        for transaction in mark.transactions if mark.is_confirmed else ():
            confirmed.setdefault(transaction, []).append(mark)
    if not confirmed:
        raise ConfigError(
            Fault(Place("--label"), f"{path} confirms no transaction; mark a case as confirmed")
        )
    return confirmed


def transaction_keys(batch: pa.RecordBatch) -> Array:
    """Return a 64-bit hash of each transaction's time, id and accounts."""
    keys: Array = batch["time_us"].to_numpy().copy()
    for role in ("id", "source", "target"):
        hash_texts(texts_of(batch[role]), keys)
    return keys


class Attempt(NamedTuple):
    name: str
    kind: str  # the label of its first transaction


class Labels:
    """Collects the labels of a stream. A transaction or an account is known by a 64-bit hash, its key.

    With `config.attempt`, the labelled transactions that share that field's value are one attempt. Otherwise
    each labelled transaction or account is an attempt of its own.
    """

    def __init__(self, config: Config, accounts: Accounts, warn: Callable[[str], None]) -> None:
        self._config, self._accounts, self._warn, self._odd = config, accounts, warn, set[str]()
        label = config.label
        self.unit: Literal["transaction", "account"] = (
            "account" if label and label.scope != "transaction" else "transaction"
        )
        self._fields = [label] if label else []
        self._confirmed = pa.array(list(config.confirmed), TEXT) if config.confirmed else None
        self._about_no_account = {rule.name for rule in config.rules if not rule.subject.is_account_id}
        if config.confirmed:
            self._fields = [Field("transaction", "id")]
        elif label and self.unit == "account":
            self._fields = [Field(end, label.name) for end in ACCOUNT_SCOPES]
        self.attempt_of: dict[int, Hashable | None] = {}
        """For each labelled key, its attempt, if it has one."""
        self.counted: set[int] = set()
        self.attempts: dict[Hashable, Attempt] = {}
        """These two leave out whatever is only in the rows that fill the window."""
        self.has_clean = False

    def keys(self, batch: pa.RecordBatch) -> Array:
        """Return the keys of n transactions as int64[1, n], or those of their accounts as int64[2, n]."""
        if self.unit == "account":
            keys = np.ones((2, len(batch)), np.int64)
            for own, end in zip(keys, ACCOUNT_SCOPES, strict=True):
                hash_texts(texts_of(batch[end]), own)
            return keys
        return transaction_keys(batch)[np.newaxis]

    def note(self, batch: pa.RecordBatch, *, counts: bool = True) -> list[tuple[int, Hashable | None]]:
        """Take in the labels of a decoded batch. Return the position and the attempt of each."""
        evaluation, found = Evaluation(batch, self._accounts, self._config.settings.input), []
        for side, field in enumerate(self._fields):
            rows = self._is_marked(labels := self._labels(evaluation, field)).nonzero()[0]
            marked, grouping = batch.take(rows), self._config.attempt
            names = (
                evaluation.text(grouping).take(rows)
                if grouping
                else marked["id" if field.scope == "transaction" else field.scope]
            )
            columns = (
                rows.tolist(),
                self.keys(marked)[side].tolist(),
                names.to_pylist(),
                labels.take(rows).to_pylist(),
            )
            for row, key, name, kind in zip(*columns, strict=True):
                self.attempt_of[key] = attempt = name if grouping else key
                found.append((row, attempt))
                if counts:
                    self.counted.add(key)
                if counts and attempt is not None:
                    self.attempts.setdefault(attempt, Attempt(name, kind))
        return found

    def _labels(self, evaluation: Evaluation, field: Field) -> pa.Array:
        if self._confirmed is None:
            return evaluation.text(field)
        batch = evaluation.batch
        is_confirmed = np.array(pc.is_in(batch["id"].cast(TEXT), self._confirmed))
        rows = batch.filter(is_confirmed).select(["id", "source", "target"]).to_pylist()
        is_confirmed[is_confirmed] = [
            self._is_meant(row["id"], {row["source"], row["target"]}) for row in rows
        ]
        return pc.if_else(is_confirmed, CONFIRMED, "0")

    def _is_meant(self, transaction: str, ends: set[str]) -> bool:
        """Another payment may have the same id, such as its row's number. So the accounts have to fit too."""
        marks = (self._config.confirmed or {})[transaction]
        return any(
            mark.rule in self._about_no_account or not ends.isdisjoint(mark.accounts) for mark in marks
        )

    def _is_marked(self, text: pa.Array) -> Array:
        distinct = text.dictionary_encode(null_encoding="encode")
        values = [(value or "0").casefold() for value in distinct.dictionary.to_pylist()]
        for value in () if self._config.attempt else values:  # Kinds of attempt have any names.
            if value not in _CLEAN | _MARKED | self._odd and len(self._odd) < 5:
                self._odd.add(value)
                self._warn(f"--label: the value {quote(value)} is counted as fraud")
        marked = np.array([value not in _CLEAN for value in values], np.bool_)
        self.has_clean |= not marked.all()
        return np.asarray(marked[distinct.indices.to_numpy()])
