"""What the search kernel of a shape is given, and what it has to do."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from detectors.cooldowns.rings import Rings
from detectors.pathenum.findings import Findings
from detectors.rules.layout import Filters
from graphstore.layout import GraphArrays
from graphstore.runtime.memory import Array

FINISHED = -1


class Work(NamedTuple):
    """A batch to search, shared by all threads."""

    arrivals: Array  # ARRIVAL[]
    counter: Array  # int64[1]: the next run of transactions that no thread has taken
    run: int  # how many transactions a thread takes at a time
    rules: Array  # these two are as in `SearchedRules`
    families: Array
    filters: Filters
    rings: Rings  # the cooldowns as they were before the batch. With no rules in it, every match is listed
    verdicts: Array  # uint8[transactions, rules, 2]: what a first pass leaves for the second, for each centre


ShapeKernel: TypeAlias = Callable[[GraphArrays, Work, int, Any, Findings], int]
"""Searches transactions of a batch under its own rules. Several threads call it at once, each with its own
working memory and `Findings`.

It takes runs from `Work.counter` until none is left, it has taken many steps, or `Findings` has enough, and
then returns FINISHED. A further call adds to the same findings.

If the results of a transaction do not fit, it returns that transaction's position instead. It is then called
again, with more room and with that position as its third argument, which is otherwise FINISHED.
"""
