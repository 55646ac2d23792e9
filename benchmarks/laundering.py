"""What the rule packs catch of simulated laundering, by `ringwatch replay --label`."""

import csv
import io
import re
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

from benchmarks.measure import Bench, require
from benchmarks.packs import LAUNDERING, settings_of
from pipeline.commands.replay.command import ReplayOptions, replay
from pipeline.common.terminal import messages

_DOLLARS = {"US Dollar": 1, "Euro": 1.17, "UK Pound": 1.29, "Swiss Franc": 1.09, "Canadian Dollar": 0.76}
_DOLLARS |= {"Australian Dollar": 0.71, "Shekel": 0.3, "Saudi Riyal": 0.27, "Brazil Real": 0.18, "Yuan": 0.15}
_DOLLARS |= {"Mexican Peso": 0.047, "Rupee": 0.0136, "Ruble": 0.0129, "Yen": 0.0095, "Bitcoin": 11_900}
"""Roughly what each currency was worth in 2020, which is what the simulator's hops keep to."""

_SIZES = ("name", "shape", "min_hops", "max_hops", "min_accounts", "accumulate")


def run(bench: Bench) -> None:
    shared = settings_of(*LAUNDERING)
    rules = shared.pop("rules")
    with tempfile.TemporaryDirectory() as folder:
        _attempts(bench, Path(folder, "attempts.csv"), rules, shared)


def _attempts(bench: Bench, file: Path, rules: list[dict[str, Any]], shared: dict[str, Any]) -> None:
    """An attempt is large enough if, on its own, it has the shape and the size that some rule asks for."""

    def caught(chosen: list[dict[str, Any]], *, apart: bool) -> dict[str, tuple[int, int]]:
        with file.open("w", newline="") as opened:
            csv.writer(opened).writerows(_rows((bench.data / "HI-Small_Patterns.txt").read_text(), apart))
        input_section = {"rates": {"field": "currency", "values": _DOLLARS}, "time_format": "%Y/%m/%d %H:%M"}
        settings = {"input": input_section, **shared, "rules": chosen}
        summary = _back_test(bench, file, settings, ReplayOptions(label="kind", attempt="attempt"))
        by_kind = {
            kind: (int(n), int(of)) for kind, n, of in re.findall(r"([A-Z-]+): (\d+) of (\d+)", summary)
        }
        return by_kind | {"all": (sum(n for n, _ in by_kind.values()), sum(of for _, of in by_kind.values()))}

    by_size = [{key: rule[key] for key in _SIZES if key in rule} | {"window": "365d"} for rule in rules]
    together, apart, large = (
        caught(rules, apart=False),
        caught(rules, apart=True),
        caught(by_size, apart=True),
    )
    require(together["all"][1] == 370, "the number of attempts")
    for kind, (count, total) in together.items():
        share = f"{apart[kind][0]} of the {large[kind][0]} that are large enough"
        met = apart[kind][0] >= 0.8 * large[kind][0] if kind == "all" else None
        bench.row(f"HI-Small, {kind.lower()}", f"{count} of {total} caught; each on its own, {share}", met)
    for key in ("carry", "where", "gap"):
        looser = caught(
            [{name: value for name, value in rule.items() if name != key} for rule in rules], apart=True
        )
        bench.row(f"HI-Small, without `{key}`", f"{looser['all'][0]} caught, each on its own")


def _rows(patterns: str, apart: bool) -> Iterator[list[object]]:
    """Yield the file of patterns as a table. If the attempts are kept `apart`, no two share an account."""
    yield ["attempt", "kind", "time", "source", "target", "amount", "currency"]
    for number, (kind, body) in enumerate(re.findall(r"BEGIN .*? - ([A-Z-]+).*\n((?:\d.*\n)+)", patterns)):
        prefix = f"{number}:" if apart else ""
        for time, from_bank, payer, to_bank, payee, _, _, paid, currency, *_ in csv.reader(body.splitlines()):
            ends = f"{prefix}{from_bank}:{payer}", f"{prefix}{to_bank}:{payee}"
            yield [number, kind, time, *ends, paid, currency]


def _back_test(bench: Bench, file: Path, settings: dict[str, Any], options: ReplayOptions) -> str:
    """Return the summary."""
    messages.width = 200
    with redirect_stderr(summary := io.StringIO()):
        replay([file], bench.config(settings), options, lambda _alerts: None)
    require("ran out of budget" not in summary.getvalue(), "a search is incomplete")
    return summary.getvalue()
