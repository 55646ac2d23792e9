"""Appending to the log on a thread of its own, letting go of what has expired, and reading it back."""

import io
import queue
import tempfile
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path

import pyarrow as pa

from graphstore.layout import END
from pipeline.engine.log.kinds import Kind, in_columns_of
from pipeline.engine.log.segments import Segment

_ROWS_AT_ONCE, _BATCHES_AT_ONCE = 1 << 14, 64
_SEGMENT_BYTES = 64 << 20
_SEGMENTS_PER_WINDOW = 8


class Log:
    """Records in the order of their arrival, in segments of one kind each. One thread may call it.

    A segment knows only the stream time of its last record. Whether it is still needed is decided against
    the horizon of the moment, so a change of rules cannot leave a wrong date of expiry behind.
    """

    def __init__(
        self, folder: Path | None, on_failure: Callable[[Exception], None], segments: Sequence[Segment] = ()
    ) -> None:
        """Without a folder, the files are temporary. `segments` are those of a snapshot to go on from."""
        self._folder, self._on_failure, self._segments = folder, on_failure, list(segments)
        self.is_in_a_folder = folder is not None
        self.broken = False
        """Set by the first failure. From then on nothing more is written to the folder."""
        self.must_stay_whole = False
        """If set, what the folder does not take goes to temporary files, or else stays in memory."""
        self.positions = Counter[Kind]()
        """How many records of each kind have been appended."""
        self._horizons_us: dict[Kind, int] = {}
        self._pending: dict[Kind, list[pa.RecordBatch]] = defaultdict(list)
        self._handed_over, self._stream_time_us = Counter[Kind](), 0
        self._open: dict[Kind, tuple[Segment, int]] = {}  # each with the stream time at which it was begun
        self._tasks: queue.Queue[Callable[[], None] | None] = queue.Queue(32)
        self._thread = threading.Thread(target=self._work, name="log", daemon=True)
        self._thread.start()

    def append(self, kind: Kind, rows: pa.RecordBatch, stream_time_us: int) -> None:
        """Add records that had arrived by this stream time. It waits only while the disk is far behind."""
        self._pending[kind].append(rows)
        self.positions[kind] += len(rows)
        self._stream_time_us = stream_time_us
        waiting = self.positions[kind] - self._handed_over[kind]
        if waiting >= _ROWS_AT_ONCE or len(self._pending[kind]) >= _BATCHES_AT_ONCE:
            self._hand_over()

    def forget_before(self, kind: Kind, horizon_us: int) -> None:
        """Let go of the segments of this kind whose records all arrived before this stream time."""
        self._horizons_us[kind] = horizon_us

    def clear(self, kind: Kind) -> None:
        """Let go of all the records of this kind."""
        self._hand_over()
        self._tasks.put(partial(self._expire, {kind: END}))

    def read(self, kind: Kind, since_us: int, stop: int = END) -> Iterator[pa.RecordBatch]:
        """Yield the records before position `stop` that arrived since this stream time, and some earlier."""
        for segment in self._segments_since(kind, since_us):
            self._tasks.join()
            left = END if segment.start is None else stop - segment.start
            for batch in segment.batches(kind) if left > 0 else ():
                yield batch[: max(0, left)]
                left -= len(batch)

    def count(self, kind: Kind, since_us: int) -> int:
        """Return about how many of the appended records arrived since this stream time."""
        starts = (segment.start or 0 for segment in self._segments_since(kind, since_us))
        return self.positions[kind] - next(starts, self.positions[kind])

    def once_written(self, task: Callable[[Sequence[Segment]], None]) -> None:
        """Have the log's thread call `task` with the segments as of now, unless the log breaks first."""
        if not self.broken:
            self._hand_over()
            self._tasks.put(lambda: None if self.broken else task(self._segments))

    def wait(self) -> None:
        """Return once all that has been appended is written, or has failed."""
        self._hand_over()
        self._tasks.join()

    def close(self) -> None:
        """Finish the tasks, and delete the files that are in no snapshot. Nothing more may be appended."""
        if self._thread.is_alive():
            self._hand_over()
            self._tasks.put(None)
            self._thread.join()
        for segment in self._segments:
            segment.discard()

    def _segments_since(self, kind: Kind, since_us: int) -> list[Segment]:
        if self._thread.is_alive():
            self.wait()
        return [each for each in self._segments if each.kind == kind and each.latest_us >= since_us]

    def _hand_over(self) -> None:
        horizons_us, now_us = dict(self._horizons_us), self._stream_time_us
        while self._pending:
            kind, batches = self._pending.popitem()
            start, self._handed_over[kind] = self._handed_over[kind], self.positions[kind]
            self._tasks.put(partial(self._write, kind, batches, start, now_us, horizons_us.get(kind, -END)))
        self._tasks.put(partial(self._expire, horizons_us))

    # On the log's own thread

    def _work(self) -> None:
        while task := self._tasks.get():
            try:
                task()
            except Exception as error:  # If this thread ended, the stream would wait for it.
                self._fail(error)
            self._tasks.task_done()
        self._tasks.task_done()

    def _write(
        self, kind: Kind, batches: list[pa.RecordBatch], start: int, now_us: int, horizon_us: int
    ) -> None:
        segment, begun_us = self._open.get(kind, (None, now_us))
        span_us = (now_us - horizon_us) // _SEGMENTS_PER_WINDOW
        if segment and (segment.size > _SEGMENT_BYTES or now_us - begun_us > span_us):
            del self._open[kind]
        for _schema, alike in groupby(batches, lambda batch: batch.schema):
            if self.must_stay_whole or not self.broken:
                self._store(kind, rows := in_columns_of(kind, list(alike)), start, now_us)
                start += len(rows)

    def _store(self, kind: Kind, rows: pa.RecordBatch, start: int, now_us: int) -> None:
        """Append to the first segment that takes the rows."""
        for make in self._places(kind):
            segment = None
            try:
                (segment := make()).append(rows, now_us)
            except OSError as error:
                self._open.pop(kind, None)
                self._fail(error)
                if segment and not segment.size:
                    segment.discard()
                continue
            if kind not in self._open:
                segment.start, self._open[kind] = start, (segment, now_us)
                self._segments.append(segment)
            return

    def _places(self, kind: Kind) -> Iterator[Callable[[], Segment]]:
        if kind in self._open:
            yield lambda: self._open[kind][0]
        if self._folder and not self.broken:
            yield partial(Segment.create, kind, self._folder)
        if self.must_stay_whole:
            yield lambda: Segment(kind, tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
            yield lambda: Segment(kind, io.BytesIO())

    def _expire(self, horizons_us: Mapping[Kind, int]) -> None:
        expired = [each for each in self._segments if each.latest_us < horizons_us.get(each.kind, -END)]
        for segment in expired:
            self._segments.remove(segment)
            segment.discard()
        self._open = {kind: begun for kind, begun in self._open.items() if begun[0] not in expired}

    def _fail(self, error: Exception) -> None:
        if not self.broken:
            self.broken = True
            self._on_failure(error)
