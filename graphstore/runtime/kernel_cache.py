"""A cache of compiled kernels that cannot go stale, and that loads quickly."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime.nrt import rtsys


class _Locator:
    """Answers numba's questions about a function's cache. The folder's name vouches for the source."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._folder.name

    def get_disambiguator(self) -> str:
        return "0"

    def from_function(self, _function: object, _file: str) -> "_Locator":
        return self


class KernelCache(FunctionCache):
    """Unlike numba's own, it also loads from a folder that is read-only, or that was built elsewhere."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        members = {"_locator_classes": [_Locator(folder)]}
        implementation: Any = type("Implementation", (CompileResultCacheImpl,), members)
        self._impl_class = implementation
        super().__init__(function)  # type: ignore[no-untyped-call]

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load machine code without first importing all of the compiler, which takes half a second."""
        rtsys.initialize(target_context)
        with suppress(OSError):
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]


@cache
def cache_folder(package: Path) -> Path | None:
    """A folder, filled or writable, named after all the source that the kernels of `package` can call.

    numba notices edits to a kernel's own file only, and would go on running old code from the others. Nor
    does it notice that bounds checks have been turned on.
    """
    digest = hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    for source in sorted({*package.rglob("*.py"), *Path(__file__).parents[1].rglob("*.py")}):
        digest.update(source.read_bytes())
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    for base in (os.environ.get("NUMBA_CACHE_DIR"), package / "__pycache__", user_cache / "ringwatch"):
        if base:
            folder = Path(base, f"kernels-{digest.hexdigest()[:16]}")
            try:
                if any(folder.glob("*.nbi")):
                    return folder
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return folder
    return None
