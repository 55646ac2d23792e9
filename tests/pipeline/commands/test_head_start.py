"""A replay searches the first rows while it reads the rest, and must give the alerts of a plain sort."""

import threading
from random import Random

import pytest

from pipeline.commands.replay.head_start import HeadStart
from pipeline.common.errors import RunError
from pipeline.decoding.ordering import at_most, in_time_order, with_extent
from pipeline.engine.local import LocalEngine
from tests.support.commands import as_csv, replay
from tests.support.streams import Transfer, configure, decoded


def transfers(count, accounts=6):
    random = Random(count)
    return [Transfer(f"t{n}", *map(str, random.sample(range(accounts), 2)), n // 2) for n in range(count)]


def searched(rows, room, failure=None):
    """Return whether the head start held, and what it delivered. The last row waits for the first search."""
    config, delivered, searching = configure(window="5s"), [], threading.Event()
    engine = LocalEngine(config, 1)
    insert = engine.window.insert
    engine.window.insert = lambda *arguments: (searching.set(), insert(*arguments))[1]

    def batches():
        yield from at_most(10, [decoded(rows[:-1], config)])
        assert room < 1000 or searching.wait(60)
        assert not delivered
        if failure:
            raise failure
        yield decoded(rows[-1:], config)

    head_start = HeadStart(batches(), lambda unsorted: with_extent(unsorted, in_time_order)[0], room)
    held = head_start.search(engine, 7, lambda _batch, outcome, _began: delivered.append(outcome))
    return held, b"".join(outcome.alerts.json_lines() for outcome in delivered), head_start


@pytest.mark.parametrize("room", [0, 2000, 10**9])
def test_input_in_order_is_delivered_once_and_only_after_all_is_read(room):
    rows, config = transfers(200), configure(window="5s")
    expected = LocalEngine(config, 1).process(decoded(rows, config)).alerts
    assert len(expected) > 50
    assert searched(rows, room)[:2] == (True, bytes(expected.json_lines()))


@pytest.mark.parametrize("room", [0, 2000, 10**9])
def test_a_last_row_out_of_order_drops_all_that_was_found(room):
    held, delivered, head_start = searched([*transfers(200), Transfer("early", "0", "1", -1)], room)
    assert (held, delivered) == (False, b"")
    ids = [name for batch in head_start.sorted() for name in batch["id"].to_pylist()]
    assert ids == ["early", *(f"t{n}" for n in range(200))]


def test_a_failure_of_the_reader_is_raised():
    with pytest.raises(RunError, match="cut short"):
        searched(transfers(200), 10**9, RunError("cut short"))


@pytest.mark.parametrize("last_time", [10**6, 17])
def test_threads_change_no_byte_of_a_long_file(folder, last_time):
    content = as_csv([*transfers(60_000, 300), Transfer("last", "0", "1", last_time)])
    one, two = (replay(content, "--threads", threads, window="60s") for threads in (1, 2))
    assert len(one.alerts) > 10
    assert two.out == one.out
    assert two.err.partition("rate")[0] == one.err.partition("rate")[0]
