"""Where the window comes from when an instance takes over: a snapshot, the topic, or both."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import msgspec

from graphstore.layout import END
from pipeline.broker.types import Commits, Offsets, Partition
from pipeline.decoding.held_fields import held_names
from pipeline.engine.base import Engine
from pipeline.service.monitor import Layout
from pipeline.service.recovering.checkpoint import Checkpoint, checkpoint_of, rules_of
from pipeline.settings.config import Config
from pipeline.snapshots import journal
from pipeline.snapshots.manifest import DamagedError, Manifest, read_manifest

log = logging.getLogger(__name__)

_DAMAGED = "the snapshot is damaged, so the window is read from the topic: %s"


class Committed(NamedTuple):
    """What the broker knows of the window."""

    beginnings: Offsets
    offsets: Offsets
    window_starts: Offsets
    """Where each partition has to be read from, even if the broker has since deleted that."""
    checkpoints: dict[Partition, Checkpoint]
    """Those of the partitions whose commits Ringwatch made."""
    stream_time_us: int


class Recovered(NamedTuple):
    engine: Engine
    """It holds the snapshot, or else nothing."""
    manifest: Manifest | None
    committed: Committed
    replaced_us: int | None
    """As in Checkpoint."""
    lacks_a_deleted_topic: bool
    """Whether the window may lack transactions, because their topic was deleted and made again."""


def recover(
    config: Config,
    layout: Layout,
    beginnings: Offsets,
    commits: Commits,
    new_engine: Callable[[], Engine],
    between: Callable[[Engine], None],
) -> Recovered:
    """Load the snapshot if it is of use, calling `between` now and then."""
    stored = _own_snapshot(config, layout)
    manifest = stored and _without_replaced_topics(stored, layout)
    trusted = _trusted(commits, layout)
    replaced, commits = manifest != stored or trusted != commits, trusted
    committed = _committed_window(config, beginnings, {**_in_place_of(commits, manifest), **commits})
    if not committed.checkpoints and not commits:
        log.info("the group has no offsets, so the topics are read from their beginning")
    if manifest and (why := _why_unusable(manifest, config, committed)):
        log.warning("the snapshot is not used: %s", why)
        manifest = None
    engine = new_engine()
    if manifest and (folder := config.settings.state_dir):
        try:
            journal.load(engine, folder, manifest, partial(between, engine))
        except DamagedError as error:
            log.error(_DAMAGED, error)
            engine, manifest = new_engine(), None
    times_us = [each.replaced_us for each in committed.checkpoints.values() if each.replaced_us is not None]
    times_us += [manifest.stream_time_us] if manifest and replaced else []
    lacking = replaced or bool(times_us and not manifest)
    return Recovered(engine, manifest, committed, max(times_us, default=None), lacking)


def can_search_again(config: Config, recovered: Recovered, starts: Offsets) -> bool:
    """Whether searching from `starts` to the commits is sure to begin the cooldowns that were begun before.

    That needs the same rules, no attributes (they may have changed), and the cooldowns as they were at
    `starts`. Otherwise it could silence a ring that never raised an alert.
    """
    committed = recovered.committed
    if config.attributes or not any(rule.cooldown_us for rule in config.settings.rules):
        return False
    positions = recovered.manifest.positions if recovered.manifest else []
    known_at = {Partition(at.topic, at.partition): at.offset for at in positions}
    for partition, start in starts.items():
        checkpoint = committed.checkpoints.get(partition)
        if start != known_at.get(partition, 0):
            return False
        same_rules = checkpoint and checkpoint.rules == rules_of(config) and checkpoint.rules_from <= start
        if start < committed.offsets[partition] and not same_rules:
            return False
    return True


def _own_snapshot(config: Config, layout: Layout) -> Manifest | None:
    """Return the manifest of the snapshot, if there is one of this group and these topics."""
    try:
        manifest = read_manifest(folder) if (folder := config.settings.state_dir) else None
    except DamagedError as error:
        log.error(_DAMAGED, error)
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
            trusted[partition] = commit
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
    stand_ins = {
        partition: Checkpoint(1, at.window_start, *times_us, at.topic_id).at(at.offset)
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


def _committed_window(config: Config, beginnings: Offsets, commits: Commits) -> Committed:
    """Work out from the group's commits where to read each partition from, to rebuild the window.

    A partition is read from its beginning if its commit has no checkpoint, or if the checkpoint covers less
    history than the rules need.
    """
    checkpoints = {each: found for each, commit in commits.items() if (found := checkpoint_of(commit))}
    starts = dict(beginnings)
    for partition, commit in commits.items():
        if checkpoint := checkpoints.get(partition):
            covers = checkpoint.stream_time_us - checkpoint.horizon_us >= config.retention_us
            starts[partition] = min(checkpoint.window_start, END if covers else beginnings[partition])
        starts[partition] = min(starts[partition], commit.offset)
    offsets = beginnings | {partition: commit.offset for partition, commit in commits.items()}
    times_us = (checkpoints[each].stream_time_us if each in checkpoints else END for each in commits)
    return Committed(beginnings, offsets, starts, checkpoints, max(times_us, default=END))


def _why_unusable(manifest: Manifest, config: Config, committed: Committed) -> str | None:
    if any(at.offset > committed.offsets[Partition(at.topic, at.partition)] for at in manifest.positions):
        return "the group's offsets have been moved back past it"
    longest_us = config.retention_us + max(rule.cooldown_us or 0 for rule in config.settings.rules)
    if manifest.stream_time_us + longest_us < committed.stream_time_us < END:
        return "all of it has left the window"
    if not (lack := _why_insufficient(manifest, config)):
        return None
    if all(start >= committed.beginnings[partition] for partition, start in committed.window_starts.items()):
        return lack
    log.warning("the snapshot is used, since the topic no longer has the whole window, although %s", lack)
    return None


def _why_insufficient(manifest: Manifest, config: Config) -> str | None:
    if manifest.reading != journal.input_settings_hash(config):
        return "the `input` section has changed"
    if manifest.stream_time_us - manifest.horizon_us < config.retention_us:
        return "it has less history than the rules need"
    for name in held_names(config):
        if manifest.fields.get(name, END) >= manifest.horizon_us:
            return f"it does not have the field {name} of every transaction"
    return None
