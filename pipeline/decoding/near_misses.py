"""Noticing values that an expression cannot use: `Cash` beside `"cash"`, `ja` beside `true`, a bad time."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa

from detectors.language import tree
from detectors.language.operands import TRUTHS
from pipeline.common.errors import quote
from pipeline.decoding.evaluation import Evaluation
from pipeline.decoding.input_warnings import InputWarning
from pipeline.settings.config import Config

_SAMPLE, _LONGEST_LIST = 2000, 10_000
_YEAR_US = 365 * 86_400 * 10**6
_TRUE_OR_FALSE = TRUTHS[True] | TRUTHS[False]


def _folded(text: str) -> str:
    return "".join(text.split()).casefold()


class NearMisses:
    """Looks at the first transactions only, since it goes through their values one by one."""

    def __init__(self, config: Config) -> None:
        self._config, self._inspected = config, 0
        self.warnings: dict[tree.Node, InputWarning] = {}

    def inspect(self, evaluation: Evaluation, count: int) -> None:
        if (room := _SAMPLE - self._inspected) <= 0:
            return
        self._inspected += count
        for name, texts in self._compared.items():
            if name not in self.warnings:
                for warning in _doubts(name, texts, evaluation.text(name)[:room]):
                    self.warnings.setdefault(name, warning)
        for time in self._times - self.warnings.keys():
            for warning in _doubts_of_time(time, evaluation):
                self.warnings.setdefault(time, warning)

    @cached_property
    def _nodes(self) -> set[tree.Node]:
        return {node for expression in self._config.expressions for node in tree.nodes_of(expression.node)}

    @cached_property
    def _times(self) -> set[tree.Time]:
        return {
            node for node in self._nodes if isinstance(node, tree.Time) and isinstance(node.value, tree.Field)
        }

    @cached_property
    def _compared(self) -> dict[tree.Textual, dict[str, set[str]]]:
        """For each field, the texts that expressions compare it with, by their folded form."""
        compared: dict[tree.Textual, dict[str, set[str]]] = {}
        settings = self._config.settings.input
        for node in self._nodes:
            if not isinstance(node, tree.AmongTexts) or len(node.texts) > _LONGEST_LIST:
                continue
            if not (node.field.is_account_id and (settings.ignore_case or settings.ignore_spaces)):
                for text in node.texts:
                    compared.setdefault(node.field, {}).setdefault(_folded(text), set()).add(text)
        return compared


def _doubts_of_time(time: tree.Time, evaluation: Evaluation) -> Iterator[InputWarning]:
    times_us, problems = evaluation.time(time)
    for problem in problems.values():
        yield InputWarning(
            "no time in a field", f"{time.value} {problem}. The rules take it as missing", (problem,)
        )
        return
    own_us = evaluation.time(tree.Time(None))[0]
    for i in np.flatnonzero((times_us > 0) & (times_us < _YEAR_US) & (own_us > 20 * _YEAR_US))[:1].tolist():
        assert isinstance(time.value, tree.Field)
        if (value := evaluation.text(time.value)[i].as_py()).replace(".", "").isdigit():
            text = (
                f"{time.value} {quote(value)} is read as a count of input.time_unit, which is a time in 1970"
            )
            yield InputWarning("odd times", f"{text}; write a date as in 2024-03-01", (quote(value),))


def _doubts(name: tree.Textual, texts: dict[str, set[str]], column: pa.Array) -> Iterator[InputWarning]:
    is_flag = any(all(word in texts.get(_folded(word), ()) for word in words) for words in TRUTHS.values())
    for value in filter(None, dict.fromkeys(column.to_pylist())):
        if value in (alike := texts.get(_folded(value), ())):
            continue
        if is_flag and value not in _TRUE_OR_FALSE:
            text = (
                f"{name} is compared with true or false, but {quote(value)} is neither; compare it with text"
            )
            yield InputWarning("neither true nor false", text, (quote(value),))
        elif alike:
            text = (
                f"{name} has {quote(value)}, which does not equal {quote(min(alike))}: case and spaces count"
            )
            yield InputWarning("other spelling of a value", text, (quote(value),))
