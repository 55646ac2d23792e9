"""The numbers that a configuration gives each transaction, under the names of their columns."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from detectors.history.entry import Entry
from detectors.language import tree
from detectors.rules.rule import Rule
from detectors.rules.shapes import SHAPES

MAX_FEATURES = 500


class Feature(NamedTuple):
    name: str
    kind: Literal["amount", "count", "complete", "history", "expression"]
    key: str = ""
    """The name of its rule, of its entry of the history, or of its expression."""
    rule: int = 0
    hops: int = 0
    """A count of cycles or chains is of those with so many hops."""
    expression: tree.Numeric | None = None

    @property
    def name_in_models(self) -> str:
        return name_in_models(self.name)


def name_in_models(name: str) -> str:
    """LightGBM itself writes white space as `_`, and refuses a name with any of the other characters."""
    return re.sub(r'[ \t\r\n",:\[\]{}]', "_", name)


def features_of(
    rules: Sequence[Rule], entries: Sequence[Entry], expressions: Mapping[str, tree.Numeric]
) -> Iterator[Feature]:
    yield Feature("amount", "amount")
    for number, rule in enumerate(rules):
        if SHAPES[rule.shape].is_path:
            for hops in range(rule.min_hops, rule.max_hops + 1):
                yield Feature(
                    f"{SHAPES[rule.shape].keys[1]}_{rule.name}_{hops}", "count", rule.name, number, hops
                )
        else:
            yield Feature(f"matches_{rule.name}", "count", rule.name, number)
        yield Feature(f"complete_{rule.name}", "complete", rule.name, number)
    yield from (Feature(f"history_{each.name}", "history", each.name) for each in entries if each.is_a_number)
    for name, expression in expressions.items():
        yield Feature(f"feature_{name}", "expression", name, expression=expression)
