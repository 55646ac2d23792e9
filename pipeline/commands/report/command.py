"""`ringwatch report`."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import msgspec
import numpy as np

from pipeline.alerts.alert import SCHEMA, Alert
from pipeline.cases.collection import AlertCollection
from pipeline.commands.inputs import TOPIC, TimeRange, check_range_has_a_topic, names_a_topic
from pipeline.commands.output_names import HTML, format_named
from pipeline.commands.outputs import OutputFiles, Rejections
from pipeline.commands.report.contents import Run
from pipeline.commands.report.page import write_page
from pipeline.common.errors import ConfigError, Fault, Place, RunError
from pipeline.common.record import place_of
from pipeline.common.terminal import counted, messages, plain
from pipeline.formats.rows import Cause
from pipeline.formats.source import ReadOptions, Source, name_of
from pipeline.settings.config import Config
from pipeline.settings.input import InputSettings

_DECODER = msgspec.json.Decoder(Alert)


def report(paths: Sequence[Path], output: Path | None, config: Config | None, times: TimeRange) -> None:
    """Write the page for files of alerts. An alert that was delivered more than once counts once."""
    check_range_has_a_topic(paths, times)
    if output:
        format_named("--output", output, HTML)
    collection, rejections, seen, read = AlertCollection(), Rejections(None), set[int](), 0
    for path in paths:
        for alert in _alerts_in(
            _topic(path, config, times) if names_a_topic(path) else _lines(path), rejections
        ):
            read += 1
            if (identity := _identity(alert)) not in seen and alert.count:
                seen.add(identity)
                collection.add([alert])
    if rejections.count and not read:
        raise RunError(
            "no line is an alert; for a report on transactions, use `ringwatch replay --report FILE`"
        )
    facts = [("read", f"{counted(read, 'alert')}, of which {read - len(seen):,} repeated or without a match")]
    facts.append(("rejected", counted(rejections.count, "line")))
    facts.append(("latency", "not in the alerts; see the service's metrics"))
    output = output or (Path("report.html") if sys.stdout.isatty() else None)
    with OutputFiles([*paths, *(config.files if config else ())]) as files:
        page = files.create("--output", output) if output else sys.stdout.buffer
        title = ", ".join(Path(name_of(path)).name for path in paths)
        write_page(page, collection, Run(title, facts, rejections.first, config))
    messages.print(plain(f"The report of {counted(len(seen), 'alert')} is in {output or 'standard output'}"))


def _identity(alert: Alert) -> int:
    """Transactions that differ only in a field, such as a token's id, give their alerts the same id.

    The fields that those alerts include then tell them apart.
    """
    own = [hop for match in alert.listed[:1] for hop in match.transactions if hop.id == alert.transaction]
    return hash((alert.id, *(pair for hop in own[-1:] for pair in (hop.fields or {}).items())))


def _lines(path: Path) -> Iterator[tuple[Place, bytes]]:
    with ExitStack() as opened:
        for block in Source(path, opened, ReadOptions({}, InputSettings())).blocks():
            numbered = enumerate(block.data.split(b"\n"), block.line)
            yield from ((Place(name_of(path), number), line) for number, line in numbered if line.strip())


def _topic(path: Path, config: Config | None, times: TimeRange) -> Iterator[tuple[Place, bytes]]:
    from pipeline.commands.topics import TopicStretch  # Slow to import.

    if not config:
        raise ConfigError(Fault(Place(TOPIC), "needs the service's configuration; give it with -c"))
    stretch = TopicStretch(path, config, [config.kafka_for(f"report {TOPIC}").alerts_topic], times)
    return ((Place(place_of(record)), record.value or b"") for some in stretch.records() for record in some)


def _alerts_in(documents: Iterator[tuple[Place, bytes]], rejections: Rejections) -> Iterator[Alert]:
    for place, document in documents:
        try:
            yield _checked(_DECODER.decode(document))
        except (ValueError, RecursionError) as error:
            rejections.report(place, Cause("not an alert", str(error)))


def _checked(alert: Alert) -> Alert:
    if alert.schema != SCHEMA:
        raise ValueError(f"it has schema {alert.schema}, and this release reads schema {SCHEMA}")
    if np.isnat(np.datetime64(alert.time[:19], "s")):
        raise ValueError("its time is empty")
    if not all(match.centre or (match.accounts and match.transactions) for match in alert.listed):
        raise ValueError("one of its matches is empty")
    return alert
