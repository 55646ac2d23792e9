"""The time from the end of the owner until its standby's first alert, with a million held.

The standby has never been the owner, so it has no snapshot and reads the whole window from the topic.
"""

import signal
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks.measure import Bench, duration, require
from benchmarks.running import HELD, WINDOW_S, Build, Service, Topics, builds, local_broker, new_topics
from benchmarks.traffic import AlertReader, Schedule, send_at_once

_SETTLING_S, _LONGEST_S = 2, 300
_RARELY = 200


def run(bench: Bench) -> None:
    with local_broker() as address, tempfile.TemporaryDirectory() as folder:
        for build in builds(bench):
            killed_s, stopped_s = takeover_times(build, new_topics(address), Path(folder))
            figures = f"{duration(killed_s)} after SIGKILL, {duration(stopped_s)} after SIGTERM"
            bench.row(f"the standby's first alert, with {build.name}", figures)


def takeover_times(build: Build, topics: Topics, folder: Path) -> tuple[float, float]:
    """Kill the first of three instances, and then stop the second."""
    send_at_once(topics, Schedule(HELD, HELD / WINDOW_S, _RARELY, time.time() - WINDOW_S))
    first, second, third = (Service(build, topics, folder, group=topics.input) for _ in range(3))
    with first, closing(AlertReader(topics)) as alerts:
        deadline = time.monotonic() + _LONGEST_S
        while first.metric("transactions_total") < HELD:
            require(time.monotonic() < deadline, "the window was not read")
            time.sleep(0.5)
        with second:
            killed_s = _until_first_alert(first, second, signal.SIGKILL, topics, alerts)
            with third:
                return killed_s, _until_first_alert(second, third, signal.SIGTERM, topics, alerts)


def _until_first_alert(
    owner: Service, standby: Service, ending: signal.Signals, topics: Topics, alerts: AlertReader
) -> float:
    standby.await_ready()
    time.sleep(_SETTLING_S)
    while list(alerts.poll()):
        pass
    began = time.perf_counter()
    owner.process.send_signal(ending)
    owner.process.wait()
    send_at_once(topics, Schedule(2, 1000, 2, time.time()))
    while not list(alerts.poll()):
        require(time.perf_counter() - began < _LONGEST_S, "the standby raised no alert")
    seconds = time.perf_counter() - began
    require(standby.metric("graph_transactions") >= HELD, "the window was not restored")
    return seconds
