"""Telling whether a file has changed."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Stamp(NamedTuple):
    inode: int
    size: int
    modified_ns: int


def stamp_of(path: Path) -> Stamp | None:
    """Return None if the file cannot be reached. A stamp vouches only for what is read after it is taken."""
    with suppress(OSError):
        status = path.stat()
        return Stamp(status.st_ino, status.st_size, status.st_mtime_ns)
    return None


def hash_of_contents(path: Path) -> str | None:
    """Return None for a file that cannot be read, and for a pipe, which can be read only once."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None
