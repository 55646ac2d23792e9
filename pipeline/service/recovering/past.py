"""Giving a replica what came before the records that it is about to read.

That is the archive and, when the window is read again, the members of the history that it had before.
"""

import logging
from collections.abc import Callable, Collection
from functools import cached_property, partial

import pyarrow as pa

from graphstore.layout import BEGINNING, END
from pipeline.broker.types import Offsets, Partition
from pipeline.common.errors import ConfigError, RunError
from pipeline.common.terminal import counted
from pipeline.common.units import format_time
from pipeline.decoding.archive import HOUR_US, Archive, TopicStart
from pipeline.engine.change import Change
from pipeline.history.coverage import Gap, gap_until
from pipeline.history.history import History
from pipeline.service.recovering.replica import Replica

log = logging.getLogger(__name__)


class ArchiveError(RunError):
    """The archive is needed, and cannot be read."""


class Past:
    """What is known of the time before the first records of a replica that has read nothing yet.

    `deleted` are the partitions that have lost records which it needs. None was later than `now_us`, which is
    the stream time that it has to reach, or END if that is not known.
    """

    def __init__(
        self,
        replica: Replica,
        beginnings: Offsets,
        deleted: Collection[Partition],
        now_us: int,
        between: Callable[[], None],
    ) -> None:
        self._replica, self._deleted, self._now_us, self._between = replica, deleted, now_us, between
        self._config, self._archived = replica.engine.config, iter(list[pa.RecordBatch]())
        self._archive: Archive | None = None
        self._reads_the_whole_topic = all(
            offset <= beginnings[each] for each, offset in replica.offsets.items()
        )
        """If not, the topic reaches further back than is needed."""

    @cached_property
    def _firsts_us(self) -> dict[Partition, int]:
        return self._replica.reader.look_at_first_times(self._between)

    @property
    def _first_us(self) -> int:
        """The time of the topic's first transaction, or END if it has none."""
        return min(self._firsts_us.values(), default=END)

    def open_the_archive(self, reach_us: int, *, from_the_first: bool = False) -> None:
        """Read the archive, if the topic does not reach back so far before stream time.

        If the topic is searched `from_the_first` record on, it is that one's past which is needed.
        Raises ArchiveError.
        """
        if not (self._config.settings.archive and self._reads_the_whole_topic):
            return
        now_us = self._first_us if from_the_first or self._now_us == END else self._now_us
        if (needed_us := BEGINNING if now_us == END else now_us - reach_us) > self._first_us:
            return
        log.info("reading the archive, since the topic does not reach back far enough")
        try:
            self._archive = Archive(self._config, lambda words: log.warning("%s", words))
            topic = TopicStart(
                self._first_us, partial(self._replica.reader.look_at_the_start, self._first_us, self._between)
            )
            batches = self._archive.before(topic, needed_us, self._replica.engine.accounts, self._between)
        except ConfigError as error:
            raise ArchiveError(str(error)) from None
        self._archived = batches

    def store_the_archive(self) -> None:
        """Store what was read of the archive, without searching it."""
        count = 0
        for batch in self._archived:
            self._between()
            self._replica.check_memory()
            self._replica.engine.insert(batch)
            count += len(batch)
        if archive := self._archive:
            log.info("took %s from the archive", counted(count, "transaction"))
            if self._first_us < END and self._has_a_hole(archive):
                times = map(format_time, (archive.latest_us, self._first_us))
                log.warning("the archive ends at %s, and the topic begins only at %s", *times)

    @property
    def gap(self) -> Gap:
        """What the records and the archive lack.

        Whatever a partition has lost is taken to be at most `lateness` after the first that it still has.
        """
        lateness_us, archive = self._config.settings.input.lateness_us, self._archive
        firsts_us = (self._firsts_us.get(each, END) for each in self._deleted)
        latest_us = min(max(firsts_us, default=BEGINNING), self._now_us)
        lost = gap_until(
            min(latest_us + lateness_us, self._now_us) if BEGINNING < latest_us < END else BEGINNING
        )
        if not archive or self._first_us == END:
            return lost if not archive else lost.within(Gap(archive.latest_us + 1, END))
        if self._has_a_hole(archive):
            return Gap(archive.latest_us + 1, max(lost.last_us, self._first_us - 1))
        return Gap(self._first_us, lost.last_us) if latest_us > self._first_us + lateness_us else Gap()

    def lost_by_the_archive(self, known_hours: set[int]) -> Gap:
        """Return the span of the hours that are known to have had transactions, and that the archive lacks.

        Without that knowledge, a file that has gone from the archive's middle could not be told from a lull.
        """
        if not self._archive:
            return Gap()
        last_us = self._first_us - self._config.settings.input.lateness_us - HOUR_US
        if not (lost := [hour for hour in known_hours - self._archive.hours if hour <= last_us]):
            return Gap()
        times = map(format_time, (min(lost), max(lost) + HOUR_US))
        log.warning("the archive lacks transactions that this instance has had, between %s and %s", *times)
        return Gap(min(lost), max(lost) + HOUR_US - 1)

    def hand_over_the_history(self, earlier: History, change: Change, lost: Gap) -> None:
        """Give the replica those members of an earlier history that it will not meet in the records.

        A series that has all that it needs keeps whatever is older than the window. `lost` is what
        `lost_by_the_archive` has returned.
        """
        history, gap = self._replica.engine.history, self.gap.joined(lost)
        if self._reads_the_whole_topic:
            began_us = min(self._first_us, self._archive.earliest_us if self._archive else END)
            if earlier.coverage.first_us < began_us:  # The earlier history remembers more than is left.
                gap = gap.joined(gap_until(min(began_us - 1, self._now_us)))
        gap = gap.joined(gap_until(self._replica.bookmarks.replaced_us or BEGINNING))
        until_us = dict.fromkeys(
            earlier.plan.series.keys() & history.plan.series.keys(), self._config.retention_us
        )
        coverage = earlier.coverage.under(history.plan, self._now_us)
        for name, part in change.history_to_read.items():
            unread = gap
            if (series := name.partition("/")[0]) in until_us:
                until_us[series] = max(until_us[series], part.reach_us)
                unread = gap_until(gap.last_us)  # Up to there, the series keeps its members, and gains none.
            coverage.gaps[name] = coverage.gaps[name].within(unread)
        history.take_over(
            earlier,
            {name: max(self._now_us - reach_us - 1, gap.last_us) for name, reach_us in until_us.items()},
        )
        history.coverage = coverage
        if (
            gap.last_us >= self._now_us - self._config.retention_us
        ):  # Such a transaction finds itself a member.
            self._replica.engine.fields.distrust(history.plan.held, gap.last_us)

    def _has_a_hole(self, archive: Archive) -> bool:
        """Return whether the time from the archive's end to the topic's beginning is more than a lull."""
        lull_us = max(self._config.settings.input.lateness_us, archive.longest_pause_us)
        return self._first_us - archive.latest_us > lull_us
