"""Deciding what a window can be restored from: which commits to trust, and whether the snapshot is of use."""

import logging
from functools import partial
from typing import NamedTuple

import msgspec

from graphstore.layout import END
from pipeline.broker.types import Commits, Offsets, Partition
from pipeline.service.monitor import Layout
from pipeline.service.recovering.checkpoint import Checkpoint, Committed, checkpoint_of
from pipeline.settings.config import Config
from pipeline.snapshots.loading import change_since
from pipeline.snapshots.manifest import DamagedError, Manifest, read_manifest

log = logging.getLogger(__name__)

DAMAGED = "the snapshot is damaged, so the window is read from the topic: %s"

_WORTH_SEARCHING_RECORDS = 5_000_000
"""About as many as an owner reads in a minute, and so more than can come between two snapshots."""


class Sources(NamedTuple):
    manifest: Manifest | None
    committed: Committed
    beginnings: Offsets
    window_starts: Offsets
    """Where each partition has to be read from without a snapshot, even if the broker has deleted that."""
    history_starts: Offsets
    """The same for the history. Without one, these are the window's."""
    replaced: bool
    """Whether a topic has been made again or cut back since the snapshot or the commits were stored."""


def find_sources(config: Config, layout: Layout, beginnings: Offsets, commits: Commits) -> Sources:
    stored = _own_snapshot(config, layout)
    manifest = stored and _without_replaced_topics(stored, layout)
    commits = {partition: commit for partition, commit in commits.items() if partition in layout.ends}
    trusted = _trusted(commits, layout)
    replaced = manifest != stored or trusted.keys() != commits.keys()
    committed = Committed({**_in_place_of(trusted, manifest), **trusted})
    if not committed.offsets:
        log.info("the group has no offsets, so the topics are read from their beginning")
    window_starts = _window_starts(config, beginnings, committed)
    history_starts = _history_starts(config, window_starts, committed)
    sources = Sources(manifest, committed, beginnings, window_starts, history_starts, replaced)
    if manifest and (why := _why_unusable(manifest, config, sources)):
        log.warning("the snapshot is not used: %s", why)
        return sources._replace(manifest=None)
    return sources


def _own_snapshot(config: Config, layout: Layout) -> Manifest | None:
    """Return the manifest of the snapshot, if there is one of this group and these topics."""
    try:
        manifest = read_manifest(folder) if (folder := config.settings.state_dir) else None
    except DamagedError as error:
        log.error(DAMAGED, error)
        return None
    if not manifest:
        return None
    topics = {at.topic for at in manifest.positions}
    if manifest.group != config.kafka_for("run").group or not topics <= layout.topics.keys():
        log.warning("the snapshot is not used: it is of another group or other topics")
        return None
    return manifest


def _without_replaced_topics(manifest: Manifest, layout: Layout) -> Manifest:
    stored = {Partition(at.topic, at.partition): at for at in manifest.positions}
    positions = [at for each, at in stored.items() if _is_still_there(each, at.offset, at.topic_id, layout)]
    return msgspec.structs.replace(manifest, positions=positions)


def _trusted(commits: Commits, layout: Layout) -> Commits:
    trusted = {}
    for partition, commit in commits.items():
        if not (checkpoint := checkpoint_of(commit)):
            log.warning(
                "the offset of %s was set to %d from outside; alerts resume there", partition, commit[0]
            )
        if not checkpoint or _is_still_there(partition, commit.offset, checkpoint.topic_id, layout):
            trusted[partition] = commit._replace(offset=min(commit.offset, layout.ends[partition]))
    return trusted


def _is_still_there(partition: Partition, offset: int, topic_id: str | None, layout: Layout) -> bool:
    if topic_id in (None, layout.topics[partition.topic].id) and offset <= layout.ends.get(partition, -1):
        return True
    log.error("%s has been made again or cut back since its offset %d was stored", partition, offset)
    return False


def _in_place_of(commits: Commits, manifest: Manifest | None) -> Commits:
    """Return the snapshot's offsets for the partitions whose commits have expired or were deleted."""
    if not manifest:
        return {}
    times_us = manifest.stream_time_us, manifest.horizon_us
    reach_us = max(manifest.coverage.reaches_us.values(), default=0) if manifest.coverage else 0
    stand_in = partial(Checkpoint, 1, reach_us=reach_us)
    stand_ins = {
        partition: stand_in(at.window_start, *times_us, at.topic_id, history_start=at.history_start).at(
            at.offset
        )
        for at in manifest.positions
        if (partition := Partition(at.topic, at.partition)) not in commits
    }
    if stand_ins:
        log.warning(
            "the group has no offsets for %s, so work resumes from the snapshot; to start again from the "
            "beginning, reset the group's offsets or remove the state folder",
            ", ".join(sorted({partition.topic for partition in stand_ins})),
        )
    return stand_ins


def _window_starts(config: Config, beginnings: Offsets, committed: Committed) -> Offsets:
    """Return the offset from which each partition has to be read to rebuild the window.

    That is the one in its checkpoint, or the partition's beginning if the rules now need a longer window.
    """
    starts = dict(beginnings)
    for partition, offset in committed.offsets.items():
        if checkpoint := committed.checkpoints.get(partition):
            covers = checkpoint.stream_time_us - checkpoint.horizon_us >= config.retention_us
            starts[partition] = min(checkpoint.window_start, END if covers else beginnings[partition])
        starts[partition] = min(starts[partition], offset)
    return starts


def _history_starts(config: Config, window_starts: Offsets, committed: Committed) -> Offsets:
    starts = dict(window_starts)
    for partition, checkpoint in committed.checkpoints.items() if config.history.entries else ():
        covers = checkpoint.reach_us >= config.history.reach_us
        starts[partition] = min(starts[partition], checkpoint.history_start if covers else 0)
    return starts


def _why_unusable(manifest: Manifest, config: Config, sources: Sources) -> str | None:
    committed, beginnings = sources.committed, sources.beginnings
    if any(at.offset > committed.offsets[Partition(at.topic, at.partition)] for at in manifest.positions):
        return "the group's offsets have been moved back past it"
    if _is_outdated(manifest, config, sources):
        return "all of it has left the window"
    if not change_since(manifest, config).alters_reading:
        return None
    lack = "the `input` section has changed"
    if all(start >= beginnings[partition] for partition, start in sources.history_starts.items()):
        return lack
    log.warning("the snapshot is used, since the topic no longer has the whole window, although %s", lack)
    return None


def _is_outdated(manifest: Manifest, config: Config, sources: Sources) -> bool:
    """Return whether a snapshot is so old that it is better to read the window from the topic.

    All that it holds has then expired. Where rules have cooldowns it is still used, since those can be worked
    out from it, unless too many records have come since.
    """
    committed, longest_us = sources.committed, max(rule.cooldown_us or 0 for rule in config.settings.rules)
    if not manifest.stream_time_us + config.reach_us + longest_us < committed.stream_time_us < END:
        return False
    records_since = sum(committed.offsets.values()) - sum(at.offset for at in manifest.positions)
    return not longest_us or records_since > _WORTH_SEARCHING_RECORDS
