"""Writing a file so that it is replaced whole or not at all."""

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

from pipeline.common.exits import if_interrupted


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a draft, which takes the place of the file if the `with` block ends without an error.

    A pipe or a device has no contents to keep, so it is written directly. Raises OSError.
    """
    if (
        path.is_relative_to("/dev/fd")
        or path.parent == Path("/dev")
        or (path.exists() and not path.is_file())
    ):
        with path.open("wb") as file:
            yield file
        return
    path = Path(os.path.realpath(path))  # A symbolic link stays, and the file that it names is replaced.
    draft = _draft_for(path)
    discard = partial(draft.unlink, missing_ok=True)
    try:
        with if_interrupted(discard):
            with draft.open("wb") as file:
                yield file
            _put_in_place(draft, path)
    finally:
        discard()


def _draft_for(path: Path) -> Path:
    """Make an empty file with the permissions of the old one, and beside it if the folder allows that."""
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    elsewhere = path.exists() and not os.access(path.parent, os.W_OK)
    folder = Path(tempfile.gettempdir()) if elsewhere else path.parent
    draft = folder / f".ringwatch-{secrets.token_hex(6)}.partial"
    draft.touch(exist_ok=False)
    if path.exists():
        shutil.copymode(path, draft)
    return draft


def _put_in_place(draft: Path, path: Path) -> None:
    try:
        draft.replace(path)
    except OSError:  # A file that is mounted into a container, for one, can only be overwritten.
        shutil.copyfile(draft, path)
