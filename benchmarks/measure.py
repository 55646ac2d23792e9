"""What the benchmarks share: timing, the public data, and the table of results."""

import io
import time
from collections.abc import Callable
from contextlib import redirect_stderr
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import yaml

from pipeline.replay.command import ReplayOptions, replay
from pipeline.replay.outputs import json_lines
from pipeline.settings.config import Config, check_document
from pipeline.settings.document import parse_document

Result = TypeVar("Result")


@dataclass
class Bench:
    data: Path
    missed: list[str] = field(default_factory=list)

    def case(self, name: str) -> dict[str, Any]:
        """One of the known answers."""
        cases: list[dict[str, Any]] = yaml.safe_load((self.data / "expected.yaml").read_text())
        return next(case for case in cases if case["name"] == name)

    def config(self, data: dict[str, Any]) -> Config:
        return check_document(parse_document(yaml.safe_dump(data, sort_keys=False), "benchmark"), self.data)

    def row(self, work: str, figures: str, met: bool | None = None) -> None:
        """Print one result. `met` says whether it reaches its target, if it has one."""
        print(f"| {work} | {figures} | {'' if met is None else 'met' if met else 'MISSED'} |", flush=True)
        if met is False:
            self.missed.append(work)

    def speed_up(self, work: str, ours_s: float, peer: str, theirs_s: float, at_least: float) -> None:
        ratio = theirs_s / ours_s
        figures = f"{duration(ours_s)}; {peer} {duration(theirs_s)}: {ratio:.2f}x, target {at_least:g}x"
        self.row(work, figures, ratio >= at_least)


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def fastest(work: Callable[[], Result], runs: int) -> tuple[float, Result]:
    """The quickest of several runs, which is the one that the machine disturbed least."""
    return min((timed(work) for _ in range(runs)), key=lambda run: run[0])


def alert_lines(path: Path, config: Config, options: ReplayOptions) -> bytes:
    """All that `ringwatch replay` does once it has started."""
    output = io.BytesIO()
    with redirect_stderr(io.StringIO()):
        replay([path], config, options, json_lines(output))
    return output.getvalue()


def require(condition: bool, what: str) -> None:
    if not condition:
        raise SystemExit(f"wrong answer: {what}")
