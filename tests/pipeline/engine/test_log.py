"""The log from which snapshots and workers' windows are made."""

import resource
from contextlib import closing

import psutil
import pyarrow as pa

from pipeline.engine.log import log as log_module
from pipeline.engine.log.log import Log


def fill(log, first, stop, window):
    """Append one transaction for each microsecond, a thousand at a time."""
    for start in range(first, stop, 1000):
        times, blank = range(start, start + 1000), [""] * 1000
        rows = {"id": blank, "source": blank, "target": blank, "time_us": times, "amount": [0.0] * 1000}
        log.forget_before("transactions", times[-1] - window)
        log.append("transactions", pa.record_batch(rows), times[-1])


def times_in(log, since_us, stop):
    batches = log.read("transactions", since_us, stop)
    return [time for batch in batches for time in batch["time_us"].to_pylist() if time >= since_us]


def test_it_gives_the_window_of_any_moment_and_lets_go_of_older_files(tmp_path):
    descriptors = psutil.Process().num_fds()
    with closing(Log(tmp_path, print)) as log:
        fill(log, 0, 502_000, window=30_000)
        assert times_in(log, 480_123, 501_500) == list(range(480_123, 501_500))
        assert len(list(tmp_path.iterdir())) <= 3
        assert psutil.Process().num_fds() - descriptors <= 3
    assert not list(tmp_path.iterdir())


def test_what_it_keeps_follows_the_present_horizon_and_not_that_of_the_writing(tmp_path, monkeypatch):
    monkeypatch.setattr(log_module, "_ROWS_AT_ONCE", 1000)
    with closing(Log(tmp_path, print)) as log:
        fill(log, 0, 5_000, window=10_000)
        fill(log, 5_000, 90_000, window=100_000)
        assert times_in(log, 0, 90_000) == list(range(90_000))


def test_on_a_full_disk_a_log_that_must_stay_whole_does_and_says_so_once(tmp_path):
    failures, limits = [], resource.getrlimit(resource.RLIMIT_FSIZE)
    with closing(Log(tmp_path, failures.append)) as log:
        log.must_stay_whole = True
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
        try:
            fill(log, 0, 50_000, window=10**6)
            log.wait()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        fill(log, 50_000, 70_000, window=10**6)
        assert times_in(log, 0, 70_000) == list(range(70_000))
    assert len(failures) == 1
