"""Several files, or a stretch of a topic, as one stream of decoded transactions."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from pipeline.common.errors import Place
from pipeline.decoding.decoder import Decoded, Decoder
from pipeline.decoding.json_export import as_json_records
from pipeline.decoding.prefetch import prefetched
from pipeline.decoding.required_fields import SeenFields, needed_fields
from pipeline.formats.files import Input, input_name, is_regular_file, open_table
from pipeline.formats.header import EVERYTHING
from pipeline.formats.json_values import EMPTY
from pipeline.formats.rows import OPTIONAL, Cause, Rows
from pipeline.formats.source import STANDARD_INPUT, ReadOptions
from pipeline.settings.config import Config

RECORD = "record"
"""A column with each row as JSON."""


class FileReader:
    """Reads its inputs in the order given. A bad row goes to `reject`, and the rest go on.

    If `threaded`, one thread splits a file into fields while another decodes them. With `with_json`, each
    batch has the column RECORD, and `incoming_when` and `rates` are left for whoever reads that.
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
    ) -> None:
        self._config, self._reject, self._progress = config, reject, progress
        self._threaded, self._with_json = threaded, with_json
        others = {EVERYTHING: OPTIONAL} if with_json else {}
        self._reading = ReadOptions(needed_fields(config) | others, config.settings.input, warn)
        self._rereading = replace(self._reading, warn=lambda _message: None)
        self.rows = 0
        """Data rows so far, rejected ones too."""
        self.non_numbers: Counter[str] = Counter()
        """For each field, the values that a rule needed as numbers, and that were none."""
        self.seen_fields = SeenFields(self._reading.needed)
        self.lacking_settings: set[str] = set()
        self.failures: list[str] = []
        """Why the reading has failed, if it has. It is complete once `batches` is exhausted."""

    def check(self, sources: Sequence[Input]) -> None:
        """Raise now, before any alert is written, for a file that is absent or has the wrong header."""
        for path in (source for source in sources if isinstance(source, Path) and source != STANDARD_INPUT):
            if path.is_file() or path.is_dir() or not path.exists():
                with open_table(path, self._rereading):
                    pass

    def batches(self, sources: Sequence[Input]) -> Iterator[pa.RecordBatch]:
        empty = []
        for number, source in enumerate(sources):
            rows_before, accepted = self.rows, 0
            for batch in self._decoded(source, partial(self._advance, number, len(sources))):
                accepted += len(batch)
                yield batch
            if self.rows == rows_before:
                empty.append(f"{input_name(source)}: has no rows")
            elif not accepted:
                self.failures.append(f"{input_name(source)}: no row could be read")
        for message in empty:
            (self._reading.warn if self.rows else self.failures.append)(message)

    def _advance(self, files_done: int, files: int, fraction: float) -> None:
        self._progress((files_done + fraction) / files)

    def _decoded(self, source: Input, progress: Callable[[float], None]) -> Iterator[pa.RecordBatch]:
        def reread() -> Iterator[Rows]:
            if is_regular_file(source):
                with open_table(source, self._rereading) as again:
                    yield from again.rows

        name, is_file = input_name(source), isinstance(source, Path)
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
                    batch = batch.append_column(
                        RECORD, as_json_records(rows, decoded, self._config.settings.input)
                    )
                if len(batch):
                    yield batch

    def _report_problems(self, rows: Rows, decoded: Decoded, source: str) -> None:
        """Under `retract_when`, an empty record is the tombstone with which Debezium follows a delete."""
        for position, cause in decoded.causes.items():
            if not (cause == EMPTY and self._config.settings.input.retract_when):
                self._reject(rows.place(position, source), rows.cause(position, cause))
        for name, problems in decoded.non_numbers.items():
            if not self.non_numbers[name]:
                position, problem = next(iter(problems.items()))
                place = rows.place(position, source)
                self._reading.warn(f"{place}: {name} {problem}, so the rules take it as missing")
            self.non_numbers[name] += len(problems)
