"""What the benchmarks share: timing, the public data, and the table of results."""

import io
import time
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

import yaml

from benchmarks.synthetic import HubStream
from pipeline.commands.outputs import json_lines
from pipeline.commands.replay.command import ReplayOptions, replay
from pipeline.settings.config import Config, check_document
from pipeline.settings.document import parse_document

Result = TypeVar("Result")


class Baseline(NamedTuple):
    """An earlier commit to compare with, and the folder that has its files."""

    commit: str
    folder: Path


class LatencyPoint(NamedTuple):
    """The 50th, 99th and 99.9th percentiles at one rate, in seconds."""

    driver: str
    rate: int
    service: list[float]
    relay: list[float]


@dataclass
class Bench:
    data: Path
    pathenum: Path | None = None
    pathenum_queries: Path | None = None
    baseline: Baseline | None = None
    hub_stream: HubStream = field(default_factory=HubStream)
    missed: list[str] = field(default_factory=list)
    speed_ups: list[tuple[str, float]] = field(default_factory=list)
    """Each as its description and its ratio."""
    latencies: list[LatencyPoint] = field(default_factory=list)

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

    def speed_up(self, work: str, ours_s: float, peer: str, theirs_s: float, at_least: float | None) -> None:
        ratio = theirs_s / ours_s
        figures = f"{duration(ours_s)}; {peer} {duration(theirs_s)}: {ratio:.2f}x"
        if at_least is None:
            self.row(work, figures)
        else:
            self.speed_ups.append((f"{work}, beside {peer}", ratio))
            self.row(work, f"{figures}, target {at_least:g}x", ratio >= at_least)


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def fastest_in_turn(works: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The quickest time of each. They take turns, so that a slow spell of the machine hits all alike."""
    return [
        min(times) for times in zip(*([timed(work)[0] for work in works] for _ in range(rounds)), strict=True)
    ]


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def fastest(work: Callable[[], Result], runs: int) -> tuple[float, Result]:
    """The quickest of several runs, which is the one that the machine disturbed least."""
    return min((timed(work) for _ in range(runs)), key=lambda run: run[0])


def alert_lines(path: Path, config: Config, options: ReplayOptions) -> bytes:
    output = io.BytesIO()
    replay_into(output, path, config, options)
    return output.getvalue()


def replay_into(output: BinaryIO, path: Path, config: Config, options: ReplayOptions) -> None:
    """Do all that `ringwatch replay` does once it has started."""
    with redirect_stderr(io.StringIO()):
        replay([path], config, options, json_lines(output))


def require(condition: bool, what: str) -> None:
    if not condition:
        raise SystemExit(f"wrong answer: {what}")


def peak_bytes() -> int:
    """The most resident memory that this program has had. Linux only."""
    return _status_bytes("VmHWM")


def resident_bytes() -> int:
    return _status_bytes("VmRSS")


def _status_bytes(key: str) -> int:
    return 1024 * int(Path("/proc/self/status").read_text().partition(f"{key}:")[2].split()[0])
