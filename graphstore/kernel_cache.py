"""A cache of compiled kernels that cannot go stale, and that loads quickly."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

_SETTINGS: Any = numba.config


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        usual, _SETTINGS.CACHE_DIR = _SETTINGS.CACHE_DIR, str(folder)
        try:
            super().__init__(function)  # type: ignore[no-untyped-call]
        finally:
            _SETTINGS.CACHE_DIR = usual

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load machine code without first importing all of the compiler, which takes half a second."""
        rtsys.initialize(target_context)
        with suppress(OSError):
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]


@cache
def cache_folder(package: Path) -> Path | None:
    """A writable folder named after all the source that the kernels of `package` can call.

    numba notices edits to a kernel's own file only, and would go on running old code from the others.
    """
    digest = hashlib.sha256()
    for source in sorted({*package.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        digest.update(source.read_bytes())
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    for base in (os.environ.get("NUMBA_CACHE_DIR"), package / "__pycache__", user_cache / "ringwatch"):
        if base:
            folder = Path(base, f"kernels-{digest.hexdigest()[:16]}")
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return folder
    return None
