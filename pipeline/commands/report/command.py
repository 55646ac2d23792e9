"""`ringwatch report`."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import msgspec
import numpy as np

from pipeline.alerts.alert import SCHEMA, Alert
from pipeline.commands.outputs import OutputFiles, Rejections
from pipeline.commands.report.cases import CaseBuilder
from pipeline.commands.report.page import Run, write_page
from pipeline.common.errors import Place, RunError
from pipeline.common.terminal import counted, messages, plain
from pipeline.formats.rows import Cause
from pipeline.formats.source import ReadOptions, Source, name_of
from pipeline.settings.config import Config
from pipeline.settings.input import InputSettings

_DECODER = msgspec.json.Decoder(Alert)


def report(paths: Sequence[Path], output: Path | None, config: Config | None) -> None:
    """Write the page for files of alerts. An alert that was delivered more than once counts once."""
    book, rejections, seen, read = CaseBuilder(), Rejections(None), set[str](), 0
    for path in paths:
        for alert in _alerts_in(path, rejections):
            read += 1
            if alert.id not in seen and alert.cycle_count:
                seen.add(alert.id)
                book.add([alert])
    if rejections.count and not read:
        raise RunError(
            "no line is an alert; for a report on transactions, use `ringwatch replay --report FILE`"
        )
    facts = [("read", f"{counted(read, 'alert')}, of which {read - len(seen):,} repeated or without a cycle")]
    facts.append(("rejected", counted(rejections.count, "line")))
    facts.append(("latency", "not in the alerts; see the service's metrics"))
    output = output or (Path("report.html") if sys.stdout.isatty() else None)
    with OutputFiles([*paths, *(config.files if config else ())]) as files:
        page = files.create("--output", output) if output else sys.stdout.buffer
        title = ", ".join(Path(name_of(path)).name for path in paths)
        write_page(page, book, Run(title, facts, rejections.first, config))
    messages.print(plain(f"The report of {counted(len(seen), 'alert')} is in {output or 'standard output'}"))


def _alerts_in(path: Path, rejections: Rejections) -> Iterator[Alert]:
    with ExitStack() as opened:
        for block in Source(path, opened, ReadOptions({}, InputSettings())).blocks():
            for number, line in enumerate(block.data.split(b"\n"), block.line):
                try:
                    if line.strip():
                        yield _checked(_DECODER.decode(line))
                except (ValueError, RecursionError) as error:
                    rejections.report(Place(name_of(path), number), Cause("not an alert", str(error)))


def _checked(alert: Alert) -> Alert:
    if alert.schema != SCHEMA:
        raise ValueError(f"it has schema {alert.schema}, and this release reads schema {SCHEMA}")
    if np.isnat(np.datetime64(alert.time[:19], "s")) or not all(
        c.accounts and c.transactions for c in alert.cycles
    ):
        raise ValueError("its time or one of its cycles is empty")
    return alert
