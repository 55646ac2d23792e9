"""How Ringwatch compiles Python: three decorators, and a cache that cannot go stale.

Kernels allocate nothing. They are built without numba's reference counting, which would otherwise
cost two atomic operations for every array in every tuple that one kernel hands to another.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS: Any = numba.config
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    if folder and not _SETTINGS.DISABLE_JIT:
        dispatcher._cache = _KernelCache(function, folder)
    return cast(Function, dispatcher)


class _KernelCache(FunctionCache):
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


def step(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, _internal(function, forceinline=False))


def inline(function: Function) -> Function:
    """Compile a function that only kernels call, into each of its callers."""
    return cast(Function, _internal(function, forceinline=True))


@contextmanager
def announcing_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, if anything within has to be compiled rather than loaded from the cache."""
    once = cache(announce)

    class Listener(event.Listener):
        def on_start(self, _event: object) -> None:
            once()

        def on_end(self, _event: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _internal(function: Callable[..., Any], *, forceinline: bool) -> Any:
    """A dispatcher that takes every integer argument as int64.

    Left alone, numba compiles a copy for each width and each constant that callers happen to pass.
    """
    options = {**_OPTIONS, "forceinline": forceinline, "no_cpython_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    if not _SETTINGS.DISABLE_JIT:
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda types, named: resolve(tuple(map(_widen, types)), named)
    return dispatcher


def _widen(argument: Any) -> Any:
    return numba.int64 if isinstance(argument, numba.types.Integer) else numba.types.unliteral(argument)


@cache
def _cache_folder(package: Path) -> Path | None:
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
