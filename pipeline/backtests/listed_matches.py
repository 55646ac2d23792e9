"""The matches of a search as flat arrays, with an item for each match or for each of its transactions."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from graphstore.runtime.memory import Array
from pipeline.alerts.forms import FORMS
from pipeline.alerts.matches import Matches

_ODD = 0x2545F4914F6CDD1D


class ListedMatches:
    def __init__(self, matches: Matches) -> None:
        self.matches, findings = matches, matches.findings
        owners, self.numbers = _spread(findings["start"], findings["stop"])
        """Each match's place in the listing."""
        self.positions, self.rules = findings["transaction"][owners], findings["rule"][owners]
        self.is_fresh = matches.fresh[self.numbers] if len(matches.fresh) else np.ones(len(owners), np.bool_)

    def members(self) -> tuple[Array, Array]:
        """Return for each transaction of each match which match that is, and its row of the listing."""
        listing = self.matches.listing
        owners, places = _spread(listing.starts[self.numbers], listing.starts[self.numbers + 1])
        return owners, listing.rows[places]

    def among(self, others: Sequence["ListedMatches"]) -> tuple[Array, Array]:
        """Mark the matches whose accounts a match of the same search has among others, and a fresh one."""
        alike = [each for each in others if each.matches.search == self.matches.search]
        codes = np.concatenate([each._codes for each in alike])
        fresh = codes[np.concatenate([each.is_fresh for each in alike])]
        return np.isin(self._codes, codes), np.isin(self._codes, fresh)

    @cached_property
    def _codes(self) -> Array:
        """A hash of each match's accounts, rule and new transaction."""
        if not len(self.numbers):
            return self.numbers
        rings = FORMS[self.matches.search].ring_hashes(self.matches.listing, 1)[self.numbers]
        return np.asarray((rings * _ODD + self.positions) * _ODD + self.rules)


def _spread(starts: Array, stops: Array) -> tuple[Array, Array]:
    """Return all the numbers of some ranges, after an array that says which range each is from.

    >>> _spread(np.array([7, 2]), np.array([9, 3]))
    (array([0, 0, 1]), array([7, 8, 2]))
    """
    sizes = stops - starts
    owners = np.repeat(np.arange(len(sizes)), sizes)
    return owners, np.arange(len(owners)) + (stops - sizes.cumsum())[owners]
