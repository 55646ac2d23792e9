"""A hash table of rings, each with the stream time of its latest alert under some rule.

It grows by linear hashing, one bucket for every two entries, so there is never a pause to rehash. That takes
24 bytes for each ring. The table of the store would take 28, and have no room for the rule.
"""

from typing import NamedTuple

import numpy as np

from graphstore.layout import BEGINNING, END
from graphstore.runtime.hash_table import mix
from graphstore.runtime.jit import inline, kernel, signed, step
from graphstore.runtime.memory import Array, record_type

RING = np.dtype([("ring", np.int64), ("alerted_us", np.int64), ("next", np.uint32), ("rule", np.uint16)])
"""Entries are numbered from 1. One that is free has END as its time, and `next` is then the next free one."""

RINGS_STATE = record_type(
    seed=np.int64,  # of the hashes that stand for rings
    highest=np.int64,  # the highest entry ever used. Buckets 0 to half of it are in use
    mask=np.int64,
    free=np.int64,
    size=np.int64,
    swept=np.int64,  # the entry that was last looked at for expiry
)

BYTES_PER_RING = RING.itemsize + 2


class Rings(NamedTuple):
    entries: Array  # RING[]
    buckets: Array  # uint32[]: the first entry of each
    state: Array  # RINGS_STATE[1]
    lengths_us: Array  # int64[rules]: each rule's cooldown, or 0


@inline
def _bucket(rings: Rings, rule: int, ring: int) -> int:
    state = rings.state[0]
    bucket: int = mix(ring, rule) & state.mask
    return bucket if bucket <= state.highest >> 1 else bucket & (state.mask >> 1)


@inline
def _find(rings: Rings, rule: int, ring: int) -> int:
    number = signed(rings.buckets[_bucket(rings, rule, ring)])
    while number and not (rings.entries[number].ring == ring and rings.entries[number].rule == rule):
        number = signed(rings.entries[number].next)
    return number


@step
def is_quiet(rings: Rings, rule: int, ring: int, now_us: int) -> bool:
    """Return whether a ring is in its cooldown at this stream time."""
    number = _find(rings, rule, ring)
    return bool((rings.entries[number].alerted_us if number else BEGINNING) > now_us - rings.lengths_us[rule])


@inline
def _chain(rings: Rings, number: int) -> None:
    entry = rings.entries[number]
    bucket = _bucket(rings, entry.rule, entry.ring)
    entry.next, rings.buckets[bucket] = rings.buckets[bucket], number


@inline
def _new_entry(rings: Rings) -> int:
    """Take an entry that has never been used. Every second one brings a bucket, which splits an older one."""
    state = rings.state[0]
    state.highest += 1
    if state.highest % 2 == 0:
        if state.highest >> 1 > state.mask:
            state.mask = state.mask * 2 + 1
        split = state.highest >> 1 & state.mask >> 1
        number, rings.buckets[split] = signed(rings.buckets[split]), 0
        while number:
            following = signed(rings.entries[number].next)
            _chain(rings, number)
            number = following
    return signed(state.highest)


@step
def _begin(rings: Rings, rule: int, ring: int, now_us: int) -> bool:
    """Begin a ring's cooldown, and return False if it had begun at this very time already."""
    state, number = rings.state[0], _find(rings, rule, ring)
    if number and rings.entries[number].alerted_us == now_us:
        return False
    if number == 0:
        number = signed(state.free)
        if number:
            state.free = rings.entries[number].next
        else:
            number = _new_entry(rings)
        rings.entries[number].ring, rings.entries[number].rule = ring, rule
        _chain(rings, number)
        state.size += 1
    rings.entries[number].alerted_us = now_us
    return True


@kernel
def admit_rings(
    rings: Rings, earlier: Rings, findings: Array, times_us: Array, hashes: Array, fresh: Array, begun: Array
) -> None:
    """Mark as `fresh` the listed matches whose rings are not in their cooldown, and begin those cooldowns.

    `findings` (FINDING[]) are in the order of arrival, at `times_us`, and `hashes` has each match's ring. A
    ring is also quiet if it is so in `earlier`, which is left as it is. `begun` marks one match of each ring.
    """
    for i in range(len(findings)):
        rule, matches = findings[i].rule, range(findings[i].start, findings[i].stop)
        if rings.lengths_us[rule]:
            for match in matches:
                ring = hashes[match]
                fresh[match] = not (
                    is_quiet(rings, rule, ring, times_us[i]) or is_quiet(earlier, rule, ring, times_us[i])
                )
            for match in matches:
                begun[match] = fresh[match] and _begin(rings, rule, hashes[match], times_us[i])


@kernel
def recall_rings(rings: Rings, rules: Array, hashes: Array, times_us: Array) -> None:
    """Resume cooldowns. Where a ring comes twice under one rule, the later entry counts."""
    for i in range(len(rules)):
        _begin(rings, rules[i], hashes[i], times_us[i])


@kernel
def sweep_rings(rings: Rings, now_us: int, count: int) -> None:
    """Look at the next so many entries, going round, and free those whose cooldown has run out."""
    state = rings.state[0]
    for _ in range(min(count, state.highest)):
        state.swept = state.swept % state.highest + 1
        entry = rings.entries[state.swept]
        if entry.alerted_us > now_us - rings.lengths_us[entry.rule]:
            continue
        bucket = _bucket(rings, entry.rule, entry.ring)
        before = signed(rings.buckets[bucket])
        if before == state.swept:
            rings.buckets[bucket] = entry.next
        else:
            while rings.entries[before].next != state.swept:
                before = signed(rings.entries[before].next)
            rings.entries[before].next = entry.next
        entry.alerted_us, entry.next = END, state.free
        state.free, state.size = state.swept, state.size - 1
