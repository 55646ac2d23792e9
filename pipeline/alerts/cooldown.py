"""Keeping a ring of accounts quiet for a while after it has raised an alert.

The accounts of a chain, and the centre of a group, count as a ring here.
"""

import secrets
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from itertools import compress
from typing import TypeAlias

import numpy as np

from graphstore.runtime.hash_table import hash_texts
from graphstore.runtime.memory import Array
from pipeline.alerts.matches import Listing

_ODD = 0x2545F4914F6CDD1D
"""Multiplying the hash of S by this tells the centre [S, T] from [T, S]."""

Alerted: TypeAlias = tuple[str, int, int]
"""A rule, a ring, and the stream time at which that raised an alert."""


class Cooldowns:
    """Remembers rings by a 64-bit hash with a secret seed, so that nobody can make two rings collide."""

    def __init__(self, seed: int | None = None) -> None:
        self.seed = secrets.randbits(63) if seed is None else seed
        self.alerted_us: dict[str, OrderedDict[int, int]] = {}
        """For each rule, the stream time of each ring's latest alert, oldest first."""
        self._begun: list[Alerted] | None = None

    def keep_only(self, lengths_us: Mapping[str, int], now_us: int) -> None:
        """Forget all other rules, and the cooldowns that have run out by these lengths."""
        self.alerted_us = {name: rings for name, rings in self.alerted_us.items() if name in lengths_us}
        for name, rings in self.alerted_us.items():
            _forget_until(rings, now_us - lengths_us[name])

    def take_begun(self) -> list[Alerted]:
        """Return the cooldowns begun since the last call. None is noted before `count_all_as_begun`."""
        if not (begun := self._begun):
            return []
        self._begun = []
        return begun

    def count_all_as_begun(self) -> None:
        self._begun = [(rule, *ring) for rule, rings in self.alerted_us.items() for ring in rings.items()]

    def recall(self, alerted: Iterable[Alerted]) -> None:
        """Resume the cooldowns that `take_begun` returned, in the same order."""
        for rule, ring, time_us in alerted:
            rings = self.alerted_us.setdefault(rule, OrderedDict())
            rings[ring] = time_us
            rings.move_to_end(ring)

    def hashes(self, listing: Listing) -> Array:
        """Return the hash of each match's ring."""
        sources, targets = listing.transactions.source, listing.transactions.target
        hops = np.full(len(listing.transactions.time_us), self.seed)
        hash_texts(sources, hops)
        if not len(listing.groups):
            hash_texts(targets, hops)
            return np.add.reduceat(hops[listing.members], listing.starts[:-1])
        hash_texts(targets, of_targets := np.full(len(hops), self.seed))
        first, second = listing.centre_rows(np.arange(len(listing.groups)))
        has_source, has_target = listing.groups["centre"].T == 1
        pairs = np.where(has_source & has_target, _ODD * hops[first], hops[first] * has_source)
        return np.asarray(pairs + of_targets[second] * has_target)

    def admit(self, rule: str, cooldown_us: int, rings: list[int], now_us: int) -> list[bool]:
        """Return which matches of one search may be reported, and begin the cooldown of their rings."""
        alerted_us = self.alerted_us.setdefault(rule, OrderedDict())
        _forget_until(alerted_us, now_us - cooldown_us)
        fresh = [ring not in alerted_us for ring in rings]
        alerted_us.update(begun := dict.fromkeys(compress(rings, fresh), now_us))
        if self._begun is not None:
            self._begun += [(rule, ring, now_us) for ring in begun]
        return fresh


def _forget_until(alerted_us: OrderedDict[int, int], time_us: int) -> None:
    while alerted_us and next(iter(alerted_us.values())) <= time_us:
        alerted_us.popitem(last=False)


class TrialCooldowns(Cooldowns):
    """Answers as other cooldowns would, and leaves those as they are.

    If the searches are `apart`, none begins a cooldown for the next.
    """

    def __init__(self, real: Cooldowns, apart: bool) -> None:
        super().__init__(real.seed)
        self._real, self._apart = real, apart

    def admit(self, rule: str, cooldown_us: int, rings: list[int], now_us: int) -> list[bool]:
        real_us, over_us = self._real.alerted_us.get(rule) or OrderedDict(), now_us - cooldown_us
        fresh = [real_us.get(ring, over_us) <= over_us for ring in rings]
        if self._apart:
            return fresh
        admitted = iter(super().admit(rule, cooldown_us, list(compress(rings, fresh)), now_us))
        return [is_fresh and next(admitted) for is_fresh in fresh]
