"""The service on a thread of this process, with the broker in memory. Use the fixture `memory_broker`."""

import logging
import sys
import threading
import traceback
from contextlib import closing

from pipeline.common.errors import RunError
from pipeline.engine.local import LocalEngine
from pipeline.service import loop, membership, monitor
from pipeline.service.delivering import delivery, exactly_once, publisher
from pipeline.service.reading import fetcher
from pipeline.service.reloading import rule_reloader
from pipeline.service.status import Status, StoppedError
from pipeline.settings.config import load_config
from pipeline.telemetry.metrics import Metrics
from tests.support.broker import eventually
from tests.support.commands import write
from tests.support.memory_broker import Connection
from tests.support.service import Instance
from tests.support.streams import settings

_WAITS = {
    loop: ["_PERMISSION_RETRY_S"],
    membership: ["_POLL_S", "_OWNERS_POLL_S", "_RETRY_S"],
    monitor: ["_INTERVAL_S", "_RETRY_S"],
    delivery: ["_COMMIT_INTERVAL_S"],
    exactly_once: ["_WAIT_S"],
    publisher: ["_BACKOFF_S"],
    fetcher: ["_RETRY_S"],
    rule_reloader: ["_LOOK_S"],
}


def shorten_waits(monkeypatch):
    for module, names in _WAITS.items():
        for name in names:
            monkeypatch.setattr(module, name, 0.01)


def replace(path, content):
    """Change a file in one step, so that no reload finds it half written."""
    write(path.with_name("draft"), content).replace(path)
    return path


class _Lines(logging.Handler):
    def __init__(self):
        super().__init__()
        self.lines = []

    def emit(self, record):
        self.lines.append(f"{record.levelname.lower()}: {record.getMessage()}")


class MemoryService(Instance):
    """It is made and asked as `support.service.Service` is. Its `log` has the lines of all that run."""

    def __init__(self, broker, folder, config=None, instance="one", new_engine=None, **kafka):
        self.broker, self._thread, self._lines = broker, None, _Lines()
        self._patience_s = 120 if new_engine else 20  # Workers can be slow to start on a busy machine.
        self._new_engine = new_engine or (lambda config, accounts: LocalEngine(config, 1, accounts))
        kafka = {"bootstrap_servers": broker.address, "topic": "in", "dead_letter_topic": "dead"} | kafka
        self.config = (config or settings()) | {"kafka": kafka}
        self.file = write(folder / f"{instance}.yaml", self.config)

    def start(self, once_read=lambda: None):
        """`once_read` is called between the reading of the configuration and the rest of the start."""
        config = load_config(self.file)
        once_read()
        self._status, self._metrics, self._connection = Status(), Metrics(), Connection(self.broker)
        self.reloader = rule_reloader.RuleReloader(config, self._connection, self._metrics)
        logging.getLogger("pipeline").addHandler(self._lines)
        parts = self._connection, self.reloader, self._new_engine, self._status, self._metrics
        self._service = loop.Service(config.settings.kafka, *parts)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def stop(self):
        self._status.stop()
        self._await_the_end()

    def kill(self):
        """Nothing more is published or committed, and so no further snapshot is drafted either."""
        if self._thread:
            self._connection.cut()
            self._status.fail("killed")
            self._await_the_end()

    def frozen(self):
        """Keep the instance from asking the broker about offsets, for the length of a `with` block."""
        return self._service._monitor._lock

    def rewrite(self, *rules, **sections):
        """Change the file. With no rules, they stay as they are."""
        self.config |= ({"rules": settings(*rules)["rules"]} if rules else {}) | sections
        replace(self.file, self.config)

    def reload(self, *rules, **sections):
        """Change the file, and wait until it is in force."""
        done = self.metric("reloads_total", result="done")
        self.rewrite(*rules, **sections)
        self.wait(lambda: self.metric("reloads_total", result="done") > done)

    @property
    def log(self):
        return "\n".join(self._lines.lines)

    def get(self, path):
        status = self._status
        why = {
            "/healthz": status.why_unhealthy,
            "/readyz": status.why_unready,
            "/active": status.why_inactive,
        }
        return (503, f"{cause}\n") if (cause := why[path]()) else (200, "ok\n")

    def samples(self):
        return (sample for family in self._metrics.registry.collect() for sample in family.samples)

    def wait(self, condition):
        def checked():
            assert self._thread.is_alive(), self.log
            return condition()

        return eventually(checked, lambda: f"{self.get('/readyz')}\n{self.log}", self._patience_s, 0.005)

    def _run(self):
        with closing(self.reloader):
            try:
                self._service.run()
            except (RunError, StoppedError) as error:
                self._lines.lines.append(f"ended: {error!r}")

    def _await_the_end(self):
        thread, self._thread = self._thread, None
        thread.join(self._patience_s)
        logging.getLogger("pipeline").removeHandler(self._lines)
        assert not thread.is_alive(), "".join(traceback.format_stack(sys._current_frames()[thread.ident]))
