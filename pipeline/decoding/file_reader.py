"""Several files, or a stretch of a topic, as one stream of decoded transactions."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa

from graphstore.layout import BEGINNING
from graphstore.runtime.memory import Array
from pipeline.common.errors import Place
from pipeline.decoding.accounts import Accounts
from pipeline.decoding.batches import REPLACES, flags
from pipeline.decoding.decoder import Decoded, Decoder
from pipeline.decoding.evaluation import Evaluation
from pipeline.decoding.json_export import as_json_records
from pipeline.decoding.legs import Ledger, with_origins
from pipeline.decoding.newest_first import oldest_first
from pipeline.decoding.ordering import at_most
from pipeline.decoding.prefetch import prefetched
from pipeline.decoding.required_fields import SeenFields, needed_fields
from pipeline.decoding.row_kinds import SKIPPED, retracting
from pipeline.decoding.vocabulary import may_tell_of_failure
from pipeline.formats.files import Input, input_name, is_regular_file, open_table
from pipeline.formats.header import EVERYTHING
from pipeline.formats.json_values import EMPTY
from pipeline.formats.rows import OPTIONAL, Cause, Rows
from pipeline.formats.source import STANDARD_INPUT, ReadOptions
from pipeline.settings.config import Config

RECORD = "record"
"""A column with each row as JSON."""

_LEGS_AT_ONCE = 16_384


class FileReader:
    """Reads its inputs in the order given. A bad row goes to `reject`, and the rest go on.

    If `threaded`, one thread splits a file into fields while another decodes them. With `with_json`, each
    batch has the column RECORD, and its accounts and amounts are as they were sent. A table is refused if it
    lacks a needed column, other than those that it `may_lack`.
    """

    def __init__(
        self,
        config: Config,
        reject: Callable[[Place, Cause], None],
        warn: Callable[[str], None],
        progress: Callable[[float], None] = lambda _fraction: None,
        *,
        threaded: bool = False,
        with_json: bool = False,
        may_lack: Collection[str] = (),
    ) -> None:
        self._config, self._reject, self._progress = config, reject, progress
        self._threaded, self._with_json = threaded, with_json
        needed = needed_fields(config) | ({EVERYTHING: OPTIONAL} if with_json else {})
        optional = {name: needed[name]._replace(required=False) for name in may_lack}
        self._reading = ReadOptions(needed | optional, config.settings.input, warn)
        if not config.settings.input.skip_when:
            self._reading = replace(self._reading, also=may_tell_of_failure)
        self._rereading = replace(self._reading, warn=lambda _message: None)
        self.rows = 0
        """Data rows so far, rejected ones too."""
        self.skipped = 0
        """Those among them that met `skip_when`."""
        self.non_numbers: Counter[str] = Counter()
        """For each field, the values that a rule needed as numbers, and that were none."""
        self.seen_fields = SeenFields(needed)
        self.lacking_settings: set[str] = set()
        self.failures: list[str] = []
        """Why the reading has failed, if it has. It is complete once `batches` is exhausted."""

    def check(self, sources: Sequence[Input]) -> None:
        """Raise now, before any alert is written, for a file that is absent or has the wrong header."""
        for path in (source for source in sources if isinstance(source, Path) and source != STANDARD_INPUT):
            if path.is_file() or path.is_dir() or not path.exists():
                with open_table(path, self._rereading):
                    pass

    def batches(self, sources: Sequence[Input], *, for_sorting: bool = False) -> Iterator[pa.RecordBatch]:
        """Yield the decoded rows. `for_sorting`, those of a file that has the newest first come backwards.

        Once they are in their final order, pass them through `transactions`.
        """
        empty = []
        for number, source in enumerate(sources):
            rows_before, skipped_before, accepted = self.rows, self.skipped, 0
            batches = self._decoded(source, partial(self._advance, number, len(sources)))
            if for_sorting and isinstance(source, Path):
                batches = oldest_first(batches, self._times_of_payments)
            for batch in batches:
                accepted += len(batch)
                yield batch
            if self.rows == rows_before:
                empty.append(f"{input_name(source)}: has no rows")
            elif not accepted and self.skipped > skipped_before:
                self._reading.warn(f"{input_name(source)}: input.skip_when has left no transaction")
            elif not accepted:
                self.failures.append(f"{input_name(source)}: no row could be read")
        for message in empty:
            (self._reading.warn if self.rows else self.failures.append)(message)

    def transactions(
        self, batches: Iterable[pa.RecordBatch], *, is_all: bool = True
    ) -> Iterator[pa.RecordBatch]:
        """Pair the rows of a ledger, and pass any others on. If that `is_all`, unpaired rows are rejected."""
        if not self._config.settings.input.legs:
            yield from batches
            return
        ledger, has_made_any = Ledger(self._config.settings.input.lateness_us), False
        for legs in at_most(_LEGS_AT_ONCE, batches):
            transactions, _completed_by, rejected = ledger.pair(legs)
            self._reject_legs(rejected)
            if len(transactions):
                has_made_any = True
                yield transactions
        if is_all:
            self._reject_legs(ledger.finish())
            if ledger.now_us > BEGINNING and not has_made_any:
                self.failures.append("no debit and credit rows could be paired; check input.legs")

    def _reject_legs(self, rejected: list[tuple[bytes, Cause]]) -> None:
        for origin, cause in rejected:
            self._reject(Place(*msgspec.msgpack.decode(origin)), cause)

    def _times_of_payments(self, batch: pa.RecordBatch) -> Array:
        """A delete or an update has the time of an earlier row, which says nothing of the file's order."""
        settings, times_us = self._config.settings.input, batch["time_us"].to_numpy()
        if settings.removes:
            retracts = retracting(Evaluation(batch, Accounts(self._config), settings), settings)
            return np.asarray(times_us[~(retracts | flags(batch, REPLACES))])
        return np.asarray(times_us)

    def _advance(self, files_done: int, files: int, fraction: float) -> None:
        self._progress((files_done + fraction) / files)

    def _decoded(self, source: Input, progress: Callable[[float], None]) -> Iterator[pa.RecordBatch]:
        def reread() -> Iterator[Rows]:
            if is_regular_file(source):
                with open_table(source, self._rereading) as again:
                    yield from again.rows

        name, is_file, settings = input_name(source), isinstance(source, Path), self._config.settings.input
        with open_table(source, replace(self._reading, progress=progress)) as table:
            # As in the service, no record of a topic changes how another is read.
            look_ahead, converting = reread if is_file else None, not self._with_json
            decoder = Decoder(self._config, look_ahead, table.decimal_comma_likely, converting=converting)
            for rows in prefetched(table.rows) if self._threaded and is_regular_file(source) else table.rows:
                numbers = np.arange(self.rows + 1, self.rows + 1 + len(rows.lines))
                self.rows += len(numbers)
                self.seen_fields.note(rows)
                decoded = decoder.decode(rows, partial(pa.array, numbers) if is_file else rows.record_names)
                self.lacking_settings |= decoder.lacking_settings()
                self._report_problems(rows, decoded, name)
                for warning in decoder.warnings.take():
                    self._reading.warn(f"{name}: {warning}")
                batch = decoded.batch
                if self._with_json:
                    batch = batch.append_column(RECORD, as_json_records(rows, decoded, settings))
                if settings.legs:
                    positions = decoded.accepted(range(len(rows.lines))).tolist()
                    batch = with_origins(batch, (rows.place(position, name) for position in positions))
                if len(batch):
                    yield batch

    def _report_problems(self, rows: Rows, decoded: Decoded, source: str) -> None:
        """Under `retract_when`, an empty record is the tombstone with which Debezium follows a delete."""
        for position, cause in decoded.causes.items():
            if cause is SKIPPED:
                self.skipped += 1
            elif not (cause == EMPTY and self._config.settings.input.removes):
                self._reject(rows.place(position, source), rows.cause(position, cause))
        for name, problems in decoded.non_numbers.items():
            if not self.non_numbers[name]:
                position, problem = next(iter(problems.items()))
                place = rows.place(position, source)
                self._reading.warn(f"{place}: {name} {problem}, so the rules take it as missing")
            self.non_numbers[name] += len(problems)
