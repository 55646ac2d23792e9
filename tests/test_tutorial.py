"""The tutorial's commands, run by a shell in their order, from the demo's payments to a takeover."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from deploy.local.ports import reserve_port
from tests.support.broker import needs_kafka
from tests.support.needs import ROOT, program

BY_HAND = (
    "sed -n '/^input:/,/^$/p' rules.yaml > scored.yaml; cat >> scored.yaml",
    "cp scored.yaml service.yaml; cat >> service.yaml",
)
"""What the reader is told to do with each block of YAML."""


def script_of(page):
    lines, by_hand = [], iter(BY_HAND)
    for language, block in re.findall(r"```(sh|yaml)\n(.*?)```", page, re.DOTALL):
        lines.append(block if language == "sh" else f"{next(by_hand)} <<'END'\n{block}END\n")
    return "".join(lines) + "wait\n"


@pytest.fixture
def kafka_port():
    """The port of the broker that `make kafka` starts."""
    command = [sys.executable, "-m", "deploy.local.broker", "--port", str(port := reserve_port())]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any(f"Kafka is at localhost:{port}." in line for line in process.stdout)
            second = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
            assert f"cannot listen on port {port}" in second.stderr
            yield port
        finally:
            process.terminate()


@needs_kafka
def test_it_leads_to_a_service_with_history_a_model_and_a_warm_standby(kafka_port, tmp_path):
    for name in ("bash", "curl", "openssl"):
        program(name)
    ports = {"9092": kafka_port} | {port: reserve_port() for port in ("9108", "9109", "9118", "9119")}
    script = script_of((ROOT / "docs" / "tutorial.md").read_text())
    script = re.sub("|".join(ports), lambda found: str(ports[found[0]]), script)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "no_proxy": "*",
    }
    environment.pop("NAME", None)
    with (
        (tmp_path / "output").open("w") as output,
        subprocess.Popen(
            ["bash", "-ec", script],
            cwd=tmp_path,
            env=environment,
            stdout=output,
            stderr=output,
            process_group=0,
        ) as shell,
    ):
        try:
            status = shell.wait(220)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    said = (tmp_path / "output").read_text()
    assert status == 0, said
    assert "ok\nstanding by\nok\n" in said
    assert json.loads(re.search(r'\{"alerts":.*"lag":0\}', said)[0])["score"] > 0
    archived = len((tmp_path / "past.csv").read_text().splitlines()) - 1
    for log in ("one.log", "two.log"):
        assert f"took {archived:,} transactions from the archive" in (tmp_path / log).read_text()

    def scores(lines):
        return [(alert["id"], alert["score"]) for alert in map(json.loads, lines)]

    live_ids = {line.partition(",")[0] for line in (tmp_path / "live.csv").read_text().splitlines()}
    replayed = (tmp_path / "alerts.jsonl").read_text().splitlines()
    expected = scores(line for line in replayed if json.loads(line)["transaction"] in live_ids)
    command = [program("kcat"), "-C", "-e", "-q", "-b", f"127.0.0.1:{kafka_port}", "-t", "alerts"]
    assert scores(subprocess.check_output(command).splitlines()) == expected != []
    assert expected[0][0] in (tmp_path / "live.html").read_text()
