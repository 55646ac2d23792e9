"""`ringwatch replay`."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from pipeline.engine import Engine, warm_up
from pipeline.errors import Place, RunError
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
    batch_size: int = 1024
    incomplete: Path | None = None
    rejected: Path | None = None


def replay(paths: Sequence[Path], config: Config, options: ReplayOptions, publish: Sink) -> None:
    """Run files through the rules, and show the summary. Raises RunError if a file had no readable row."""
    summary = Summary({rule.name: RuleTotals() for rule in config.rules})
    progress = ProgressBar()
    streaming = options.as_is or STANDARD_INPUT in paths

    def reject(place: Place, cause: Cause) -> None:
        summary.rejected[cause.reason] += 1
        rejections.report(place, cause)

    def searched(engine: Engine, batches: Iterable[pa.RecordBatch]) -> None:
        for batch in batches:
            began = time.perf_counter()
            outcome = engine.process(batch)
            publish([alert for alert in outcome.alerts if alert.cycle_count])
            if unfinished:
                unfinished([alert for alert in outcome.alerts if not alert.cycle_count])
            times_us = batch["time_us"].to_numpy()
            span_us = int(times_us.min()), int(times_us.max())
            summary.add(outcome, len(batch), span_us, time.perf_counter() - began)
            progress.searched(summary.processed, None if streaming else reader.rows)

    reader = FileReader(config, reject, warn, progress.read)
    reader.check(paths)
    with OutputFiles([*paths, Path(config.document.file)]) as files:
        unfinished = (
            json_lines(files.create("--incomplete", options.incomplete)) if options.incomplete else None
        )
        rejections = Rejections(files.create("--rejected", options.rejected) if options.rejected else None)
        warm_up(config, announce_compiling)
        started = time.perf_counter()
        with progress:
            batches = reader.batches(paths) if streaming else in_time_order(reader.batches(paths))
            searched(Engine(config, options.threads), at_most(options.batch_size, batches))
    summary.read, summary.seconds = reader.rows, time.perf_counter() - started
    summary.show()
    if reader.failures:
        raise RunError("\n".join(reader.failures))
