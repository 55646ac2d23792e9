"""Reading the window again from the topic, for rules that need a field or a past which it does not hold."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing

import pyarrow as pa

from graphstore.layout import BEGINNING
from pipeline.broker.types import Offsets, Partition
from pipeline.decoding.archive import hours_of
from pipeline.engine.base import EngineState
from pipeline.engine.change import Change
from pipeline.service.context import ServiceContext
from pipeline.service.recovering.checkpoint import Checkpoint, Committed
from pipeline.service.recovering.past import Past
from pipeline.service.recovering.replica import Replica
from pipeline.service.reloading.loaded_rules import LoadedRules
from pipeline.snapshots.manifest import Gaps

log = logging.getLogger(__name__)


def read_again(
    old: Replica, change: Change, loaded: LoadedRules, context: ServiceContext, between: Callable[[], None]
) -> Replica:
    """Return the replica that a start with the new rules would have at the offsets of the old one.

    The old one is closed first, to make room. Its cooldowns go on, and so do those of its transactions and
    of its history's members that the topic no longer has.
    """
    log.info("reading the window again from the topic, for %s", "; ".join(change.needs_from_the_topic))
    state, cooldowns, kept_us = old.engine.state, old.engine.cooldowns, change.kept_cooldowns_us
    with context.metrics.rereading.track_inprogress():
        with closing(old):
            beginnings = context.monitor.beginnings(list(old.offsets))
            held = list(old.engine.held()) if _outlasts_the_topic(old, beginnings) else None
            known_hours = _hours_held(old) if loaded.config.settings.archive else set()
        new = _at_the_start_of_its_window(old, beginnings, change, loaded, context)
        with new.closed_on_failure():
            past = Past(new, beginnings, list(new.skipped_until_us), state.stream_time_us, between)
            past.open_the_archive(change.reach_to_read_us)
            lost = past.lost_by_the_archive(known_hours)
            new.gaps = Gaps(max(new.gaps.transactions_us, lost.last_us))
            if new.engine.history:
                past.hand_over_the_history(old.engine.history, change, lost)
            past.store_the_archive()
            until = Checkpoint(1, 0, state.stream_time_us, state.horizon_us)
            committed = Committed({partition: until.at(offset) for partition, offset in old.offsets.items()})
            new.catch_up(committed, searching=False, between=between)
            new.engine.clock.advance(state.stream_time_us)
            new.engine.history.recalled_until_us = {}
            if held is not None:
                _add_what_the_topic_lacks(new, held, state, change, context)
                new.bookmarks, new.gaps = old.bookmarks, Gaps(_whole_after_us(old))
                new.bookmarks.reach_us = loaded.config.history.reach_us
            new.engine.cooldowns = cooldowns.under(loaded.config, kept_us, state.stream_time_us)
            new.gaps = Gaps(new.gaps.transactions_us, old.gaps.cooldowns_us)
            new.keep_snapshots()
    log.info("the window has been read again, and holds %d transactions", new.engine.measure().transactions)
    return new


def _outlasts_the_topic(old: Replica, beginnings: Offsets) -> bool:
    """Return whether the window may hold transactions whose records have been deleted."""
    replaced_us = old.bookmarks.replaced_us
    if replaced_us is not None and replaced_us >= old.engine.clock.horizon_us:
        return True
    return any(at.window_start < beginnings[Partition(at.topic, at.partition)] for at in old.positions)


def _hours_held(old: Replica) -> set[int]:
    history = old.engine.history
    return hours_of(old.engine.held()) | hours_of(history.remembered(history.plan.series))


def _whole_after_us(old: Replica) -> int:
    return max(old.gaps.transactions_us, old.engine.clock.horizon_us - 1, *old.skipped_until_us.values())


def _at_the_start_of_its_window(
    old: Replica, beginnings: Offsets, change: Change, loaded: LoadedRules, context: ServiceContext
) -> Replica:
    """Return an empty replica that packs and hashes as the old one did, and so can take in what that held."""
    clock, replaced_us = old.engine.clock, old.bookmarks.replaced_us
    horizon_us = clock.stream_time_us - change.reach_to_read_us
    bookmarks, deleted = old.bookmarks.rewound(old.offsets, clock, horizon_us, beginnings)
    engine = context.new_engine(loaded.config, loaded.accounts)
    fields = dict.fromkeys(old.engine.fields.names, BEGINNING)
    engine.restore(engine.state._replace(fields=fields, cooldown_seed=old.engine.cooldowns.seed), ())
    gaps = Gaps() if replaced_us is None else Gaps(replaced_us)
    return Replica(context, loaded, engine, bookmarks, gaps, dict.fromkeys(deleted, _whole_after_us(old)))


def _add_what_the_topic_lacks(
    new: Replica, held: Sequence[pa.RecordBatch], old: EngineState, change: Change, context: ServiceContext
) -> None:
    """Give a replica a new engine, with those of the `held` transactions that it lacks before its own."""
    only_held = [rows for batch in held if len(rows := batch.filter(~new.engine.holds(batch)))]
    latest_us = max((int(rows["time_us"].to_numpy().max()) for rows in only_held), default=BEGINNING)
    latest_us, state = min(latest_us, old.stream_time_us), new.engine.state
    for name in change.after.fields:
        since_us = latest_us if name in change.fields_to_read else min(latest_us, old.fields[name])
        state.fields[name] = max(state.fields[name], since_us)
    with closing(new.engine):
        own, history = list(new.engine.held()), new.engine.history
    new.engine = context.new_engine(new.loaded.config, new.loaded.accounts)
    with context.status.computing():
        new.engine.restore(state, [*only_held, *own])
    new.engine.history = history
