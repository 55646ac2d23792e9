import math
from random import Random

import numpy as np
import pytest

from graphstore.layout import IN, OUT
from graphstore.store import Store
from pipeline.decoding.batches import from_store, to_store
from tests.support.streams import Transfer, configure, decoded, stream

SECOND = 10**6
CONFIG = configure()


def columns(transfers):
    return to_store(decoded(transfers, CONFIG))


def rows(store, direction):
    """The ids in each account's row, in the order that they are stored."""
    found = {}
    for row in store.graph.accounts["rows"][:, direction]:
        edges = store.graph.heap.cells["edge"][row["start"] : row["stop"]].astype(np.int64)
        for edge in from_store(store.read(edges)).to_pylist() if len(edges) else ():
            if edge["time_us"] >= store.clock.horizon_us:
                found.setdefault(edge["source" if direction == OUT else "target"], []).append(edge["id"])
    return found


def test_rows_run_by_time_and_then_by_arrival():
    store = Store(100 * SECOND)
    store.insert(columns(stream("AB@5 AC@3 AB@5 AD@4 CB@1 AA@2")))
    assert rows(store, OUT) == {"A": ["t2", "t4", "t1", "t3"], "C": ["t5"]}
    assert rows(store, IN) == {"B": ["t5", "t1", "t3"], "C": ["t2"], "D": ["t4"]}


def test_expiry_frees_edges_and_the_accounts_that_only_they_used():
    #  0    5    10   15
    #  AB   BC        CD
    #       |-- held --|
    store = Store(10 * SECOND)
    store.insert(columns(stream("AB@0 BC@5 CD@15")))
    store.insert(columns([]))
    assert rows(store, OUT) == {"B": ["t2"], "C": ["t3"]}
    assert (store.edge_count, store.account_count) == (2, 3)


@pytest.mark.parametrize(
    ("second", "stored"),
    [
        (Transfer("x", "A", "B", 1, 5), False),
        (Transfer("y", "A", "B", 1, 5), True),
        (Transfer("x", "C", "B", 1, 5), True),
        (Transfer("x", "A", "C", 1, 5), True),
        (Transfer("x", "A", "B", 2, 5), True),
        (Transfer("x", "A", "B", 1, 6), True),
        (Transfer("x", "A", "B", 1, None), True),
    ],
)
def test_only_the_same_content_is_a_redelivery(second, stored):
    arrivals = Store(SECOND).insert(columns([Transfer("x", "A", "B", 1, 5), second]))
    assert (arrivals["edge"] != 0).tolist() == [True, stored]


@pytest.mark.parametrize("target", "AB")
def test_a_removal_at_another_time_finds_its_edges_by_their_id_also_those_to_oneself(target):
    store, held = (
        Store(60 * SECOND),
        [Transfer(name, "A", target, time, 5) for time, name in enumerate("xyx")],
    )
    store.insert(columns(held))
    assert store.remove(columns([Transfer(name, "A", target, 9) for name in "xxz"])).found.tolist() == [
        1,
        0,
        0,
    ]
    assert store.holds(columns(held)).tolist() == [False, True, False]


def test_text_and_amounts_come_back_unchanged():
    transfers = [Transfer("\u00e9" * 200, "\U0001f4b0", "b" * 16, 7, 1e-9), Transfer("2", "x" * 17, "y", 8)]
    store = Store(SECOND)
    first, second = from_store(store.read(store.insert(columns(transfers))["edge"].copy())).to_pylist()
    assert first == {
        "id": "\u00e9" * 200,
        "source": "\U0001f4b0",
        "target": "b" * 16,
        "time_us": 7e6,
        "amount": 1e-9,
        "fields": "",
    }
    assert second["source"] == "x" * 17
    assert math.isnan(second["amount"])


def test_an_endless_stream_of_new_accounts_stops_growing():
    store, sizes = Store(500 * SECOND), []
    for start in range(0, 40_000, 200):
        store.insert(
            columns([Transfer(f"t{n}", f"a{n}", f"hub{n % 3}", n) for n in range(start, start + 200)])
        )
        graph = store.graph
        sizes.append((graph.heap.state["used"][0], len(graph.edges), len(graph.accounts)))
    assert sizes[-1] == sizes[len(sizes) // 2]


@pytest.mark.parametrize("seed", range(20))
def test_inserts_expiry_and_removals_match_a_list(seed):
    random, store, held, now = Random(seed), Store(30 * SECOND), [], 0
    for step in range(60):
        batch = []
        for i in range(random.randint(1, 12)):
            time = now + random.choice([0, 0, 1, 1, -5, -40, 3])
            now = max(now, time) if held or batch else time
            batch.append(Transfer(f"{step}.{i}", *random.sample("ABCDEFG", 2), time))
        store.insert(columns(batch))
        held = [transfer for transfer in held + batch if transfer.time >= now - 30]
        doomed = random.sample(held, min(len(held), random.randint(0, 3)))
        found = store.remove(columns([*doomed, *doomed, Transfer("absent", "A", "B", now)])).found
        assert found.tolist() == [True] * len(doomed) + [False] * (len(doomed) + 1)
        held = [transfer for transfer in held if transfer not in doomed]
        for direction, end in ((OUT, "source"), (IN, "target")):
            expected = {}
            for transfer in sorted(held, key=lambda transfer: transfer.time):
                expected.setdefault(getattr(transfer, end), []).append(transfer.id)
            assert rows(store, direction) == expected
