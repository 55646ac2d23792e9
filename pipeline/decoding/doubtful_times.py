"""Noticing functions of time that cannot give what a rule expects of them."""

from collections.abc import Iterator
from typing import TypeGuard

import numpy as np

from detectors.language import tree
from pipeline.common.units import UNIT_US
from pipeline.decoding.evaluation import Evaluation
from pipeline.decoding.input_warnings import InputWarning
from pipeline.settings.config import Config


class DoubtfulTimes:
    """It watches each call until one transaction shows that the call is sound."""

    def __init__(self, config: Config) -> None:
        nodes = [node for expression in config.expressions for node in tree.nodes_of(expression.node)]
        hours = [node for node in nodes if _calls(node, "hour")]
        self._has_values = dict.fromkeys([*hours, *filter(None, map(_age_in, nodes))], False)
        """For each call that is still in doubt, whether any transaction has given it a value."""

    def inspect(self, evaluation: Evaluation) -> None:
        for call in list(self._has_values):
            values = evaluation.number(call)
            if call.function == "hour" and isinstance(time := call.arguments[0], tree.Time):
                times_us = evaluation.time(time)[0]
                is_sound = (values > 0) & (times_us % UNIT_US["d"] > 0) | (times_us % (15 * UNIT_US["m"]) > 0)
                self._has_values[call] |= not np.isnan(values).all()
            else:
                is_sound = values > 0
                self._has_values[call] |= bool((values < 0).any())
            if is_sound.any():
                del self._has_values[call]

    def warnings(self) -> Iterator[InputWarning]:
        for call in (call for call, has_values in self._has_values.items() if has_values):
            names = [str(getattr(each, "value", None) or "time") for each in call.arguments]
            if call.function == "hour":
                text = f"hour({names[0]}) has been the same for every transaction: {names[0]} has only dates"
                yield InputWarning("dates without hours", text)
            else:
                text = (
                    "days_between({0}, {1}) has never been above zero; the earlier time comes first, as in "
                )
                yield InputWarning("swapped times", f"{text}days_between({{1}}, {{0}})".format(*names))


def _calls(node: tree.Node, function: str) -> TypeGuard[tree.NumberCall]:
    return isinstance(node, tree.NumberCall) and node.function == function


def _age_in(node: tree.Node) -> tree.NumberCall | None:
    """Return the `days_between` of two fields that a node compares with a number above zero, if it does."""
    if isinstance(node, tree.Comparison):
        for call, bound in ((node.left, node.right), (node.right, node.left)):
            if _calls(call, "days_between"):
                is_quoted = any(isinstance(getattr(each, "value", None), str) for each in call.arguments)
                if isinstance(bound, tree.Constant) and bound.value > 0 and not is_quoted:
                    return call
    return None
