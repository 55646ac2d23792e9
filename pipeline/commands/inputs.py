"""What the arguments of a command name as its input: files, folders or a topic, and a range of times."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from graphstore.layout import BEGINNING, END
from pipeline.common.errors import ConfigError, Fault, Place
from pipeline.common.terminal import warn
from pipeline.common.units import UNIT_US
from pipeline.decoding.inferred_locale import infer_nothing
from pipeline.decoding.numbers import NumberReader
from pipeline.decoding.times import TimeReader
from pipeline.formats.files import Input
from pipeline.formats.folders import files_in
from pipeline.formats.rows import TEXT
from pipeline.settings.config import Config

TOPIC = "kafka:"
SAMPLED_RECORDS = 50_000
"""`init` and `check --sample` read the latest of a topic's records."""


class TimeRange(NamedTuple):
    """`--since` and `--until`, as they were typed."""

    since: str | None = None
    until: str | None = None


class Period(NamedTuple):
    """The transaction times that `--since` and `--until` stand for in files. Both ends are included."""

    since_us: int = BEGINNING
    until_us: int = END

    def parts_of(self, batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[str, pa.RecordBatch]]:
        """Cut batches into parts that are all "earlier", "within" or "later". Yield each with its word."""
        for batch in batches:
            if self == ALL_TIME:
                yield "within", batch
                continue
            sides = np.searchsorted([self.since_us, self.until_us + 1], batch["time_us"].to_numpy(), "right")
            for start, stop in pairwise([0, *(np.diff(sides).nonzero()[0] + 1).tolist(), len(batch)]):
                yield ("earlier", "within", "later")[sides[start]], batch[start:stop]


ALL_TIME = Period()


def names_a_topic(path: Path) -> bool:
    return str(path).startswith(TOPIC) and not path.exists()


def check_range_has_a_topic(paths: Sequence[Path], times: TimeRange) -> None:
    if any(times) and not (paths and all(map(names_a_topic, paths))):
        option = "--since" if times.since else "--until"
        raise ConfigError(Fault(Place(option), f"goes by Kafka's timestamps, so the input must be {TOPIC}"))


def inputs_of(
    paths: Sequence[Path],
    config: Config,
    times: TimeRange,
    others: Collection[Path],
    latest: int | None = None,
) -> list[Input]:
    """Replace each folder by its files, less those among `others`, and `kafka:` by a stretch of the topic."""
    check_range_has_a_topic(paths, times)
    inputs: list[Input] = []
    for path in paths:
        if names_a_topic(path):
            from pipeline.commands.topics import TopicStretch  # Slow to import.

            inputs.append(TopicStretch(path, config, config.kafka_for(f"... {TOPIC}").topics, times, latest))
        else:
            inputs += files_in([path], others, warn)
    return inputs


def inputs_and_period(
    paths: Sequence[Path], config: Config, times: TimeRange, others: Collection[Path]
) -> tuple[list[Input], Period]:
    """Do as `inputs_of` does. Where there are only files, the range of times becomes a period."""
    if any(map(names_a_topic, paths)):
        return inputs_of(paths, config, times, others), ALL_TIME
    since_us = BEGINNING if times.since is None else instant_us("--since", times.since, config)
    until_us = END if times.until is None else instant_us("--until", times.until, config)
    if since_us > until_us:
        raise ConfigError(Fault(Place("--since"), "is later than --until"))
    return inputs_of(paths, config, TimeRange(), others), Period(since_us, until_us)


def instant_us(option: str, text: str, config: Config) -> int:
    """Read the time of `--since` or `--until` as the input's times are read, or else as ISO 8601.

    For `--until`, a date means all of that day.
    """
    own = config.settings.input
    is_date = not re.search(r"\d[:T]\d", text) and re.search(r"\d[-/. ]+\w+[-/., ]+\d", text)
    for settings in (own, own.model_copy(update={"time_format": None})):
        reader = TimeReader(settings, NumberReader(".", infer_nothing, False), infer_nothing)
        times_us, problems = reader.read(pa.array([text.strip()], TEXT))
        if not problems:
            return int(times_us[0]) + (UNIT_US["d"] - 1 if is_date and option == "--until" else 0)
    raise ConfigError(Fault(Place(option), problems[0]))
