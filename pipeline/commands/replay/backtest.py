"""Each rule's precision and recall, against labels that the data carries."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from detectors.language.expressions import field_named
from detectors.language.tree import Field
from graphstore.runtime.memory import Array
from pipeline.alerts.matches import Matches
from pipeline.alerts.outcome import Outcome
from pipeline.common.errors import ConfigError, Fault, Place, quote
from pipeline.common.terminal import counted
from pipeline.decoding.batches import from_store
from pipeline.engine.base import Engine
from pipeline.formats.files import Input, is_regular_file
from pipeline.formats.header import matches
from pipeline.formats.sample import first_rows
from pipeline.settings.config import Config

_CLEAN = {"0", "0.0", "false", "f", "no", "n", "none", "null", "na", "nan"}
_CLEAN |= {"normal", "legit", "licit", "clean"}
_MARKED = {"1", "1.0", "true", "t", "yes", "y"}


def with_label(config: Config, name: str, attempt: str | None, source: Input) -> Config:
    """A bare name is a field of the transactions if they have it, and otherwise an attribute of accounts."""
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


class Score(NamedTuple):
    rule: str
    flagged: int
    correct: int
    labelled: int

    def __str__(self) -> str:
        precision = f"{self.correct / self.flagged:.1%}" if self.flagged else "-"
        recall = f"{self.correct / self.labelled:.1%}" if self.labelled else "-"
        counts = f"{self.correct:,} of {self.flagged:,} flagged"
        return f"{self.rule}: precision {precision}, recall {recall} ({counts})"


class Backtest:
    """A rule flags every transaction, or account, of every match that it finds, whatever its cooldown.

    With `config.attempt`, the labelled transactions that share that field's value are one attempt. The label
    of its first is its kind, and it is caught if a rule flags any of them.
    """

    def __init__(self, engine: Engine, label: Field, warn: Callable[[str], None]) -> None:
        self._engine, self._label, self._warn = engine, label, warn
        self._unit = "transaction" if label.scope == "transaction" else "account"
        self._labelled: set[Hashable] = set()
        self._flagged: list[set[Hashable]] = [set() for _ in engine.config.rules]
        self._attempts: dict[str, tuple[str, set[Hashable]]] = {}  # each with its kind and its transactions
        self._odd: set[str] = set()
        self._has_clean = False

    def note(self, batch: pa.RecordBatch, outcome: Outcome) -> None:
        evaluation = self._engine.evaluation(batch)
        if self._unit == "transaction":
            labels = evaluation.text(self._label)
            marked = self._is_marked(labels)
            self._labelled.update(keys := self._keys(batch.filter(marked)))
            if attempt := self._engine.config.attempt:
                names, kinds = (
                    texts.filter(marked).to_pylist() for texts in (evaluation.text(attempt), labels)
                )
                for name, kind, key in zip(names, kinds, keys, strict=True):
                    if name:
                        self._attempts.setdefault(name, (kind, set()))[1].add(key)
        else:
            for end in (Field("source", self._label.name), Field("target", self._label.name)):
                marked = self._is_marked(evaluation.text(end))
                self._labelled.update(batch[end.scope].filter(marked).to_pylist())
        for found in outcome.matches or ():
            self._flag(found)

    def lines(self) -> Iterator[str]:
        """Yield the result, as lines of the summary."""
        labelled, names = self._labelled, [rule.name for rule in self._engine.config.rules]
        yield f"{counted(len(labelled), self._unit)} of the input are labelled"
        if labelled and not self._has_clean:
            yield "none is clean, so this shows recall only"
        scored, by_any = list(zip(names, self._flagged, strict=True)), set[Hashable]().union(*self._flagged)
        for name, own in scored + [("all rules together", by_any)] * (len(names) > 1):
            yield str(Score(name, len(own), len(own & labelled), len(labelled)))
        if self._engine.config.attempt:
            kinds = Counter(kind for kind, _keys in self._attempts.values())
            caught = Counter(kind for kind, keys in self._attempts.values() if not keys.isdisjoint(by_any))
            yield f"attempts caught: {caught.total():,} of {kinds.total():,}"
            yield from (f"  {kind}: {caught[kind]:,} of {kinds[kind]:,}" for kind in sorted(kinds))

    def _flag(self, found: Matches) -> None:
        listing = found.listing
        for number in set(found.findings["rule"].tolist()):
            own = found.findings[found.findings["rule"] == number]
            starts, stops = listing.starts[own["start"]], listing.starts[own["stop"]]
            members = (listing.rows[a:b] for a, b in zip(starts.tolist(), stops.tolist(), strict=True))
            rows = np.unique(np.concatenate([listing.rows[:0], *members]))
            self._flagged[number].update(self._keys(from_store(listing.transactions).take(rows)))

    def _keys(self, batch: pa.RecordBatch) -> list[Hashable]:
        if self._unit == "account":
            return [*batch["source"].to_pylist(), *batch["target"].to_pylist()]
        columns = (batch[name].to_pylist() for name in ("id", "source", "target", "time_us"))
        return list(zip(*columns, strict=True))

    def _is_marked(self, text: pa.Array) -> Array:
        distinct = text.dictionary_encode(null_encoding="encode")
        values = [(value or "0").casefold() for value in distinct.dictionary.to_pylist()]
        for value in () if self._engine.config.attempt else values:  # Kinds of attempt have any names.
            if value not in _CLEAN | _MARKED | self._odd and len(self._odd) < 5:
                self._odd.add(value)
                self._warn(f"--label: the value {quote(value)} is counted as fraud")
        marked = np.array([value not in _CLEAN for value in values], np.bool_)
        self._has_clean |= not marked.all()
        return np.asarray(marked[distinct.indices.to_numpy()])
