import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from functools import partial
from itertools import permutations

import pytest

from tests.support.commands import COMMAND, as_csv, replay, ringwatch, separately, write
from tests.support.needs import ROOT
from tests.support.streams import settings, stream

pytestmark = pytest.mark.usefixtures("folder")

TRIANGLE = as_csv(stream("AB BC CA"))


@pytest.fixture(autouse=True)
def _importable(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


def test_an_alert_in_full():
    """The hashes are pinned: consumers de-duplicate by them, across releases."""
    rows = "t1,A,B,2024-03-01T09:00:00Z,1000\nt2,B,A,2024-03-01T10:30:00.25+01:00,\n"
    (alert,) = replay("id,source,target,time,amount\n" + rows).alerts
    (cycle,) = alert["cycles"]
    assert alert == alert | {
        "schema": 1,
        "id": "4afb1daf15ca66a94612b529cf7305e1",
        "rule": "ring",
        "transaction": "t2",
        "time": "2024-03-01T09:30:00.250000Z",
        "cycle_count": 1,
        "complete": True,
    }
    assert cycle == {
        "id": "031351a683b668d1f905b08d9b299854",
        "ring": "3ec014be102f8cacd4d302044b6347de",
        "accounts": ["A", "B"],
        "values": {},
        "transactions": [
            {"id": "t1", "source": "A", "target": "B", "time": "2024-03-01T09:00:00Z", "amount": 1000.0},
            {"id": "t2", "source": "B", "target": "A", "time": alert["time"], "amount": None},
        ],
    }


def test_batches_and_threads_change_no_byte():
    runs = [replay(TRIANGLE, "--batch-size", size, "--threads", size).out for size in (1, 3)]
    assert runs[0] == runs[1] != ""


def test_rows_are_sorted_unless_as_is():
    content = as_csv(stream("AB@1 CA@3 BC@2"))
    assert [alert["transaction"] for alert in replay(content, order="strict").alerts] == ["t2"]
    assert [alert["transaction"] for alert in replay(content, "--as-is", order="strict").alerts] == ["t3"]
    piped = ringwatch("replay", "-", "-c", "rules.yaml", stdin=content)
    assert [alert["transaction"] for alert in piped.alerts] == ["t3"]


def test_row_numbers_count_rejected_rows_across_files_before_sorting():
    write("a.csv", "source,target,time\nC,A,9\nbroken\n")
    write("b.jsonl", '{"source":"A","target":"B","time":1}\n{"source":"B","target":"C","time":2}\n')
    (alert,) = ringwatch("replay", "a.csv", "b.jsonl", "-c", write("rules.yaml", settings())).alerts
    assert [transaction["id"] for transaction in alert["cycles"][0]["transactions"]] == ["3", "4", "1"]


def test_a_date_in_the_future_cannot_empty_the_window():
    result = replay("source,target,time\nA,B,1\nB,C,2\nX,Y,2999-01-01\nC,A,3\n", "--as-is")
    assert len(result.alerts) == 1
    assert "in.csv:4: rejected, time in the future: 2999-01-01" in result.err


def test_the_summary():
    content = TRIANGLE + "t1,A,B,1\nt9,X,Y,-9000\nt5,,B,4\nt6,A,B,soon\n"
    err = replay(content, "--as-is", window="1d").err
    for line in (
        "read        7 rows",
        "2 (1 no source, 1 unreadable time)",
        "redelivered 1",
        "late        1",
    ):
        assert line in err
    for words in ("ring: 1 alert, 1 cycle", "incomplete  0", "a second", "p50", "p99 ", "p99.9"):
        assert words in err


def test_every_rejected_row_can_be_listed(folder):
    result = replay(TRIANGLE + "bad\n" * 150, "--rejected", "rejected.jsonl")
    listed = [json.loads(line) for line in (folder / "rejected.jsonl").read_text().splitlines()]
    assert [row["line"] for row in listed] == list(range(5, 155))
    assert result.err.count("rejected, wrong number of fields") == 100


def test_a_search_that_found_nothing_in_its_budget_is_no_alert(folder):
    result = replay(TRIANGLE, "--incomplete", "unfinished.jsonl", budget=1)
    assert result.alerts == []
    record = json.loads((folder / "unfinished.jsonl").read_text())
    assert record == record | {"transaction": "t3", "cycle_count": 0, "complete": False, "cycles": []}
    assert "1 search ran out of budget (ring: 1)" in result.err


@pytest.mark.parametrize(
    ("content", "status", "message"),
    [
        ("source,target,time\nA,B,never\n", 1, "in.csv: no row could be read"),
        ("", 1, "in.csv: has no rows"),
        ("source,targt,time\nA,B,1\n", 2, 'in.csv:1 has no column "target"; did you mean "targt"?'),
        ("A,B,1\nB,A,2\n", 2, "name the columns with input.columns"),
    ],
)
def test_a_file_that_cannot_be_used(content, status, message):
    result = replay(content)
    assert result.status == status
    assert message in result.err


def test_a_missing_file_is_noticed_before_any_alert():
    result = replay(TRIANGLE, "absent.csv", "--as-is")
    assert (result.status, result.out) == (1, "")
    assert "absent.csv: cannot be read: No such file" in result.err


def test_an_input_is_never_overwritten(folder):
    assert replay(TRIANGLE, "--incomplete", "in.csv").status == 2
    assert (folder / "in.csv").read_text() == TRIANGLE


def test_standard_input_is_searched_as_it_arrives():
    command = [*COMMAND, "replay", "-", "-c", write("rules.yaml", settings())]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        process.stdin.write(TRIANGLE)
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["transaction"] == "t3"


def test_a_terminal_gets_a_readable_view_in_which_text_stays_text():
    write("in.csv", "source,target,time,amount\n[red]A,B\x1b[2J,1,1234.5\nB\x1b[2J,[red]A,2,7\n")
    ours, theirs = pty.openpty()
    command = [*COMMAND, "replay", "in.csv", "-c", write("rules.yaml", settings())]
    shown = b""
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert rb"[red]A -> B\x1b[2J -> [red]A" in shown
    assert b"1,234.50" in shown
    assert b"\x1b[2J" not in shown


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_a_signal_stops_a_search_that_would_never_end_and_leaves_the_old_files(folder, number):
    pairs = [("X", "Y"), ("Y", "X"), *permutations(range(30), 2)]
    write("in.csv", "source,target,time\n" + "".join(f"{a},{b},1\n" for a, b in pairs))
    write("rules.yaml", settings(max_hops=16, budget="unlimited", max_cycles=0))
    old = write("old.html", "the old report")
    command = [*COMMAND, "replay", "in.csv", "-c", "rules.yaml", "--batch-size", "2"]
    command += ["--report", old, "--hops", "new.csv"]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # A background job inherits "ignore".
    with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=heed) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(1)
            process.send_signal(number)
            assert process.wait(30) == 128 + number
        finally:
            process.kill()
    assert old.read_text() == "the old report"
    assert {path.name for path in folder.iterdir()} == {"in.csv", "rules.yaml", "old.html"}


def test_a_closed_pipe_leaves_the_old_report(folder):
    write("in.csv", TRIANGLE)
    old, (reading, writing) = write("old.html", "the old report"), os.pipe()
    os.close(reading)
    command = [*COMMAND, "replay", "in.csv", "-c", write("rules.yaml", settings()), "--report", old]
    assert subprocess.run(command, stdout=writing, check=False).returncode == 1
    os.close(writing)
    assert (old.read_text(), len(list(folder.iterdir()))) == ("the old report", 3)


def test_a_replaced_file_keeps_its_permissions_and_the_link_to_it(folder):
    write("old.html", "the old report").chmod(0o600)
    (folder / "link.html").symlink_to("old.html")
    arguments = write("in.csv", TRIANGLE), "-c", write("rules.yaml", settings())
    assert ringwatch("replay", *arguments, "--report", "link.html").status == 0
    assert ((folder / "link.html").is_symlink(), (folder / "old.html").stat().st_mode & 0o777) == (
        True,
        0o600,
    )
    assert "</html>" in (folder / "old.html").read_text()


def test_help_loads_no_compiler():
    script = "import sys; from pipeline.cli import app; app(['replay', '--help'], standalone_mode=False); "
    shown = subprocess.check_output(
        [sys.executable, "-c", script + "print('numba' in sys.modules)"], text=True
    )
    assert "--as-is" in shown
    assert shown.endswith("False\n")


def test_the_demo_finds_what_it_planted_and_can_be_replayed():
    result = separately("demo", "--save", "kept")
    assert "Found 4 of the 4 planted rings" in result.err
    assert "p99.9" in result.err
    again = ringwatch("replay", "kept/payments.csv", "-c", "kept/demo.yaml").alerts
    assert "Found 6 of the 6 other planted shapes" in result.err
    for alert in again:
        assert f"transaction {alert['transaction']}" in result.out
    assert len(again) >= 9
