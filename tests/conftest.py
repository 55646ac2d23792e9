import os

import pytest

from pipeline.window import warm_up
from tests.support.broker import start_broker


@pytest.fixture(scope="session", autouse=True)
def _compiled():
    """Compile before the first test, so that no command in a subprocess has to."""
    warm_up(lambda: None)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory, so that messages name files briefly."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def broker(tmp_path):
    with start_broker(tmp_path / "broker") as running:
        yield running


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("RINGWATCH_NO_SKIPS"):
        report.outcome = "failed"
    return report
