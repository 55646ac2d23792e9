import resource

import psutil
import pyarrow as pa

from pipeline.engine.workers import history
from pipeline.engine.workers.history import History
from pipeline.engine.workers.requests import Moment


def fill(record, first, stop, window):
    for start in range(first, stop, 1000):
        times = range(start, start + 1000)
        record.append(pa.record_batch({"time_us": times, "retracted": [False] * 1000}), times[-1])
        record.forget_before(times[-1] - window)


def times_before(record, position, horizon_us):
    batches = record.before(Moment(position, position, horizon_us))
    return [time for batch in batches for time in batch["time_us"].to_pylist()]


def test_it_gives_the_window_of_any_moment_and_lets_go_of_older_files(monkeypatch):
    monkeypatch.setattr(history, "_FILE_BYTES", 100_000)
    record, descriptors = History(print), psutil.Process().num_fds()
    fill(record, 0, 502_000, window=30_000)
    assert times_before(record, 501_500, 480_123) == list(range(480_123, 501_500))
    assert psutil.Process().num_fds() - descriptors <= 4


def test_on_a_full_disk_it_stays_whole_and_says_so_once():
    warnings, limits = [], resource.getrlimit(resource.RLIMIT_FSIZE)
    record = History(warnings.append)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        fill(record, 0, 50_000, window=10**6)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    fill(record, 50_000, 70_000, window=10**6)
    assert times_before(record, 70_000, 0) == list(range(70_000))
    assert len(warnings) == 1
