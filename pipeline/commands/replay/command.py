"""`ringwatch replay`."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TypeAlias

import pyarrow as pa

from graphstore.runtime.jit import available_cores
from pipeline.alerts.alert import Kind
from pipeline.alerts.outcome import Outcome
from pipeline.commands.inputs import TimeRange, inputs_of
from pipeline.commands.output_names import HTML, JSON_LINES, TABLES, format_named
from pipeline.commands.outputs import OutputFiles, Rejections, Sink, json_lines
from pipeline.commands.replay.backtest import Backtest, with_label
from pipeline.commands.replay.head_start import HeadStart
from pipeline.commands.replay.progress import ProgressBar
from pipeline.commands.replay.summary import RuleTotals, Summary, history_lines
from pipeline.commands.report.collection import AlertCollection
from pipeline.commands.report.contents import Run
from pipeline.commands.report.page import write_page
from pipeline.common.errors import ConfigError, Fault, Place, RunError
from pipeline.common.memory_limit import MemoryLimit
from pipeline.common.terminal import announce_compiling, messages, plain, show_facts, warn
from pipeline.decoding.accounts import load_accounts
from pipeline.decoding.batches import Extent
from pipeline.decoding.deletes import keeping_deletes_in_place
from pipeline.decoding.file_reader import FileReader
from pipeline.decoding.ordering import at_most, in_time_order, room_for_sorting, with_extent
from pipeline.decoding.prefetch import prefetched
from pipeline.engine.base import Engine
from pipeline.engine.placement import NewEngine, Placement, engines
from pipeline.engine.warm_up import warm_up
from pipeline.formats.files import Input, input_name, is_regular_file
from pipeline.formats.rows import Cause
from pipeline.formats.source import STANDARD_INPUT
from pipeline.settings.config import Config

Observer: TypeAlias = Callable[[pa.RecordBatch, Outcome], None]

_OUTPUT_FORMATS = {"report": HTML, "hops": TABLES, "features": TABLES}
_OUTPUT_FORMATS |= dict.fromkeys(["incomplete", "shadow", "rejected"], JSON_LINES)


@dataclass(frozen=True, kw_only=True)
class ReplayOptions:
    as_is: bool = False
    times: TimeRange = field(default_factory=TimeRange)
    placement: Placement = field(default_factory=Placement)
    batch_size: int = 16_384
    label: str | None = None
    attempt: str | None = None
    incomplete: Path | None = None
    shadow: Path | None = None
    rejected: Path | None = None
    report: Path | None = None
    hops: Path | None = None
    features: Path | None = None


def replay(paths: Sequence[Path], config: Config, options: ReplayOptions, publish: Sink) -> None:
    """Run files through the rules, and show the summary. Raises RunError if a file had no readable row."""
    options.placement.check(config)
    outputs = {option: path for option in _OUTPUT_FORMATS if (path := getattr(options, option))}
    for option, path in outputs.items():
        format_named(f"--{option}", path, _OUTPUT_FORMATS[option])
    inputs = inputs_of(paths, config, options.times, [*config.files, *outputs.values()])
    if options.label:
        config = with_label(config, options.label, options.attempt, inputs[0])
    elif options.attempt:
        raise ConfigError(
            Fault(Place("--attempt"), "needs --label, which marks the fraud and names its kind")
        )
    for warning in config.warnings:
        warn(str(warning))
    if (section := config.settings.accounts) and section.topic:
        warn(
            f"a replay does not read the topic {section.topic}; it sees only the attributes in accounts.file"
        )
    if config.settings.archive:
        warn("a replay does not read `archive`; to give the history that past, name its files as input too")
    with OutputFiles([*(each for each in inputs if isinstance(each, Path)), *config.files]) as files:
        failures = _Replay(inputs, config, options, files).run(publish)
    if options.report:
        messages.print(plain(f"The report is in {options.report}"))
    if failures:
        raise RunError("\n".join(failures))


def _may_read_ahead(config: Config, options: ReplayOptions) -> bool:
    """Return whether the engine can start before all is read.

    Where a replay sorts, workers divide the input by its extent, deletes are sorted apart from their own
    times, and a back-test is tied to one engine.
    """
    return options.as_is or not (
        options.placement.on_ray or config.settings.input.retract_when or config.label
    )


class _Replay:
    def __init__(
        self, paths: Sequence[Input], config: Config, options: ReplayOptions, files: OutputFiles
    ) -> None:
        self._paths, self._config, self._options, self._files = paths, config, options, files
        self._streaming = options.as_is or STANDARD_INPUT in paths
        self._summary = Summary(
            {rule.name: RuleTotals(rule.shadow, rule.shape) for rule in config.settings.rules}
        )
        self._progress = ProgressBar()
        self._piped = any(isinstance(path, Path) and not is_regular_file(path) for path in paths)
        threads = options.placement.threads or available_cores()
        self._reads_on_own_thread = threads > 1 and not self._piped and _may_read_ahead(config, options)
        threaded = threads > 1 + self._reads_on_own_thread
        self._reader = FileReader(config, self._reject, warn, self._progress.read, threaded=threaded)
        self._reader.check(paths)
        self._accounts = load_accounts(config, warn)
        rejected = files.create("--rejected", options.rejected) if options.rejected else None
        self._rejections = Rejections(rejected)
        self._observers: list[Observer] = []

    def run(self, publish: Sink) -> list[str]:
        """Return a message for each file that had no readable row."""
        config, options, summary, reader = self._config, self._options, self._summary, self._reader
        self._send("alert", publish)
        self._open_exports()
        page = self._files.create("--report", options.report) if options.report else None
        collection = AlertCollection()
        if page:
            self._send("alert", collection.add)
        warm_up(
            announce_compiling, {rule.shape for rule in config.rules}, history=bool(config.history.entries)
        )

        with engines(options.placement, config.settings.memory_limit, warn) as new_engine, self._progress:
            engine = self._search(new_engine)
        summary.read, summary.non_numbers = reader.rows, reader.non_numbers

        for fault in reader.seen_fields.faults("the input"):
            warn(str(fault))
        for warning in engine.diagnosis.warnings():
            warn(str(warning))
        summary.coverage = [*engine.diagnosis.lines(self._accounts), *history_lines(engine)]
        show_facts(summary.lines())
        if page:
            more = ", ..." if len(self._paths) > 3 else ""
            title = ", ".join(Path(input_name(path)).name for path in self._paths[:3]) + more
            write_page(page, collection, Run(title, list(summary.lines()), self._rejections.first, config))
        return reader.failures

    def _send(self, kind: Kind, sink: Sink) -> None:
        self._observers.append(lambda _batch, outcome: sink(outcome.alerts.of_kind(kind)))

    def _open_exports(self) -> None:
        options, files = self._options, self._files
        paths: dict[Kind, Path | None] = {"incomplete": options.incomplete, "shadow": options.shadow}
        for kind, path in paths.items():
            if path:
                self._send(kind, json_lines(files.create(f"--{kind}", path)))
        for option, path in {"--hops": options.hops, "--features": options.features}.items():
            if path:
                from pipeline.commands.replay.exports import FeatureExport, HopExport  # Slow to import.

                export_class = HopExport if option == "--hops" else FeatureExport
                export = export_class(
                    files.create(option, path), format_named(option, path, TABLES), self._config
                )
                files.callback(export.table.close)
                self._observers.append(export.note)

    def _search(self, new_engine: NewEngine) -> Engine:
        """Search all the input, and return the engine that did."""
        summary, started = self._summary, time.perf_counter()
        batches, extent = self._reader.batches(self._paths), None
        with_matches = bool(self._config.label or self._options.features)
        if self._streaming:
            batches = prefetched(batches) if self._reads_on_own_thread else batches
        elif self._reads_on_own_thread:
            head_start = HeadStart(batches, lambda unsorted: self._sorted(unsorted)[0], self._room)
            engine = new_engine(self._config, self._accounts)
            deliver = partial(self._deliver, engine)
            if head_start.search(engine, self._options.batch_size, deliver, with_matches=with_matches):
                summary.seconds = time.perf_counter() - started
                return engine
            batches = head_start.sorted()
        else:
            batches, extent = self._sorted(batches)
        read_s, engine = time.perf_counter() - started, new_engine(self._config, self._accounts, extent)

        started, batches = time.perf_counter(), at_most(self._options.batch_size, batches)
        if backtest := Backtest(engine, self._config.label, warn) if self._config.label else None:
            self._observers.append(backtest.note)
        # The next batch from a pipe may be long in coming, so no alert waits for it.
        for group in ([batch] for batch in batches) if self._streaming and self._piped else [batches]:
            engine.process_all(group, partial(self._deliver, engine), with_matches=with_matches)
        summary.seconds = read_s + time.perf_counter() - started
        summary.arrangement, summary.workers = engine.arrangement, engine.workers
        if backtest:
            summary.backtest = list(backtest.lines())
        return engine

    def _sorted(self, batches: Iterable[pa.RecordBatch]) -> tuple[Iterator[pa.RecordBatch], Extent]:
        sort = keeping_deletes_in_place(partial(in_time_order, room=self._room), self._config, self._accounts)
        return with_extent(batches, sort)

    @cached_property
    def _room(self) -> int:
        return room_for_sorting(MemoryLimit(self._config.settings.memory_limit))

    def _deliver(self, engine: Engine, batch: pa.RecordBatch, outcome: Outcome, began: float) -> None:
        summary, times_us = self._summary, batch["time_us"].to_numpy()
        for observe in self._observers:
            observe(batch, outcome)
        summary.add(outcome, (int(times_us.min()), int(times_us.max())), time.perf_counter() - began)
        if excess := engine.memory.excess:
            raise RunError(f"stopped after {summary.processed:,} transactions: {excess}")
        self._progress.searched(summary.processed, None if self._streaming else self._reader.rows)

    def _reject(self, place: Place, cause: Cause) -> None:
        self._summary.rejected[cause.reason] += 1
        self._rejections.report(place, cause)
