"""The shapes that a rule can search for, and what sets each apart. Importing this loads no compiler."""

from typing import NamedTuple

from graphstore.directions import IN, OUT

ALONE = "alone"
"""In place of a search: the match is the new transaction itself, which needs no graph."""


class Shape(NamedTuple):
    search: str
    """Its kernel's name in `detectors.shapes.searches`, or ALONE."""
    noun: str
    """What one match is called in messages."""
    accounts: dict[int, str]
    """For a group: what the accounts are called that it counts, by their side of the centre."""
    verb: str = "completes"
    """What a transaction does to a match."""
    keys: tuple[str, str] = "match_count", "matches"
    """The keys under which an alert has the number of its matches, and their list."""

    @property
    def is_group(self) -> bool:
        return bool(self.accounts)

    @property
    def is_searched(self) -> bool:
        return self.search != ALONE

    @property
    def is_path(self) -> bool:
        return self.is_searched and not self.is_group


DEFAULT_SHAPE = "cycle"
"""Neither a rule nor an alert of this shape has to name it."""

SHAPES = {
    "cycle": Shape("cycles", "cycle", {}, "closes", ("cycle_count", "cycles")),
    "chain": Shape("chains", "chain", {}),
    "fan_in": Shape("fans", "fan-in", {IN: "payers"}),
    "fan_out": Shape("fans", "fan-out", {OUT: "payees"}),
    "gather_scatter": Shape("fans", "gather-scatter", {IN: "payers", OUT: "payees"}),
    "scatter_gather": Shape("scatter_gather", "scatter-gather", {OUT: "intermediaries"}),
    "transaction": Shape(ALONE, "transaction", {}),
}
