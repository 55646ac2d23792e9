"""A stretch of a topic is merged by timestamps, however the fetches happen to be cut."""

import heapq
from operator import attrgetter
from random import Random

import msgspec
import pytest

from pipeline.broker.stretch import Stretch, read_stretch
from tests.support.memory_broker import Connection, MemoryBroker


@pytest.mark.parametrize("seed", range(20))
def test_records_come_as_a_plain_merge_gives_them(seed):
    random, broker = Random(seed), MemoryBroker()
    broker.create("in", 4)
    broker.most_at_once, starts, stops = random.choice([1, 7, 100]), {}, {}
    for partition, records in broker.records.items():
        broker.send(
            [b"%d" % n if n % 9 else None for n in range(random.randrange(60))], partition=partition.number
        )
        records[:] = [
            msgspec.structs.replace(r, timestamp=r.offset // 4 + random.randrange(3)) for r in records
        ]
        starts[partition], stops[partition] = (
            random.randint(0, len(records) // 4),
            random.randint(0, len(records)),
        )
    parts = (records[starts[partition] : stops[partition]] for partition, records in broker.records.items())
    read = read_stretch(Connection(broker), Stretch(starts, stops), lambda _fraction: None)
    assert [record for some in read for record in some] == list(
        heapq.merge(*parts, key=attrgetter("timestamp"))
    )
