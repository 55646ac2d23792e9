"""A small process that outlives the reader, to say that it ended abruptly and to remove what it left.

When the reader's Ray node dies, Ray ends the reader from C++, without a word and without running any of
our code. This file is also that process's program, so it imports nothing of the project.
"""

import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_MESSAGE = (
    "error: Ringwatch has ended abruptly, because it was killed or because Ray's own processes died; "
    "the output so far is not the whole result"
)


@contextmanager
def janitor(*folders: str) -> Iterator[Callable[[], None]]:
    """Start a process that says so, and deletes these folders, if this one dies before the block ends.

    The function that is yielded dismisses it earlier. A terminal's signals do not reach it.
    """
    command = [sys.executable, "-I", "-S", __file__, *folders]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, start_new_session=True
    ) as process:
        try:
            yield process.kill
        finally:
            process.kill()


if __name__ == "__main__":
    sys.stdin.read()  # The pipe closes with the reader.
    for folder in sys.argv[1:]:
        shutil.rmtree(folder, ignore_errors=True)
    print(_MESSAGE, file=sys.stderr)
