"""`ringwatch replay`."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa

from detectors.finder import available_cores
from pipeline.accounts import load_accounts
from pipeline.engine import Engine, warm_up
from pipeline.errors import Place, RunError
from pipeline.memory_cap import MemoryCap
from pipeline.outcome import Outcome
from pipeline.records.files import STANDARD_INPUT
from pipeline.records.reader import FileReader
from pipeline.records.rows import Cause
from pipeline.replay.ordering import at_most, in_time_order
from pipeline.replay.outputs import OutputFiles, Rejections, Sink, json_lines
from pipeline.replay.progress import ProgressBar
from pipeline.replay.summary import RuleTotals, Summary
from pipeline.settings.config import Config
from pipeline.terminal import announce_compiling, warn


@dataclass(frozen=True, kw_only=True)
class ReplayOptions:
    as_is: bool = False
    threads: int | None = None
    batch_size: int = 4096
    incomplete: Path | None = None
    shadow: Path | None = None
    rejected: Path | None = None


def replay(paths: Sequence[Path], config: Config, options: ReplayOptions, publish: Sink) -> None:
    """Run files through the rules, and show the summary. Raises RunError if a file had no readable row."""
    summary = Summary({rule.name: RuleTotals(rule.shadow) for rule in config.settings.rules})
    progress, cap = ProgressBar(), MemoryCap(config.settings.memory_limit)
    streaming = options.as_is or STANDARD_INPUT in paths

    def reject(place: Place, cause: Cause) -> None:
        summary.rejected[cause.reason] += 1
        rejections.report(place, cause)

    def deliver(batch: pa.RecordBatch, began: float, finish: Callable[[], Outcome]) -> None:
        outcome = finish()
        for kind, sink in sinks.items():
            sink([alert for alert in outcome.alerts if alert.kind == kind])
        times_us = batch["time_us"].to_numpy()
        summary.add(outcome, (int(times_us.min()), int(times_us.max())), time.perf_counter() - began)
        if excess := cap.excess():
            raise RunError(f"stopped after {summary.processed:,} transactions: {excess}")
        progress.searched(summary.processed, None if streaming else reader.rows)

    for warning in config.warnings:
        warn(str(warning))
    if (section := config.settings.accounts) and section.topic:
        warn(
            f"a replay does not read the topic {section.topic}; it sees only the attributes in accounts.file"
        )
    threads = options.threads or available_cores()
    reader = FileReader(config, reject, warn, progress.read, threaded=threads > 1)
    reader.check(paths)
    accounts = load_accounts(config, warn)
    with OutputFiles([*paths, *config.files]) as files:
        sinks = {"alert": publish} | _file_sinks(
            files, {"incomplete": options.incomplete, "shadow": options.shadow}
        )
        rejections = Rejections(files.create("--rejected", options.rejected) if options.rejected else None)
        warm_up(config, announce_compiling)
        started = time.perf_counter()
        with progress:
            batches = reader.batches(paths) if streaming else in_time_order(reader.batches(paths))
            engine = Engine(config, threads, accounts)
            _search(
                engine,
                at_most(options.batch_size, batches),
                deliver,
                overlap=not streaming and threads > 1,
            )
    summary.read, summary.non_numbers = reader.rows, reader.non_numbers
    summary.seconds = time.perf_counter() - started
    for fault in reader.sightings.faults("the input"):
        warn(str(fault))
    summary.show()
    if reader.failures:
        raise RunError("\n".join(reader.failures))


def _file_sinks(files: OutputFiles, paths: Mapping[str, Path | None]) -> dict[str, Sink]:
    return {kind: json_lines(files.create(f"--{kind}", path)) for kind, path in paths.items() if path}


def _search(
    engine: Engine,
    batches: Iterable[pa.RecordBatch],
    deliver: Callable[[pa.RecordBatch, float, Callable[[], Outcome]], None],
    overlap: bool,
) -> None:
    """With `overlap`, one batch's alerts are written while the other threads search the next."""
    undelivered = None
    for batch in batches:
        undelivered = partial(deliver, batch, time.perf_counter(), engine.search(batch, undelivered))
        if not overlap:
            undelivered()
            undelivered = None
    if undelivered:
        undelivered()
