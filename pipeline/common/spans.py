"""Many pieces of bytes in one buffer, with no object for each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphstore.runtime.memory import Array

ABSENT = -1
"""The size of a piece that is not there, as opposed to an empty one."""


class Spans(NamedTuple):
    """Piece `i` is the `sizes[i]` bytes of `data` from `starts[i]` on."""

    data: bytes
    starts: Array  # int64[n]
    sizes: Array  # int64[n]

    @classmethod
    def of(cls, pieces: Sequence[bytes | None]) -> "Spans":
        try:
            data, sizes = b"".join(pieces), np.fromiter(map(len, pieces), np.int64, len(pieces))  # type: ignore[arg-type]
        except TypeError:  # Some are absent.
            data = b"".join(filter(None, pieces))
            sizes = np.array([ABSENT if piece is None else len(piece) for piece in pieces], np.int64)
        taken = np.maximum(sizes, 0)
        return cls(data, taken.cumsum() - taken, sizes)

    def take(self, positions: Array | slice) -> "Spans":
        return Spans(self.data, self.starts[positions], self.sizes[positions])

    def to_list(self) -> list[bytes | None]:
        data, spans = self.data, zip(self.starts.tolist(), self.sizes.tolist(), strict=True)
        return [None if size < 0 else data[start : start + size] for start, size in spans]
