"""The reader's record of the stream, as far back as the window. Any worker's window can be made from it."""

import os
import tempfile
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from pipeline.decoding.batches import deserialized, serialized
from pipeline.engine.workers.requests import Moment

_BLOCK_ROWS = 4096
_LOOSE_BLOCKS = 64
_FILE_BYTES = 64 << 20


class _File:
    """A temporary file without a name. Its room is given back when no block refers to it."""

    def __init__(self) -> None:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        self.descriptor, self.size = file.fileno(), 0


class _OnDisk(NamedTuple):
    file: _File
    offset: int
    size: int


class _Block(NamedTuple):
    start: int
    stop: int
    stream_time_us: int  # at its end
    rows: pa.RecordBatch | _OnDisk

    def read(self) -> pa.RecordBatch:
        if isinstance(rows := self.rows, _OnDisk):
            return deserialized(os.pread(rows.file.descriptor, rows.size, rows.offset))
        return rows


class History:
    """Keeps the stream in temporary files, or in memory when the disk is full."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self.position = 0
        self._blocks: deque[_Block] = deque()
        self._loose: list[_Block] = []  # the latest, until they are worth a write
        self._file: _File | None = None
        self._warn, self._failing = warn, False

    def append(self, rows: pa.RecordBatch, stream_time_us: int) -> None:
        if self._loose and self._loose[0].read().schema != rows.schema:
            self._write()
        self._loose.append(_Block(self.position, self.position + len(rows), stream_time_us, rows))
        self.position += len(rows)
        if self.position - self._loose[0].start >= _BLOCK_ROWS:
            self._write()
        elif len(self._loose) >= _LOOSE_BLOCKS:
            self._loose = [self._joined()]

    def forget_before(self, horizon_us: int) -> None:
        while self._blocks and self._blocks[0].stream_time_us < horizon_us:
            self._blocks.popleft()

    def before(self, moment: Moment) -> Iterator[pa.RecordBatch]:
        """The transactions that were in the window at that moment, and the retractions among them."""
        for block in self._blocks_for(moment):
            rows = block.read()[: moment.position - block.start]
            wanted = pc.or_(pc.greater_equal(rows["time_us"], moment.horizon_us), rows["retracted"])
            if len(rows := rows.filter(wanted)):
                yield rows

    def rows_before(self, moment: Moment) -> int:
        """Estimate how many rows `before` would yield."""
        return next((moment.position - block.start for block in self._blocks_for(moment)), 0)

    def _blocks_for(self, moment: Moment) -> Iterator[_Block]:
        for block in chain(self._blocks, self._loose):
            if block.start < moment.position and block.stream_time_us >= moment.horizon_us:
                yield block

    def _joined(self) -> _Block:
        rows = pa.concat_batches([block.read() for block in self._loose])
        return self._loose[-1]._replace(start=self._loose[0].start, rows=rows)

    def _write(self) -> None:
        block, self._loose = self._joined(), []
        try:
            block, self._failing = block._replace(rows=self._stored(serialized(block.read()))), False
        except OSError as error:
            if not self._failing:
                self._warn(f"the workers' history is kept in memory while $TMPDIR takes no more: {error}")
            self._failing = True
        self._blocks.append(block)

    def _stored(self, data: pa.Buffer) -> _OnDisk:
        if not self._file or self._file.size >= _FILE_BYTES:
            self._file = _File()
        file, written = self._file, 0
        while written < len(data):
            written += os.pwrite(file.descriptor, data[written:], file.size + written)
        file.size += written
        return _OnDisk(file, file.size - written, written)
