"""The memory limit, at which Ringwatch stops before the system's out-of-memory killer would stop it."""

import time
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from pipeline.common.units import format_size

_DEFAULT_SHARE = 0.8
_LOOK_S = 0.05
_WORTH_NAMING = 0.02


class MemoryLimit:
    """`limit` is in bytes. By default it is 80% of what the machine or the container has."""

    def __init__(self, limit: int | None) -> None:
        self.limit = limit or int(_DEFAULT_SHARE * min(psutil.virtual_memory().total, *_group_limits()))
        self._process, self._used, self._look_at = psutil.Process(), 0, 0.0

    def used(self) -> int:
        """This process's resident bytes, as of a moment ago. Cheap enough for every batch."""
        if time.monotonic() >= self._look_at:
            self._used, self._look_at = self._process.memory_info().rss, time.monotonic() + _LOOK_S
        return self._used


class Memory(NamedTuple):
    """Resident bytes on one machine."""

    used: int
    limit: int
    machine: str | None = None
    """The machine's name, if `used` includes workers."""
    cooldowns: int = 0
    history: int = 0
    """How much of it the rings in their cooldown take, and how much the history does."""

    @property
    def excess(self) -> str | None:
        """Return the message for the user if the limit is passed, and otherwise None."""
        if self.used <= self.limit:
            return None
        where, fewer = "", ""
        if self.machine:
            where, fewer = f" on {self.machine}, with its workers", "run fewer workers there, "
        share = ""
        if self.cooldowns > _WORTH_NAMING * self.used:
            share = f". Rings in their cooldown take {format_size(self.cooldowns)}; shorten a `cooldown`"
        if self.history > _WORTH_NAMING * self.used:
            share += f". The history takes {format_size(self.history)}; shorten a window under `history`"
        return (
            f"{format_size(self.used)} of memory is in use{where}, which passes the limit of "
            f"{format_size(self.limit)}; raise memory_limit, {fewer}or shorten the longest window{share}"
        )


def unshared_bytes() -> int:
    """The resident memory of this process, less the libraries and Ray's objects that others have too."""
    memory = psutil.Process().memory_info()
    return int(memory.rss - getattr(memory, "shared", 0))


def _group_limits() -> list[int]:
    """The limits of this process's control group and those above it, in either version."""
    limits, files = [2**63], [Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")]
    with suppress(OSError):
        own = PurePosixPath("/", Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip())
        files += [Path(f"/sys/fs/cgroup{group}/memory.max") for group in (own, *own.parents)]
    for file in files:
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return limits
