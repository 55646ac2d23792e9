"""What is committed with each offset, so that any instance can rebuild the window from the topic."""

from collections import defaultdict, deque
from collections.abc import Mapping

import msgspec
import numpy as np
import pyarrow as pa
from kafka.structs import OffsetAndMetadata, TopicPartition

from pipeline.service.snapshots.manifest import Position

_MARKS_PER_WINDOW = 256


class Checkpoint(msgspec.Struct, frozen=True):
    """The metadata of one partition's commit. This is stored data: add fields, and never change one."""

    ringwatch: int  # the format's version
    window_start: int  # no earlier offset has a transaction that is still held
    stream_time_us: int
    horizon_us: int  # the earliest time that is held


def checkpoint_of(commit: OffsetAndMetadata) -> Checkpoint | None:
    """None if the offset was set by something else, such as an operator's reset."""
    try:
        return msgspec.json.decode(commit.metadata or "", type=Checkpoint)
    except msgspec.DecodeError:
        return None


class WindowStarts:
    """Follows, for each partition, the offset at which the window begins."""

    def __init__(self) -> None:
        self._starts: dict[TopicPartition, int] = {}
        # Each mark is an offset, and a time that no transaction before that offset exceeds.
        self._marks: dict[TopicPartition, deque[tuple[int, int]]] = defaultdict(deque)

    def begin(self, partition: TopicPartition, offset: int) -> None:
        self._starts.setdefault(partition, offset)

    def note(self, batch: pa.RecordBatch, partitions: list[TopicPartition], retention_us: int) -> None:
        """Take account of a merged batch that has been stored."""
        numbers, from_end = np.unique(batch["partition"].to_numpy()[::-1], return_index=True)
        offsets, turns_us = (
            batch[name].to_numpy()[::-1][from_end].tolist() for name in ("offset", "turn_us")
        )
        for number, offset, turn_us in zip(numbers.tolist(), offsets, turns_us, strict=True):
            marks = self._marks[partitions[number]]
            turn_us = max(turn_us, marks[-1][1]) if marks else turn_us
            if len(marks) > 1 and turn_us - marks[-2][1] <= retention_us // _MARKS_PER_WINDOW:
                marks.pop()
            marks.append((offset + 1, turn_us))

    def positions(self, offsets: Mapping[TopicPartition, int]) -> list[Position]:
        """For a snapshot."""
        return [
            Position(tp.topic, tp.partition, offset, self._starts[tp], list(self._marks[tp]))
            for tp, offset in offsets.items()
        ]

    def recall(self, positions: list[Position]) -> dict[TopicPartition, int]:
        """The reverse of `positions`."""
        offsets = {}
        for at in positions:
            partition = TopicPartition(at.topic, at.partition)
            offsets[partition], self._starts[partition] = at.offset, at.window_start
            self._marks[partition] = deque(at.marks)
        return offsets

    def commits(
        self, offsets: Mapping[TopicPartition, int], stream_time_us: int, horizon_us: int
    ) -> dict[TopicPartition, OffsetAndMetadata]:
        commits = {}
        for partition, offset in offsets.items():
            marks = self._marks[partition]
            while marks and marks[0][1] < horizon_us:
                self._starts[partition] = marks.popleft()[0]
            if not marks:
                self._starts[partition] = offset
            checkpoint = Checkpoint(1, self._starts[partition], stream_time_us, horizon_us)
            commits[partition] = OffsetAndMetadata(offset, msgspec.json.encode(checkpoint).decode(), -1)
        return commits
