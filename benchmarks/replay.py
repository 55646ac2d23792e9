"""What users run: `ringwatch replay` with listed alerts, as a whole process, beside an earlier commit."""

import re
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from benchmarks.checkouts import OWN, run_python, same_alerts
from benchmarks.measure import Bench, duration, require, timed
from benchmarks.synthetic import write_hub_stream

_HUB_RULE = {"name": "ring", "min_hops": 3, "max_hops": 6, "window": "3d", "order": "forward"}
_CARRY = {"carry": {"at_least": 0.8, "at_most": 1.0}}
_ROUNDS = 3


class Replay(NamedTuple):
    name: str
    file: Path
    settings: dict[str, Any]


class Times(NamedTuple):
    whole_s: float
    summary_s: float  # by the command's own summary, which leaves out its start


def run(bench: Bench) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        checkouts = [OWN, *([bench.baseline.folder] if bench.baseline else [])]
        for checkout in checkouts:
            run_python(checkout, ["-m", "pipeline", "demo"], folder / "demo.txt")  # This compiles.
        for replay in _replays(bench, folder):
            outputs = [folder / "ours.jsonl", folder / "theirs.jsonl"]
            runs = [partial(timed_replay, replay, *each) for each in zip(checkouts, outputs, strict=False)]
            rounds = [[once() for once in runs] for _ in range(_ROUNDS)]
            ours, *theirs = (Times(*map(min, *times)) for times in zip(*rounds, strict=True))
            if bench.baseline:
                require(same_alerts(*outputs), f"{replay.name}: the baseline raises other alerts")
                peer = bench.baseline.commit
                for part, *seconds in zip(("whole process", "start aside"), ours, theirs[0], strict=True):
                    bench.speed_up(f"{replay.name}, {part}", seconds[0], peer, seconds[1], None)
            else:
                bench.row(replay.name, f"{duration(ours.whole_s)}; start aside {duration(ours.summary_s)}")
            _check_default_budget(bench, replay, outputs[0])


def _replays(bench: Bench, folder: Path) -> Iterator[Replay]:
    write_hub_stream(hubs := folder / "hubs.csv", bench.hub_stream)
    unlimited = _HUB_RULE | {"budget": "unlimited"}
    yield Replay("the hub stream with `carry`", hubs, {"rules": [unlimited | _CARRY]})
    yield Replay("the hub stream without `carry`", hubs, {"rules": [unlimited]})
    for name, known in (("Bitcoin OTC", "otc-any"), ("AMLSim", "amlsim-any")):
        case = bench.case(known)
        yield Replay(
            name, bench.data.resolve() / case["file"], without(case["config"], "max_cycles", "budget")
        )


def without(settings: dict[str, Any], *keys: str) -> dict[str, Any]:
    """Return a configuration whose rules leave these keys at their defaults."""
    rules = [{key: value for key, value in rule.items() if key not in keys} for rule in settings["rules"]]
    return settings | {"rules": rules}


def _messages(replay: Replay, checkout: Path, output: Path) -> str:
    output.with_name("rules.yaml").write_text(yaml.safe_dump(replay.settings))
    command = ["-m", "pipeline", "replay", str(replay.file), "-c", "rules.yaml", "--threads", "1"]
    return run_python(checkout, command, output)


def timed_replay(replay: Replay, checkout: Path, output: Path) -> Times:
    whole_s, messages = timed(lambda: _messages(replay, checkout, output))
    return Times(whole_s, float(re.findall(r"a second \(([\d.]+) s\)", messages)[0]))


def _check_default_budget(bench: Bench, replay: Replay, output: Path) -> None:
    if (settings := without(replay.settings, "budget")) != replay.settings:
        messages = _messages(replay._replace(settings=settings), OWN, output)
        count = re.findall(r"incomplete +([\d,]+)", messages)[0]
        bench.row(f"{replay.name}, default budget", f"{count} incomplete searches", count == "0")
