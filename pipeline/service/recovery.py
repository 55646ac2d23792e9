"""Where the window comes from when an instance takes over: a snapshot, the topic, or both."""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from kafka.structs import OffsetAndMetadata, TopicPartition

from graphstore.layout import END
from pipeline.engine import Engine
from pipeline.held_fields import held_names
from pipeline.service.checkpoint import checkpoint_of
from pipeline.service.snapshots import journal
from pipeline.service.snapshots.manifest import DamagedError, Manifest, read_manifest
from pipeline.settings.config import Config

log = logging.getLogger(__name__)

Offsets = dict[TopicPartition, int]


class Committed(NamedTuple):
    """What the broker knows of the window."""

    beginnings: Offsets
    offsets: Offsets
    window_starts: Offsets
    """Where each partition has to be read from, even if the broker has since deleted that."""
    expired_before: Offsets
    """For the partitions whose commits tell: nothing earlier is in the window."""
    stream_time_us: int


def committed_window(
    config: Config, beginnings: Offsets, commits: Mapping[TopicPartition, OffsetAndMetadata]
) -> Committed:
    """Where a commit does not tell, or is of a shorter window, a partition is read from its beginning."""
    checkpoints = {partition: checkpoint_of(commit) for partition, commit in commits.items()}
    starts, expired = dict(beginnings), {}
    for partition, commit in commits.items():
        if checkpoint := checkpoints[partition]:
            expired[partition] = checkpoint.window_start
            covers = checkpoint.stream_time_us - checkpoint.horizon_us >= config.retention_us
            starts[partition] = min(checkpoint.window_start, END if covers else beginnings[partition])
        starts[partition] = min(starts[partition], commit.offset)
    offsets = beginnings | {partition: commit.offset for partition, commit in commits.items()}
    latest_us = max((each.stream_time_us if each else END for each in checkpoints.values()), default=END)
    return Committed(beginnings, offsets, starts, expired, latest_us)


def load_snapshot(
    new_engine: Callable[[], Engine],
    folder: Path | None,
    group: str,
    committed: Committed,
    between: Callable[[Engine], None],
) -> tuple[Engine, Manifest | None]:
    """An engine with the snapshot in it, or else an empty one."""
    engine = new_engine()
    try:
        if folder and (manifest := read_manifest(folder)):
            if why := _why_unusable(manifest, engine.config, group, committed):
                log.warning("the snapshot is not used: %s", why)
            else:
                journal.load(engine, folder, manifest, partial(between, engine))
                return engine, manifest
    except DamagedError as error:
        log.error("the snapshot is damaged, so the window is read from the topic: %s", error)
        return new_engine(), None
    return engine, None


def _why_unusable(manifest: Manifest, config: Config, group: str, committed: Committed) -> str | None:
    offsets = {TopicPartition(at.topic, at.partition): at.offset for at in manifest.positions}
    if manifest.group != group or not offsets.keys() <= committed.offsets.keys():
        return "it is of another group or other topics"
    if any(offset > committed.offsets[partition] for partition, offset in offsets.items()):
        return "the group's offsets have been moved back past it"
    if manifest.stream_time_us + config.retention_us < committed.stream_time_us < END:
        return "all of it has left the window"
    if not (lack := _lack(manifest, config)):
        return None
    if all(start >= committed.beginnings[partition] for partition, start in committed.window_starts.items()):
        return lack
    log.warning("the snapshot is used, since the topic no longer has the whole window, although %s", lack)
    return None


def _lack(manifest: Manifest, config: Config) -> str | None:
    if manifest.reading != journal.reading_of(config):
        return "the `input` section has changed"
    if manifest.stream_time_us - manifest.horizon_us < config.retention_us:
        return "it has less history than the rules need"
    for name in held_names(config):
        if manifest.fields.get(name, END) >= manifest.horizon_us:
            return f"it does not have the field {name} of every transaction"
    return None
