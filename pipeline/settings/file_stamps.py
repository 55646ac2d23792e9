"""Telling whether a file has changed, and whether it has been left blank."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pipeline.common.errors import ConfigError, Fault, Place

_BLANK = b" \t\r\n\0\xef\xbb\xbf\xff\xfe"  # white space and byte order marks, in UTF-8 and UTF-16
_LONGEST_BLANK = 64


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


def refuse_blank_files(files: Mapping[Path, Place]) -> None:
    """Raises ConfigError for each file that has nothing in it, since that is what a failed export leaves."""
    advice = "is blank, as after a failed export; to empty it on purpose, leave a comment or a header in it"
    if faults := [Fault(place, f"{path} {advice}") for path, place in files.items() if is_blank(path)]:
        raise ConfigError(*faults)


def is_blank(path: Path) -> bool:
    with suppress(OSError):
        return (
            path.is_file() and path.stat().st_size <= _LONGEST_BLANK and not path.read_bytes().strip(_BLANK)
        )
    return False
