"""`ringwatch run` in a process of its own."""

import json
import os
import signal
import subprocess
import urllib.error
import urllib.request

import psutil
from prometheus_client.parser import text_string_to_metric_families

from deploy.local.ports import reserve_port
from tests.support.api import ask
from tests.support.broker import eventually
from tests.support.commands import COMMAND, write
from tests.support.streams import settings

DRIVER = os.environ.get("RINGWATCH_TEST_DRIVER")
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(port, path):
    """The status and the body, or (None, "") while nothing listens."""
    try:
        with _DIRECT.open(f"http://127.0.0.1:{port}{path}", timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


class Instance:
    """What tests ask of a service, wherever it runs. Subclasses start, end and reach it."""

    def __enter__(self):
        return self.start()

    def __exit__(self, *_error):
        self.kill()

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        own = (sample for sample in self.samples() if sample.name == f"ringwatch_{name}")
        return sum(sample.value for sample in own if labels.items() <= sample.labels.items())

    def ready(self):
        self.wait(lambda: self.get("/readyz")[0] == 200)
        return self

    def active(self):
        self.wait(lambda: self.get("/active")[0] == 200)
        return self

    def unready(self, words):
        """Wait until /readyz gives a reason with these words."""
        self.wait(lambda: (answer := self.get("/readyz"))[0] == 503 and words in answer[1])

    def logged(self, words):
        self.wait(lambda: words in self.log)

    def processed(self, transactions):
        """Wait until this process has searched that many, and published their alerts."""
        self.wait(lambda: self.metric("transactions_total") >= transactions)

    def alerts(self, topic="alerts"):
        return [json.loads(record.value) for record in self.broker.read(topic)]


class Service(Instance):
    def __init__(self, broker, folder, config=None, instance="one", options=(), command=COMMAND, **kafka):
        self._command, self._options = command, options
        self.broker, self.port, self.process = broker, reserve_port(), None
        topics = {"topic": "in", "alerts_topic": "alerts", "dead_letter_topic": "dead", "group": "group"}
        kafka = {key: broker.name(name) for key, name in topics.items()} | kafka
        kafka = ({"driver": DRIVER} if DRIVER else {}) | kafka
        self.config = (config or settings()) | {
            "kafka": {"bootstrap_servers": broker.address, "instance": instance} | kafka,
            "metrics": {"port": self.port},
        }
        self.file, self._log = write(folder / f"{instance}.yaml", self.config), folder / f"{instance}.log"

    def start(self):
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [*self._command, "run", "-c", self.file, *self._options], stderr=log
            )
        return self

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path):
        return get(self.port, path)

    def samples(self):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return (sample for family in families for sample in family.samples)

    def ask(self, route, record=None, **keywords):
        """Ask the API, which `api_section` has set up."""
        return ask(self.config["api"]["port"], route, record, **keywords)

    def memory(self):
        return psutil.Process(self.process.pid).memory_info().rss

    def wait(self, condition):
        def checked():
            assert self.process.poll() is None, self.log
            return condition()

        return eventually(checked, lambda: f"{self.get('/readyz')}\n{self.log}")
