"""Keeping a ring of accounts quiet for a while after it has raised an alert."""

import secrets
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from graphstore.memory import Array
from graphstore.table import hash_texts
from pipeline.batches import texts_of
from pipeline.settings.config import Config

Alerted: TypeAlias = tuple[str, int, int]
"""A rule, a ring, and the stream time at which that raised an alert."""


class Cooldowns:
    """A ring is known by a 64-bit hash with a secret seed, so nobody can hide one ring behind another."""

    def __init__(self) -> None:
        self.seed = secrets.randbits(63)
        self.alerted_us: dict[str, OrderedDict[int, int]] = {}
        """For each rule, the stream time of each ring's latest alert, oldest first."""
        self.news: list[Alerted] | None = None
        """If it is a list, each ring that begins a cooldown is added to it."""

    def keep_only(self, config: Config) -> None:
        """Forget the rules that no longer have a cooldown."""
        cooling = {rule.name for rule in config.settings.rules if rule.cooldown_us}
        self.alerted_us = {name: rings for name, rings in self.alerted_us.items() if name in cooling}

    def remembered(self) -> Iterator[Alerted]:
        for rule, rings in self.alerted_us.items():
            yield from ((rule, ring, time_us) for ring, time_us in rings.items())

    def recall(self, alerted: Iterable[Alerted]) -> None:
        """Take up what `news` or `remembered` gave, in that order."""
        for rule, ring, time_us in alerted:
            rings = self.alerted_us.setdefault(rule, OrderedDict())
            rings[ring] = time_us
            rings.move_to_end(ring)

    def rings(self, transactions: pa.RecordBatch, members: Array, starts: Array) -> Array:
        """The hash of each cycle's ring. Cycle `i` has the rows `members[starts[i] : starts[i + 1]]`."""
        hops = np.full(len(transactions), self.seed)
        for end in ("source", "target"):
            hash_texts(texts_of(transactions[end]), hops)
        return np.add.reduceat(hops[members], starts[:-1])

    def admit(self, rule: str, cooldown_us: int, rings: list[int], now_us: int) -> list[bool]:
        """Which cycles of one search may be reported. Their rings are quiet from now on."""
        alerted_us = self.alerted_us.setdefault(rule, OrderedDict())
        while alerted_us and next(iter(alerted_us.values())) <= now_us - cooldown_us:
            alerted_us.popitem(last=False)
        fresh = [ring not in alerted_us for ring in rings]
        alerted_us.update(begun := dict.fromkeys(compress(rings, fresh), now_us))
        if self.news is not None:
            self.news += [(rule, ring, now_us) for ring in begun]
        return fresh
