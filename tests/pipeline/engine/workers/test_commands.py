"""`replay` and `run` with --workers and --ray-address, each in a process of its own."""

import ipaddress
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from random import Random

import psutil
import pytest

from deploy.local.ports import reserve_port
from tests.support.broker import eventually
from tests.support.commands import COMMAND, replay, ringwatch, separately, write
from tests.support.needs import ROOT, only_in_the_long_test
from tests.support.service import Service
from tests.support.streams import alerts, settings, stream
from tests.support.workers import awkward_stream, kill_a_worker, workers_below

RULES = settings(
    {"same": "coin", "window": "25s", "cooldown": "5s"},
    {"same": "coin", "window": "12s", "budget": 40, "distinct": "transactions"},
    input={"lateness": "10s"},
)
LINES = [transfer.json() + b"\n" for transfer in awkward_stream(Random(3), 600)[0]]


def results_of(summary):
    """Without the lines about speed and workers."""
    return re.split(r"(?m)^(?:searched by|rate)", summary[summary.index("read  ") :])[0]


@contextmanager
def piped_replay(*options, env=None):
    """A replay that has been given the first half of LINES, and has raised an alert."""
    command = [*COMMAND, "replay", "-", "-c", write("rules.yaml", RULES), "--batch-size", "8", *options]
    with (
        Path("out").open("wb") as out,
        Path("err").open("wb") as err,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=out, stderr=err, env=env) as process,
    ):
        try:
            process.stdin.write(b"".join(LINES[:300]))
            process.stdin.flush()
            eventually(Path("out").read_bytes, Path("err").read_text, 120)
            yield process
        finally:
            process.kill()


def finish(process):
    """Give it the rest, and compare all that it says with what one process says."""
    process.communicate(b"".join(LINES[300:]), timeout=120)
    out, err = Path("out").read_text(), Path("err").read_text()
    alone = ringwatch("replay", "-", "-c", "rules.yaml", stdin=b"".join(LINES))
    assert (process.returncode, out) == (0, alone.out), err
    assert results_of(err) == results_of(alone.err)
    assert "abruptly" not in err
    assert all(words in err for words in ("\nlate ", "suppressed by its cooldown", "ran out of budget"))
    return err


@pytest.mark.parametrize(
    ("split", "words"),
    [
        pytest.param("copies", "a copy of the window", marks=pytest.mark.long),
        ("time", "one slice"),
        *only_in_the_long_test(("auto", "a shard, by coin")),
    ],
)
def test_a_replay_outlives_a_worker(folder, split, words):
    with piped_replay("--workers", "2", "--split", split) as process:
        kill_a_worker(process.pid)
        summary = finish(process)
    assert f"2 workers, each with {words}" in summary
    assert summary.count("has died") == summary.count("replaced 1 time") == 1


@pytest.mark.parametrize(
    "number", [signal.SIGINT, *only_in_the_long_test(signal.SIGTERM)], ids=["Ctrl-C", "SIGTERM"]
)
def test_the_local_ray_is_on_loopback_has_no_dashboard_and_ends_with_the_command(folder, number):
    with piped_replay("--workers", "1") as process:
        family = psutil.Process(process.pid).children(recursive=True)
        sockets = [each for one in [psutil.Process(process.pid), *family] for each in one.net_connections()]
        hosts = {
            end.ip.removeprefix("::ffff:") for each in sockets for end in (each.laddr, each.raddr) if end
        }
        assert hosts
        assert all(ipaddress.ip_address(host).is_loopback for host in hosts)
        commands = " ".join(word for one in family for word in one.cmdline())
        assert "dashboard.py" not in commands
        files = Path(re.search(r"/\S*/ringwatch-\w+", commands)[0])
        assert files.exists()
        process.send_signal(number)
        assert process.wait(30) == 128 + number
    eventually(
        lambda: not [one for one in family if one.is_running() and one.status() != psutil.STATUS_ZOMBIE]
    )
    assert not files.exists()
    assert not re.search("SIGTERM received|abruptly", Path("err").read_text())


def test_a_replay_whose_ray_dies_says_so_and_leaves_no_files(folder):
    with piped_replay("--workers", "1") as process:
        raylet = next(one for one in psutil.Process(process.pid).children() if one.name() == "raylet")
        files = Path(re.search(r"/\S*/ringwatch-\w+", " ".join(raylet.cmdline()))[0])
        kill_a_worker(process.pid)
        raylet.kill()
        process.communicate(b"".join(LINES[300:]), timeout=120)
    assert process.returncode == 1
    eventually(lambda: "not the whole result" in Path("err").read_text(), Path("err").read_text)
    assert not files.exists()


@pytest.mark.long
def test_two_nodes_on_loopback(folder):
    env = os.environ | {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": "test",
    }
    start = [sys.executable, "-m", "tests.support.workers"]
    with subprocess.Popen(start, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=ROOT, env=env) as cluster:
        address = cluster.stdout.readline().decode().strip()
        assert address.startswith("127.0.0.1:")
        with piped_replay("--ray-address", address, "--split", "copies", env=env) as process:
            nodes = [worker.parent() for worker in workers_below(cluster.pid)]
            assert ([node.name() for node in nodes], len(set(nodes))) == (["raylet"] * 2, 2)
            kill_a_worker(cluster.pid, 1)
            assert "2 workers" in finish(process)
        eventually(lambda: not workers_below(cluster.pid))


def test_a_long_history_is_split_by_time_and_every_output_is_the_same(folder):
    random = Random(4)
    rows = (f"{random.randrange(900)},{random.randrange(900)},{n},{n % 7 // 6}\n" for n in range(270_000))
    write("in.csv", "source,target,time,fraud\n" + "".join(rows))
    write("rules.yaml", settings(window="300s", cooldown="1h", input={"lateness": "0s"}))

    def outputs(*options):
        exports = ["--label", "fraud", "--hops", "hops.csv", "--features", "features.csv"]
        result = separately("replay", "in.csv", "-c", "rules.yaml", *exports, *options)
        assert result.alerts
        files = [Path(name).read_bytes() for name in ("hops.csv", "features.csv")]
        return "each with one slice" in result.err, (result.out, results_of(result.err), files)

    assert outputs("--workers", "2") == (True, outputs()[1])


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("--split time", 2, "--split: needs --workers or --ray-address"),
        (
            "--workers 2 --split shards",
            2,
            "--split: shards need a field of the transactions that every rule has",
        ),
        ("--ray-address ray://127.0.0.1:1", 2, "is neither the head's host:port nor `auto`"),
        (f"--ray-address 127.0.0.1:{reserve_port()}", 1, "no Ray answers at 127.0.0.1:"),
    ],
    ids=["no workers", "no key", "no address", "no cluster"],
)
def test_options_that_cannot_be_followed(folder, options, status, words):
    result = replay("source,target,time\nA,B,1\n", *options.split())
    assert (result.status, words in result.err) == (status, True), result.err


def test_without_ray_the_message_says_how_to_install_it(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    result = replay("source,target,time\nA,B,1\n", "--workers", "2")
    assert (result.status, 'pip install ".[ray]"' in result.err) == (2, True)


def test_the_memory_limit_covers_the_workers(folder):
    write("in.csv", "source,target,time\nA,B,1\n")
    write("rules.yaml", settings() | {"memory_limit": "150MB"})
    result = separately("replay", "in.csv", "-c", "rules.yaml", "--workers", "1")
    assert (result.status, "with its workers" in result.err) == (1, True), result.err


@pytest.mark.parametrize("split", [pytest.param("copies", marks=pytest.mark.long), "shards"])
def test_the_service_outlives_a_worker_and_its_snapshot_suits_one_process(broker, tmp_path, split):
    transfers = awkward_stream(Random(3), 600)[0]
    config, options = RULES | {"state_dir": "state"}, ("--workers", "2", "--split", split)
    broker.create("in")
    broker.send(transfers[:200])
    with Service(broker, tmp_path, config, options=options) as service:
        service.processed(200)
        kill_a_worker(service.process.pid)
        service.wait(lambda: service.metric("worker_replacements_total"))  # It is noticed while idle.
        broker.send(transfers[200:400])
        service.processed(400)
        assert (service.metric("workers"), service.metric("worker_replacements_total")) == (2, 1)
        assert all(service.metric("worker_searches_total", worker=worker) for worker in "01")
        assert service.metric("memory_used_bytes") > service.metric("worker_memory_bytes") > 0
        held = service.metric("worker_transactions")
        assert held == service.metric("graph_transactions") * (2 if split == "copies" else 1) > 0
        service.stop()
    with Service(broker, tmp_path, config) as service:
        broker.send(transfers[400:])
        service.processed(len(transfers) - 400)
        assert service.metric("restores_total", source="snapshot") == 1
    expected = alerts(transfers, *RULES["rules"], input=RULES["input"])
    assert service.alerts() == [alert for alert in expected if alert["cycle_count"]]


def test_workers_restore_the_window_and_follow_a_reload(broker, tmp_path):
    broker.create("in")
    broker.send(stream("AB BC CD"))
    with Service(broker, tmp_path, settings(max_hops=2) | {"state_dir": "state"}) as service:
        service.processed(3)
        service.stop()
    with Service(broker, tmp_path, service.config, options=("--workers", "1")) as service:
        assert service.ready().metric("graph_transactions") == 3
        write(service.file, service.config | settings(max_hops=4))
        service.wait(lambda: service.metric("reloads_total", result="done"))
        broker.send(stream("DA@9"))
        service.processed(1)
        service.stop()
    assert [alert["cycles"][0]["accounts"] for alert in service.alerts()] == [list("ABCD")]
