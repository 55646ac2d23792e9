"""Writing the page. All text from records travels as JSON, and the page's script never parses it as HTML."""

import base64
from collections.abc import Iterator, Sequence
from hashlib import sha256
from importlib.resources import files
from itertools import count
from string import Template
from typing import Any, BinaryIO, NamedTuple

import msgspec
import numpy as np

from pipeline.commands.report.cases import CYCLES_DRAWN, MAX_ALERTS, Case, CaseBuilder
from pipeline.common.terminal import counted
from pipeline.settings.config import Config

MAX_CASES, MAX_ACCOUNTS = 20_000, 300_000
_BARS = 60
_CONDITIONS = ("min_hops", "max_hops", "window", "order", "where", "same", "carry", "accumulate", "sequence")


class Run(NamedTuple):
    title: str
    facts: Sequence[tuple[str, str]]
    rejected: Sequence[str]
    config: Config | None


def write_page(file: BinaryIO, book: CaseBuilder, run: Run) -> None:
    cases = book.cases()
    listed = _within_limits(cases)
    drawn = _shares(listed)
    data = {
        "title": run.title,
        "facts": run.facts,
        "rejected": run.rejected,
        "rules": list(_rules(book, run.config)),
        "timeline": _timeline(book.times),
        "caseCount": len(cases),
        "cases": [_described(case, shown) for case, shown in zip(listed, drawn, strict=True)],
        "leftOut": list(_left_out(book, len(cases), len(listed), sum(drawn))),
    }
    folder = files(__package__)
    parts = {name: folder.joinpath(f"page.{name}").read_text("utf-8") for name in ("html", "css", "js")}
    digests = {name: sha256(text.encode()).digest() for name, text in parts.items()}
    hashes = {f"{name}_hash": base64.b64encode(digest).decode() for name, digest in digests.items()}
    json = msgspec.json.encode(data).decode().replace("<", "\\u003c")
    file.write(Template(parts["html"]).substitute(parts, **hashes, data=json).encode())
    file.flush()


def _within_limits(cases: list[Case]) -> list[Case]:
    totals = np.cumsum([len(case.accounts) for case in cases[:MAX_CASES]])
    return cases[: max(1, int(totals.searchsorted(MAX_ACCOUNTS, "right")))]


def _shares(cases: Sequence[Case]) -> list[int]:
    """Return how many alerts each case may show. The cases take one each in turn, in order of rank."""
    shares, left, waiting = [0] * len(cases), MAX_ALERTS, list(range(len(cases)))
    for turn in count():
        waiting = [i for i in waiting if len(cases[i].alerts) > turn][:left]
        if not waiting:
            break
        left -= len(waiting)
        for i in waiting:
            shares[i] += 1
    return shares


def _described(case: Case, shown: int) -> dict[str, Any]:
    return {
        **{name: getattr(case, name) for name in ("accounts", "severity", "rings", "largest")},
        "rules": list(case.rules.items()),
        "first": min(case.times),
        "last": max(case.times),
        "alerts": list(map(msgspec.Raw, case.alerts[:shown])),
    }


def _rules(book: CaseBuilder, config: Config | None) -> Iterator[dict[str, Any]]:
    written = {}
    if config:
        for rule, text, digest in zip(
            config.settings.rules, config.document.data["rules"], config.rule_hashes, strict=True
        ):
            if not rule.shadow:
                conditions = [f"{key}: {_spelled(text[key])}" for key in _CONDITIONS if text.get(key)]
                written[rule.name] = digest, conditions
    for name in dict.fromkeys([*written, *book.alerts]):
        digest, conditions = written.get(name, ("", []))
        totals = {"alerts": book.alerts, "cycles": book.cycles, "incomplete": book.incomplete}
        counts = {kind: by_rule[name] for kind, by_rule in totals.items()}
        yield {"name": name, "hash": digest, "conditions": conditions, **counts}


def _spelled(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_spelled(part)}" for key, part in value.items())
    return "; ".join(map(_spelled, value)) if isinstance(value, list) else str(value)


def _timeline(times: Sequence[str]) -> dict[str, Any] | None:
    if not times:
        return None
    seconds = np.array([time[:19] for time in times], "datetime64[s]").astype(np.int64)
    first, step = int(seconds.min()), int(np.ptp(seconds)) // _BARS + 1
    return {"start": first, "step": step, "counts": np.bincount((seconds - first) // step).tolist()}


def _left_out(book: CaseBuilder, cases: int, listed: int, drawn: int) -> Iterator[str]:
    in_cases = len(book.times) - book.without_cycles
    if book.without_cycles:
        yield f"{counted(book.without_cycles, 'alert')} list no cycle (max_cycles: 0), and so are in no case."
    if listed < cases:
        yield f"Only the first {listed:,} of {cases:,} cases are here, and can be searched."
    if drawn < in_cases:
        yield f"{drawn:,} of {in_cases:,} alerts are drawn. Repeats and the lowest cases are left out."
    if book.cycles.total() > len(book.times):
        yield f"An alert shows its {CYCLES_DRAWN} shortest cycles. Cases are made of all that it lists."
