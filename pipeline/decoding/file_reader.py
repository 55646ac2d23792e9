"""Several files as one stream of decoded transactions."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from pipeline.common.errors import Place
from pipeline.decoding.decoder import Decoder
from pipeline.decoding.json_export import as_json_records
from pipeline.decoding.prefetch import prefetched
from pipeline.decoding.required_fields import SeenFields, needed_fields
from pipeline.formats.files import open_table
from pipeline.formats.header import EVERYTHING
from pipeline.formats.rows import OPTIONAL, Cause, Rows
from pipeline.formats.source import STANDARD_INPUT, ReadOptions, name_of
from pipeline.settings.config import Config

RECORD = "record"
"""A column with each row as JSON."""


class FileReader:
    """Reads files in the order given. A bad row goes to `reject`, and the rest go on.

    If `threaded`, one thread splits a file into fields while another decodes them. With `with_json`,
    each batch has the column RECORD.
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
        self.rows = 0
        """Data rows so far, rejected ones too."""
        self.non_numbers: Counter[str] = Counter()
        """For each field, the values that a rule needed as numbers, and that were none."""
        self.seen_fields = SeenFields(self._reading.needed)
        self.lacking_settings: set[str] = set()
        self.failures: list[str] = []
        """Why the reading has failed, if it has. It is complete once `batches` is exhausted."""

    def check(self, paths: Sequence[Path]) -> None:
        """Raise now, before any alert is written, for a file that is absent or has the wrong header."""
        for path in paths:
            if path != STANDARD_INPUT and (path.is_file() or path.is_dir() or not path.exists()):
                with open_table(path, replace(self._reading, warn=lambda _message: None)):
                    pass

    def batches(self, paths: Sequence[Path]) -> Iterator[pa.RecordBatch]:
        empty = []
        for number, path in enumerate(paths):
            rows_before, accepted = self.rows, 0
            for batch in self._decoded(path, partial(self._advance, number, len(paths))):
                accepted += len(batch)
                yield batch
            if self.rows == rows_before:
                empty.append(f"{name_of(path)}: has no rows")
            elif not accepted:
                self.failures.append(f"{name_of(path)}: no row could be read")
        for message in empty:
            (self._reading.warn if self.rows else self.failures.append)(message)

    def _advance(self, files_done: int, files: int, fraction: float) -> None:
        self._progress((files_done + fraction) / files)

    def _decoded(self, path: Path, progress: Callable[[float], None]) -> Iterator[pa.RecordBatch]:
        def reread() -> Iterator[Rows]:
            if path != STANDARD_INPUT and path.is_file():
                with open_table(path, replace(self._reading, warn=lambda _message: None)) as again:
                    yield from again.rows()

        with open_table(path, replace(self._reading, progress=progress)) as table:
            decoder = Decoder(self._config, reread, table.decimal_comma_likely)
            for rows in prefetched(table.rows()) if self._threaded and path.is_file() else table.rows():
                numbers = np.arange(self.rows + 1, self.rows + 1 + len(rows.lines))
                self.rows += len(numbers)
                self.seen_fields.note(rows)
                batch, causes, non_numbers = decoded = decoder.decode(rows, partial(pa.array, numbers))
                self.lacking_settings |= decoder.lacking_settings()
                for position, cause in causes.items():
                    self._reject(Place(name_of(path), rows.lines[position]), cause)
                for name, problems in non_numbers.items():
                    if not self.non_numbers[name]:
                        position, problem = next(iter(problems.items()))
                        place = Place(name_of(path), rows.lines[position])
                        self._reading.warn(f"{place}: {name} {problem}, so the rules take it as missing")
                    self.non_numbers[name] += len(problems)
                for warning in decoder.take_warnings():
                    self._reading.warn(f"{name_of(path)}: {warning}")
                if self._with_json:
                    records = as_json_records(rows, decoded, self._config.settings.input)
                    batch = batch.append_column(RECORD, records)
                if len(batch):
                    yield batch
