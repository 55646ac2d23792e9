"""`ringwatch replay`."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import pyarrow as pa

from detectors.finder import available_cores
from pipeline.accounts import load_accounts
from pipeline.engine import Engine, warm_up
from pipeline.errors import Place, RunError
from pipeline.memory_cap import MemoryCap
from pipeline.outcome import Outcome
from pipeline.records.files import STANDARD_INPUT
from pipeline.records.folders import files_in
from pipeline.records.reader import FileReader
from pipeline.records.rows import Cause
from pipeline.replay.backtest import Backtest, with_label
from pipeline.replay.ordering import at_most, in_time_order
from pipeline.replay.outputs import OutputFiles, Rejections, Sink, json_lines
from pipeline.replay.progress import ProgressBar
from pipeline.replay.summary import RuleTotals, Summary
from pipeline.report.cases import Casebook
from pipeline.report.page import Run, write_page
from pipeline.settings.config import Config
from pipeline.terminal import announce_compiling, messages, plain, warn

Observer: TypeAlias = Callable[[pa.RecordBatch, Outcome], None]

_SORT_SHARE = 8
"""Sorting takes a few copies of what it holds, and the window needs room too."""


@dataclass(frozen=True, kw_only=True)
class ReplayOptions:
    as_is: bool = False
    threads: int | None = None
    batch_size: int = 4096
    label: str | None = None
    incomplete: Path | None = None
    shadow: Path | None = None
    rejected: Path | None = None
    report: Path | None = None
    hops: Path | None = None
    features: Path | None = None


def replay(paths: Sequence[Path], config: Config, options: ReplayOptions, publish: Sink) -> None:
    """Run files through the rules, and show the summary. Raises RunError if a file had no readable row."""
    outputs = [path for path in vars(options).values() if isinstance(path, Path)]
    paths = files_in(paths, [*config.files, *outputs], warn)
    config = with_label(config, options.label, paths) if options.label else config
    for warning in config.warnings:
        warn(str(warning))
    if (section := config.settings.accounts) and section.topic:
        warn(
            f"a replay does not read the topic {section.topic}; it sees only the attributes in accounts.file"
        )
    with OutputFiles([*paths, *config.files]) as files:
        _Replay(paths, config, options, files).run(publish)


class _Replay:
    def __init__(
        self, paths: Sequence[Path], config: Config, options: ReplayOptions, files: OutputFiles
    ) -> None:
        self._paths, self._config, self._options, self._files = paths, config, options, files
        self._streaming = options.as_is or STANDARD_INPUT in paths
        self._threads = options.threads or available_cores()
        self._summary = Summary({rule.name: RuleTotals(rule.shadow) for rule in config.settings.rules})
        self._progress, self._cap = ProgressBar(), MemoryCap(config.settings.memory_limit)
        self._reader = FileReader(config, self._reject, warn, self._progress.read, threaded=self._threads > 1)
        self._reader.check(paths)
        self._accounts = load_accounts(config, warn)
        self._rejections = Rejections(
            files.create("--rejected", options.rejected) if options.rejected else None
        )
        self._observers: list[Observer] = []

    def run(self, publish: Sink) -> None:
        config, options, summary, reader = self._config, self._options, self._summary, self._reader
        self._send("alert", publish)
        self._open_exports()
        page, casebook = (
            self._files.create("--report", options.report) if options.report else None,
            Casebook(),
        )
        if page:
            self._send("alert", casebook.add)
        warm_up(config, announce_compiling)

        started, engine = time.perf_counter(), Engine(config, self._threads, self._accounts)
        engine.keeps_matches = bool(config.label or options.features)
        if backtest := Backtest(engine, config.label, warn) if config.label else None:
            self._observers.append(backtest.note)
        with self._progress:
            batches = reader.batches(self._paths)
            if not self._streaming:
                batches = in_time_order(batches, max(1 << 20, self._cap.room() // _SORT_SHARE))
            self._search(engine, at_most(options.batch_size, batches))
        summary.read, summary.non_numbers = reader.rows, reader.non_numbers
        summary.seconds = time.perf_counter() - started
        if backtest:
            summary.add_scores(backtest.unit, backtest.scores())

        for fault in reader.sightings.faults("the input"):
            warn(str(fault))
        if config.attributes and summary.processed and not self._accounts.met_any:
            warn("no account of the input is in accounts.file; check accounts.key, and the case of the ids")
        summary.show()
        if page:
            title = ", ".join(path.name for path in self._paths[:3]) + (
                ", ..." if len(self._paths) > 3 else ""
            )
            write_page(page, casebook, Run(title, list(summary.lines()), self._rejections.first, config))
            messages.print(plain(f"The report is in {options.report}"))
        if reader.failures:
            raise RunError("\n".join(reader.failures))

    def _send(self, kind: str, sink: Sink) -> None:
        self._observers.append(
            lambda _batch, outcome: sink([each for each in outcome.alerts if each.kind == kind])
        )

    def _open_exports(self) -> None:
        options, files = self._options, self._files
        for kind, path in {"incomplete": options.incomplete, "shadow": options.shadow}.items():
            if path:
                self._send(kind, json_lines(files.create(f"--{kind}", path)))
        for option, path in {"--hops": options.hops, "--features": options.features}.items():
            if path:
                from pipeline.replay.exports import FeatureExport, HopExport  # Slow to import.

                export = (HopExport if option == "--hops" else FeatureExport)(
                    files.create(option, path), self._config
                )
                files.callback(export.table.close)
                self._observers.append(export.note)

    def _search(self, engine: Engine, batches: Iterable[pa.RecordBatch]) -> None:
        """Unless the next batch may be long in coming, alerts are written while other threads search it."""
        undelivered = None
        for batch in batches:
            undelivered = partial(
                self._deliver, batch, time.perf_counter(), engine.search(batch, undelivered)
            )
            if self._streaming or self._threads == 1:
                undelivered()
                undelivered = None
        if undelivered:
            undelivered()

    def _deliver(self, batch: pa.RecordBatch, began: float, finish: Callable[[], Outcome]) -> None:
        outcome, summary, times_us = finish(), self._summary, batch["time_us"].to_numpy()
        for observe in self._observers:
            observe(batch, outcome)
        summary.add(outcome, (int(times_us.min()), int(times_us.max())), time.perf_counter() - began)
        if excess := self._cap.excess():
            raise RunError(f"stopped after {summary.processed:,} transactions: {excess}")
        self._progress.searched(summary.processed, None if self._streaming else self._reader.rows)

    def _reject(self, place: Place, cause: Cause) -> None:
        self._summary.rejected[cause.reason] += 1
        self._rejections.report(place, cause)
