"""Reading the files of `archive`, which have the past that a topic no longer has."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from detectors.language.tree import ACCOUNT_SCOPES
from graphstore.layout import BEGINNING, END
from graphstore.runtime.hash_table import hash_texts
from graphstore.runtime.memory import Array
from pipeline.common.errors import ConfigError, Fault, Place, RunError
from pipeline.common.memory_limit import MemoryLimit
from pipeline.common.terminal import counted
from pipeline.common.units import UNIT_US
from pipeline.decoding.accounts import Accounts
from pipeline.decoding.batches import texts_of
from pipeline.decoding.changes_in_place import keeping_changes_in_place
from pipeline.decoding.file_reader import FileReader
from pipeline.decoding.ordering import at_most, in_time_order, room_for_sorting
from pipeline.decoding.required_fields import columns_only_for_rules
from pipeline.decoding.row_kinds import is_dated
from pipeline.formats.folders import files_in
from pipeline.formats.rows import Cause
from pipeline.settings.config import Config
from pipeline.settings.file_stamps import is_blank

HOUR_US = UNIT_US["h"]
_BATCH_SIZE = 16_384


class TopicStart:
    """Where the topic begins. `read` yields at least all its transactions of that first time."""

    def __init__(self, time_us: int, read: Callable[[], Iterable[pa.RecordBatch]]) -> None:
        self._time_us, self._read = time_us, read

    def is_after(self, batch: pa.RecordBatch) -> Array:
        """Mark the rows of an archive that came before the topic's first transaction.

        Where times are coarse, such as dates, the topic can begin among many rows of one time. Of those, the
        ones that it lacks are marked. Ids are not compared, since a row's number is no record's name.
        """
        times_us = batch["time_us"].to_numpy()
        is_earlier = times_us < self._time_us
        if (is_tied := times_us == self._time_us).any():
            is_earlier[is_tied] = ~np.isin(_payment_hashes(batch.filter(is_tied)), self._first_payments)
        return np.asarray(is_earlier)

    @cached_property
    def _first_payments(self) -> Array:
        tied = (batch.filter(batch["time_us"].to_numpy() == self._time_us) for batch in self._read())
        return np.concatenate([np.zeros(0, np.int64), *map(_payment_hashes, tied)])


def _payment_hashes(batch: pa.RecordBatch) -> Array:
    """Return a hash of each row's amount and accounts."""
    amounts = batch["amount"].to_numpy(zero_copy_only=False)
    hashes = np.where(np.isnan(amounts), np.inf, amounts).view(np.int64)
    for end in ACCOUNT_SCOPES:
        hash_texts(texts_of(batch[end]), hashes)
    return hashes


def hours_of(batches: Iterable[pa.RecordBatch]) -> set[int]:
    """Return the times at which the hours begin that have any of these rows."""
    return {hour for batch in batches for hour in _hours_in(batch["time_us"].to_numpy())}


def _hours_in(times_us: Array) -> list[int]:
    return list(np.unique(times_us - times_us % HOUR_US).tolist())


class Archive:
    """Its files are read as a sorted replay reads them. Raises ConfigError if one cannot be used.

    They can be older than a field that the rules name. Such a field is missing in their rows, with a warning.
    """

    def __init__(self, config: Config, warn: Callable[[str], None]) -> None:
        self._config, self._warn, self._rejected = config, warn, list[tuple[Place, Cause]]()
        self._may_lack, self._warned_of = columns_only_for_rules(config), set[Place]()
        self._reader, self._rejections = FileReader(config, self._reject, warn, may_lack=self._may_lack), 0
        self.earliest_us, self.latest_us = END, BEGINNING
        """The times of its first and its last transaction, once it has been read."""
        self.hours: set[int] = set()
        """What `hours_of` gives for all its transactions, once it has been read."""
        try:
            self._files: list[Path] = files_in(config.settings.archive, config.files, warn)
            self._check_headers()
        except RunError as error:
            raise self._fault(str(error)) from None

    def before(
        self, topic: TopicStart, first_us: int, accounts: Accounts, meanwhile: Callable[[], None]
    ) -> Iterator[pa.RecordBatch]:
        """Read all the files now, and return their transactions from `first_us` up to the topic's start."""
        room = room_for_sorting(MemoryLimit(self._config.settings.memory_limit))
        sort = keeping_changes_in_place(partial(in_time_order, room=room), self._config, accounts)
        ordered = at_most(
            _BATCH_SIZE, self._reader.transactions(sort(self._within(first_us, topic, meanwhile)))
        )
        try:
            first = list(islice(ordered, 1))
        except RunError as error:
            raise self._fault(str(error)) from None
        if self._reader.failures:
            raise self._fault(self._reader.failures[0])
        self._check_seen_fields()
        for place, cause in self._rejected:
            self._warn(
                f"the archive has {counted(self._rejections, 'bad row')}, such as {place}: {cause.reason}"
            )
        return chain(first, ordered)

    @property
    def longest_pause_us(self) -> int:
        """The longest time from one hour that has transactions to the next."""
        return int(np.diff(sorted(self.hours)).max(initial=0))

    def _check_headers(self) -> None:
        if all(map(is_blank, self._files)):
            raise RunError(f"{self._files[0]} is blank, as after a failed export")
        strict = FileReader(self._config, self._reject, self._warn)
        for path in self._files:
            try:
                strict.check([path])
            except ConfigError as error:
                self._reader.check([path])  # It raises in turn, unless the file may lack those columns.
                self._warn_of_lacking_fields(error.faults)

    def _check_seen_fields(self) -> None:
        """Files without a header show what they lack only once they have been read."""
        seen = self._reader.seen_fields
        faults = dict(zip(seen.unseen, seen.faults("the archive"), strict=False))
        for name, fault in faults.items():
            if name not in self._may_lack:
                raise self._fault(str(fault))
        self._warn_of_lacking_fields(faults.values())

    def _warn_of_lacking_fields(self, faults: Iterable[Fault]) -> None:
        """Warn once for each line of the configuration, however many files lack its field."""
        for fault in (new := [fault for fault in faults if fault.place not in self._warned_of]):
            self._warn(f"archive: a field is taken as missing: {fault}")
        self._warned_of.update(fault.place for fault in new)

    def _within(
        self, first_us: int, topic: TopicStart, meanwhile: Callable[[], None]
    ) -> Iterator[pa.RecordBatch]:
        for batch in self._reader.batches(self._files, for_sorting=True):
            meanwhile()
            times_us, dated = batch["time_us"].to_numpy(), is_dated(batch)
            self.earliest_us = int(times_us[dated].min(initial=self.earliest_us))
            self.latest_us = int(times_us[dated].max(initial=self.latest_us))
            self.hours.update(_hours_in(times_us[dated]))
            if len(wanted := batch.filter(~dated | ((first_us <= times_us) & topic.is_after(batch)))):
                yield wanted

    def _reject(self, place: Place, cause: Cause) -> None:
        self._rejections += 1
        self._rejected = self._rejected or [(place, cause)]

    def _fault(self, cause: str) -> ConfigError:
        return ConfigError(Fault(self._config.document.place(("archive",)), f"archive: {cause}"))
