"""The four packs for laundering together, on a million payments with hubs."""

import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from benchmarks.checkouts import OWN, run_python
from benchmarks.measure import Bench, fastest_in_turn, require
from benchmarks.synthetic import write_hub_stream
from pipeline.settings.config import EXAMPLES

_LAUNDERING = "mules", "structuring", "layering-chains", "round-trip"
_ROUNDS = 2


def run(bench: Bench) -> None:
    with tempfile.TemporaryDirectory() as name:
        path, settings = Path(name, "month.csv"), settings_of(*_LAUNDERING)
        write_hub_stream(path, bench.hub_stream._replace(payments=1_000_000, accounts=400_000))
        path.write_text(path.read_text().replace("\n", ",USD\n").replace(",USD", ",currency", 1))
        require(not incomplete_in(replay_messages(OWN, path, settings)), "some searches are incomplete")
        ours, runs = _alerts_before_a_cut(path), [(OWN, "2"), (OWN, "1")]
        if baseline := bench.baseline:
            run_python(baseline.folder, ["-m", "pipeline", "demo"], path.with_name("demo.txt"))
            runs.append((baseline.folder, "1"))
        works = [partial(replay_messages, each, path, settings, "--threads", count) for each, count in runs]
        two_s, one_s, *theirs_s = fastest_in_turn(works, _ROUNDS)
        bench.speed_up("the packs on the hub month, on two threads", two_s, "one thread", one_s, 1.5)
        if baseline:
            theirs = _alerts_before_a_cut(path)
            require(ours[: len(theirs)] == theirs, "the baseline raises other alerts on the hub month")
            bench.speed_up("the packs on the hub month", one_s, baseline.commit, theirs_s[0], 5)


def settings_of(*names: str, **keys: Any) -> dict[str, Any]:
    packs = [yaml.safe_load((EXAMPLES / "packs" / f"{name}.yaml").read_text()) for name in names]
    lists = {name: items for pack in packs for name, items in pack.get("lists", {}).items()}
    return {"lists": lists, "rules": [rule | keys for pack in packs for rule in pack["rules"]]}


def replay_messages(checkout: Path, path: Path, settings: dict[str, Any], *options: str) -> str:
    path.with_name("rules.yaml").write_text(yaml.safe_dump(settings))
    command = ["-m", "pipeline", "replay", str(path), "-c", "rules.yaml", *options]
    return run_python(checkout, command, path.with_name("alerts.jsonl"))


def incomplete_in(messages: str) -> int:
    return int(re.findall(r"incomplete +([\d,]+)", messages)[0].replace(",", ""))


def _alerts_before_a_cut(path: Path) -> list[bytes]:
    """After a search that ran out of budget, other cooldowns have begun, and so other alerts follow."""
    return path.with_name("alerts.jsonl").read_bytes().partition(b'"complete":false')[0].splitlines()[:-1]
