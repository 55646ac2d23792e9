"""How Ringwatch compiles Python: four decorators.

Kernels allocate nothing. They are built without numba's reference counting, which would otherwise
cost two atomic operations for every array in every tuple that one kernel hands to another. A negative
index does not count from the end of an array.

This file, `kernel_cache` and `compiler` reach into numba's internals, so its version is pinned.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from graphstore.runtime.compiler import KernelCompiler, PartCompiler
from graphstore.runtime.kernel_cache import KernelCache, cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS: Any = numba.config
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


signed = cast(Callable[[Any], int], np.int64)
"""For unsigned fields. To numba, `int()` of one is still unsigned, and sums of those can end up as floats."""


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    package = sys.modules[function.__module__.partition(".")[0]]
    folder = cache_folder(Path(package.__path__[0]))
    dispatcher: Any = numba.njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
    if not _SETTINGS.DISABLE_JIT:
        dispatcher.get_call_template = _refuse_compiled_caller
        if folder:
            dispatcher._cache = KernelCache(function, folder)
    return cast(Function, dispatcher)


def _refuse_compiled_caller(*_types: Any) -> None:
    raise TypeError("only Python can call a kernel; compiled code calls a `step` or an `inline` function")


def unchecked(function: Function, *arguments: Any) -> Function:
    """Return a kernel compiled for the types of these arguments, which skips checking types when called.

    Working out the types of a search's fifty arrays takes longer than a small search does.
    """
    dispatcher: Any = function
    return function if _SETTINGS.DISABLE_JIT else dispatcher.compile(tuple(map(numba.typeof, arguments)))


def step(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, _internal(function, forceinline=False))


def inline(function: Function) -> Function:
    """Compile a function that only kernels call, into each of its callers."""
    return cast(Function, _internal(function, forceinline=True))


def expanded(function: Function) -> Function:
    """Copy a function's body into each caller. Only so can it return a tuple that holds a record."""
    return cast(Function, numba.njit(inline="always")(function))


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


def available_cores() -> int:
    """Return how many kernels can run at once in this process."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _internal(function: Callable[..., Any], *, forceinline: bool) -> Any:
    """A dispatcher that takes every integer argument as int64.

    Left alone, numba compiles a copy for each width and each constant that callers happen to pass.
    """
    options: dict[str, Any] = _OPTIONS | {"forceinline": forceinline, "no_cpython_wrapper": True}
    dispatcher: Any = numba.njit(pipeline_class=PartCompiler, **options)(function)
    if not _SETTINGS.DISABLE_JIT:
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda types, named: resolve(tuple(map(_widen, types)), named)
    return dispatcher


def _widen(argument: Any) -> Any:
    return numba.int64 if isinstance(argument, numba.types.Integer) else numba.types.unliteral(argument)
