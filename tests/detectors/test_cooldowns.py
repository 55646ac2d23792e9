"""The table of rings, beside a dictionary."""

from random import Random

import numpy as np

from detectors.cooldowns.table import RingTable
from detectors.pathenum.findings import FINDING
from pipeline.common.memory_limit import Memory


def admitted(table, rule, rings, now_us):
    findings = np.zeros(1, FINDING)
    findings["rule"], findings["stop"] = rule, len(rings)
    return table.admit(findings, np.array([now_us]), np.array(rings, np.int64))[0].tolist()


def test_it_answers_as_a_dictionary_does(seeds):
    for random in map(Random, seeds(5)):
        lengths_us, alerted_us = [7, 300], {}
        table, known = RingTable(lengths_us, 1), [random.getrandbits(64) - 2**63 for _ in range(400)]
        for now_us in range(1500):
            rule, rings = random.randrange(2), random.choices(known, k=random.randint(1, 6))
            fresh = [alerted_us.get((rule, ring), -1000) <= now_us - lengths_us[rule] for ring in rings]
            alerted_us |= {
                (rule, ring): now_us for ring, is_fresh in zip(rings, fresh, strict=True) if is_fresh
            }
            assert admitted(table, rule, rings, now_us) == fresh
            table.sweep(now_us)


def test_a_ring_takes_24_bytes_and_those_that_have_run_out_make_room():
    table = RingTable([100], 1)
    for now_us in range(1000):
        admitted(table, 0, range(100 * now_us, 100 * now_us + 100), now_us)
        table.sweep(now_us)
    used = table.arrays.entries[: table.highest].nbytes + table.arrays.buckets[: table.highest // 2].nbytes
    assert used <= 24 * table.highest
    assert 10_000 <= len(table) <= table.highest < 11_000


def test_the_message_of_a_halt_names_the_cooldowns_if_they_take_much():
    assert "Rings in their cooldown take" in Memory(2**30, 2**29, None, 2**28).excess
    assert "cooldown" not in Memory(2**30, 2**29, None, 2**10).excess
