"""Batches settle at the size that ends in time, whatever a batch costs."""

import pytest

from pipeline.broker.interface import POLL_RECORDS
from pipeline.service.batch_size import FOR_QUESTIONS, FOR_THE_STREAM, BatchSize


def settled(size, fixed_s, each_s):
    for _ in range(30):
        size.note(size.limit, fixed_s + each_s * size.limit)
    return size.limit


@pytest.mark.parametrize(
    ("times", "fixed_s", "each_s", "expected"),
    [
        (FOR_THE_STREAM, 0.001, 3e-6, POLL_RECORDS),
        (FOR_THE_STREAM, 0, 0.001, 250),
        (FOR_THE_STREAM, 0, 5, 1),
        (FOR_QUESTIONS, 0.002, 1e-5, 1800),
        (FOR_QUESTIONS, 0.03, 1e-5, 256),  # No size could end in the wanted time.
        (FOR_QUESTIONS, 0, 0.005, 10),
    ],
)
def test_the_size_on_a_backlog(times, fixed_s, each_s, expected):
    assert settled(BatchSize(times), fixed_s, each_s) == pytest.approx(expected, rel=0.01)


def test_a_slow_spell_is_soon_forgotten_and_small_batches_raise_no_limit():
    size = BatchSize(FOR_THE_STREAM)
    size.note(3, 1e-4)
    assert size.limit == 256
    size.note(10, 3)
    assert (size.limit, settled(size, 0.001, 3e-6)) == (1, POLL_RECORDS)
