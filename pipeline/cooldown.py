"""Keeping a ring of accounts quiet for a while after it has raised an alert."""

import secrets
from collections import OrderedDict

import numpy as np
import pyarrow as pa

from graphstore.memory import Array
from graphstore.table import hash_texts
from pipeline.batches import texts_of


class Cooldowns:
    """A ring is known by a 64-bit hash with a secret seed, so nobody can hide one ring behind another."""

    def __init__(self) -> None:
        self.seed = secrets.randbits(63)
        self.alerted_us: dict[str, OrderedDict[int, int]] = {}
        """For each rule, the stream time of each ring's latest alert, oldest first."""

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
        for ring in rings:
            alerted_us.setdefault(ring, now_us)
        return fresh
