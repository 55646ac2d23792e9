"""`ringwatch report`."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import msgspec
import numpy as np

from pipeline.alerts import SCHEMA, Alert
from pipeline.errors import Place, RunError
from pipeline.records.files import name_of, open_bytes
from pipeline.records.lines import blocks_of
from pipeline.records.rows import Cause
from pipeline.replay.outputs import OutputFiles, Rejections
from pipeline.report.cases import Casebook
from pipeline.report.page import Run, write_page
from pipeline.settings.config import Config
from pipeline.terminal import counted, messages, plain

_DECODER = msgspec.json.Decoder(Alert)


def report(paths: Sequence[Path], output: Path | None, config: Config | None) -> None:
    """Alerts that were delivered more than once count once."""
    book, rejections, seen, read = Casebook(), Rejections(None), set[str](), 0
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
    facts += [
        ("rejected", counted(rejections.count, "line")),
        ("latency", "not in the alerts; see the service's metrics"),
    ]
    output = output or (Path("report.html") if sys.stdout.isatty() else None)
    with OutputFiles([*paths, *(config.files if config else ())]) as files:
        page = files.create("--output", output) if output else sys.stdout.buffer
        write_page(
            page,
            book,
            Run(", ".join(Path(name_of(path)).name for path in paths), facts, rejections.first, config),
        )
    messages.print(plain(f"The report of {counted(len(seen), 'alert')} is in {output or 'standard output'}"))


def _alerts_in(path: Path, rejections: Rejections) -> Iterator[Alert]:
    with ExitStack() as opened:
        for block in blocks_of(open_bytes(path, opened).chunks, name_of(path), None):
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
