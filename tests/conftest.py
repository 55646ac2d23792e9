import logging
import os
from contextlib import closing

import pytest

from deploy.local.cluster import Cluster
from detectors.shapes import finder
from pipeline.engine.warm_up import warm_up
from pipeline.service.warm_up import warm_up_reading
from tests.support.broker import NO_KAFKA, Broker, shared_address, which_broker
from tests.support.memory_broker import MemoryBroker
from tests.support.memory_service import shorten_waits


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart():
    """Compile every kernel once, before any worker starts, so that no test's time limit has to cover that."""
    warm_up(lambda: print("Compiling the kernels, which takes about a minute."), paths=True)
    warm_up_reading()


@pytest.fixture(autouse=True)
def _small_batches_use_threads(monkeypatch):
    """Otherwise a test that asks for several threads would search its few transactions on one."""
    monkeypatch.setattr(finder, "WORTH_SHARING_S", 0)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory, so that messages name files briefly."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def seeds():
    """Gives the range of seeds that a property test tries: so many, times RINGWATCH_FUZZ_ROUNDS."""
    return lambda count: range(count * int(os.environ.get("RINGWATCH_FUZZ_ROUNDS", "1")))


@pytest.fixture(scope="session")
def shared_broker_address(tmp_path_factory):
    with shared_address(tmp_path_factory.mktemp("broker")) as address:
        yield address


@pytest.fixture
def broker(shared_broker_address):
    with closing(Broker(shared_broker_address)) as own_view:
        yield own_view


@pytest.fixture
def memory_broker(monkeypatch, caplog):
    """A broker in memory, for `MemoryService`. The service then waits milliseconds in place of seconds."""
    shorten_waits(monkeypatch)
    caplog.set_level(logging.INFO, "pipeline")
    return MemoryBroker()


@pytest.fixture
def own_broker(tmp_path):
    """A node of Apache Kafka that the test may stop. It creates topics on demand, as many clusters do."""
    if NO_KAFKA:
        pytest.skip(f"it needs Apache Kafka, and {NO_KAFKA}")
    with Cluster(tmp_path / "kafka", properties={"auto.create.topics.enable": "true"}) as cluster:
        yield Broker(cluster.address, cluster)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"The broker of the service's tests: {which_broker()}.")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("RINGWATCH_NO_SKIPS"):
        report.outcome = "failed"
    return report
