"""Several files as one stream of decoded transactions."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from pipeline.errors import Place
from pipeline.records.decode import Decoder
from pipeline.records.files import STANDARD_INPUT, Reading, name_of, open_table
from pipeline.records.header import EVERYTHING
from pipeline.records.prefetch import prefetched
from pipeline.records.rows import OPTIONAL, Cause, Rows
from pipeline.records.wanted import Sightings, wanted_fields
from pipeline.records.whole import as_json_records
from pipeline.settings.config import Config

RECORD = "record"
"""A column with each row as JSON."""


class FileReader:
    """Reads files in the order given. A bad row goes to `reject`, and the rest go on.

    If `threaded`, one thread splits a file into fields while another decodes them. With `whole_records`,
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
        whole_records: bool = False,
    ) -> None:
        self._config, self._reject, self._progress = config, reject, progress
        self._threaded, self._whole_records = threaded, whole_records
        others = {EVERYTHING: OPTIONAL} if whole_records else {}
        self._reading = Reading(wanted_fields(config) | others, config.settings.input, warn)
        self.rows = 0
        """Data rows so far, rejected ones too."""
        self.non_numbers: Counter[str] = Counter()
        """For each field, the values that a rule needed as numbers, and that were none."""
        self.sightings = Sightings(self._reading.wanted)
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
                self.sightings.note(rows)
                batch, causes, non_numbers = decoded = decoder.decode(rows, partial(pa.array, numbers))
                for position, cause in causes.items():
                    self._reject(Place(name_of(path), rows.lines[position]), cause)
                for name, problems in non_numbers.items():
                    if not self.non_numbers[name]:
                        position, problem = next(iter(problems.items()))
                        place = Place(name_of(path), rows.lines[position])
                        self._reading.warn(f"{place}: {name} {problem}, so the rules take it as missing")
                    self.non_numbers[name] += len(problems)
                for doubt in decoder.take_doubts():
                    self._reading.warn(f"{name_of(path)}: {doubt}")
                if self._whole_records:
                    batch = batch.append_column(
                        RECORD, as_json_records(rows, decoded, self._reading.settings)
                    )
                if len(batch):
                    yield batch
