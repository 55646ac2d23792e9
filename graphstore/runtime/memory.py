"""Arrays that cost memory only where they are written, and grow without being copied."""

import math
import mmap
import sys
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One element of a structured array. Kernels reach its fields as attributes, and share it by reference."""


_NO_RESERVE = 0x4000 if sys.platform == "linux" else 0
"""MAP_NORESERVE, which Python names only from 3.13 on: pages that are never touched count for nothing."""

_HUGE_PAGE_BYTES = 2 << 20
"""Linux aligns a mapping whose size is a multiple of this, and then moves whole page tables at a time."""


def record_type(**fields: DTypeLike) -> np.dtype[np.void]:
    """Return a structured dtype that is laid out as a C struct would be."""
    return np.dtype(list(fields.items()), align=True)


def lazy_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return a zeroed array that takes no memory until its pages are written to."""
    length = shape if isinstance(shape, int) else math.prod(shape)
    return np.frombuffer(_map(max(length, 1) * np.dtype(dtype).itemsize), dtype, length).reshape(shape)


class Region:
    """The memory behind one growing, zero-filled array."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype = np.dtype(dtype)
        self._memory = _map(self._dtype.itemsize)

    def __len__(self) -> int:
        return len(self._memory) // self._dtype.itemsize

    def array(self) -> Array:
        """The contents, in place. Drop the result before `reserve`, or growing has to copy."""
        return np.frombuffer(self._memory, self._dtype, len(self))

    def matrix(self, width: int) -> Array:
        """Return the contents as `array` does, in as many whole rows of this width as there are."""
        rows = len(self) // max(1, width)
        return self.array()[: rows * width].reshape(rows, width)

    def reserve(self, length: int) -> None:
        """Make room for `length` elements. On Linux this remaps pages instead of copying them."""
        if length <= len(self):
            return
        size = max(length, 2 * len(self)) * self._dtype.itemsize
        if large := size > 2 * _HUGE_PAGE_BYTES:
            size += -size % _HUGE_PAGE_BYTES
        try:
            self._memory.resize(size)
        except (BufferError, SystemError):  # An array still points here, or the system has no mremap.
            larger = _map(size)
            larger.write(self._memory)
            self._memory = larger
        if large:
            _ask_for_huge_pages(self._memory)


def _ask_for_huge_pages(memory: mmap.mmap) -> None:
    """A graph is read at random, so with small pages much of its time goes into translating addresses."""
    if sys.platform == "linux":
        with suppress(OSError):  # The kernel may be built without them.
            memory.madvise(mmap.MADV_HUGEPAGE)


def _map(size: int) -> mmap.mmap:
    if sys.platform == "win32":
        return mmap.mmap(-1, size)
    return mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | _NO_RESERVE)
