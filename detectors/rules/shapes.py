"""The shapes that a rule can search for, and what sets each apart. Importing this loads no compiler."""

from collections.abc import Mapping
from typing import NamedTuple

from graphstore.directions import IN, OUT

ALONE = "alone"
"""In place of a search: the match is the new transaction itself, which needs no graph."""


class Shape(NamedTuple):
    search: str
    """Its kernel's name in `detectors.shapes.searches`, or ALONE."""
    noun: str
    """What one match is called in messages."""
    accounts: Mapping[int, str] = {}
    """For a group: what the accounts are called that it counts, by their side of the centre."""
    centres: int = 1
    """For a group or a single transaction: how many accounts its centre has."""
    closes: bool = False
    """For a path: whether it ends at the account where it began."""
    orders: tuple[str, ...] = ()
    """The values that `order` may have, the default first. There are none where no money is passed on."""
    own_keys: tuple[str, ...] = ()
    """The keys of a rule that no other shape takes."""

    @property
    def is_group(self) -> bool:
        return bool(self.accounts)

    @property
    def is_searched(self) -> bool:
        return self.search != ALONE

    @property
    def is_path(self) -> bool:
        return self.is_searched and not self.is_group

    @property
    def is_two_sided(self) -> bool:
        """Whether it counts the accounts that pay its centre apart from those that the centre pays."""
        return len(self.accounts) == 2

    @property
    def fan_sides(self) -> tuple[int, ...]:
        """The directions of the members, if all are payments to or from one account, and else nothing."""
        return tuple(self.accounts) if self.centres == 1 else ()

    @property
    def uses_pair_index(self) -> bool:
        """Whether its search looks up the payments between two given accounts."""
        return self.is_searched and not (self.closes or self.fan_sides)

    @property
    def verb(self) -> str:
        """What a transaction does to a match."""
        return "closes" if self.closes else "completes"

    @property
    def keys(self) -> tuple[str, str]:
        """The keys under which an alert has the number of its matches, and their list."""
        return ("cycle_count", "cycles") if self.closes else ("match_count", "matches")


DEFAULT_SHAPE = "cycle"
"""Neither a rule nor an alert of this shape has to name it."""

_IN_TIME = "forward", "strict"

SHAPES = {
    "cycle": Shape("cycles", "cycle", closes=True, orders=("any", *_IN_TIME)),
    "chain": Shape("chains", "chain", orders=_IN_TIME, own_keys=("same_ends",)),
    "fan_in": Shape("fans", "fan-in", {IN: "payers"}),
    "fan_out": Shape("fans", "fan-out", {OUT: "payees"}),
    "gather_scatter": Shape(
        "fans", "gather-scatter", {IN: "payers", OUT: "payees"}, orders=(*_IN_TIME, "any")
    ),
    "scatter_gather": Shape(
        "scatter_gather", "scatter-gather", {OUT: "intermediaries"}, centres=2, orders=(*_IN_TIME, "any")
    ),
    "transaction": Shape(ALONE, "transaction", own_keys=("subject",)),
}
"""The rest of the code asks this table what a shape is like, and does not compare the shapes' names."""
