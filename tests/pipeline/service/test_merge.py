"""The merge of partitions, against its plain definition."""

from itertools import accumulate, chain
from random import Random

import numpy as np
import pyarrow as pa
import pytest

from pipeline.service.reading.merge import ORIGIN, Fetched, Merge


def fetched(rows):
    """Each row is a partition, an offset and a time."""
    origins = np.zeros(len(rows), ORIGIN)
    origins["partition"], origins["offset"], times_us = zip(*rows, strict=True)
    return Fetched(pa.record_batch({"time_us": times_us, "row": list(map(str, rows))}), origins)


@pytest.mark.parametrize("seed", range(20))
def test_transactions_go_out_by_the_latest_time_of_their_partition_and_none_too_soon(seed):
    random, merge, limit = Random(seed), Merge(4), 1 + seed
    times_us = [[step + random.randint(-9, 9) for step in range(random.randint(1, 300))] for _ in range(4)]
    turns_us = [list(accumulate(own, max)) for own in times_us]
    unread = {p: [(p, offset, time) for offset, time in enumerate(own)] for p, own in enumerate(times_us)}
    taken = []
    while unread or merge.held:
        # The highest partition comes last, so that the others pile up.
        chosen = [
            each for each in unread if random.random() < (0.01 if each == 3 and len(unread) > 1 else 0.7)
        ]
        if rows := [unread[each].pop(0) for each in chosen for _ in unread[each][: random.randint(1, 3)]]:
            merge.add(fetched(rows))
        unread = {partition: rest for partition, rest in unread.items() if rest}
        if batch := merge.take(merge.reach_us(unread), limit):
            places = batch.origins[["partition", "offset"]].tolist()
            assert len(places) <= limit
            assert batch.transactions["row"].to_pylist() == [str((p, o, times_us[p][o])) for p, o in places]
            lasts = {p: (p, offset, turns_us[p][offset]) for p, offset in places}
            assert sorted(batch.last_of_each_partition(4)) == sorted(lasts.values())
            taken += places
    assert [turns_us[p][offset] for p, offset in taken] == sorted(chain(*turns_us))
    for partition, own in enumerate(times_us):
        assert [offset for p, offset in taken if p == partition] == list(range(len(own)))


def test_no_batch_ends_within_a_message_whose_offset_would_then_be_committed():
    merge = Merge(2)
    merge.add(fetched([(0, 0, 1), (0, 1, 2), (0, 1, 9), (0, 1, 3), (1, 0, 5)]), np.array([0, 1, 1, 1, 2]))
    batches = iter(lambda: merge.take(9, 1), None)
    assert [batch.transactions["time_us"].to_pylist() for batch in batches] == [[1], [5], [2, 9, 3]]
