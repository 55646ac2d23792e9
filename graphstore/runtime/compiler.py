"""Where the compiling of kernels departs from numba's defaults, for faster code and a shorter first start."""

from types import SimpleNamespace
from typing import Any, cast

from llvmlite.binding import Linkage, parse_assembly
from numba.core import ir, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NoPythonSupportedFeatureValidation


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types(list(map(_unsigned, cast(Any, index))))
    return types.uintp if isinstance(index, types.Integer) else index


@register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignedIndexes(FunctionPass):
    """A pass that takes every array index as unsigned.

    Python reads a negative index from the end of an array, so numba tests each signed index before using it.
    No kernel computes a negative index, and in inner loops those tests are a good part of the work.
    """

    _name = "ringwatch_unsigned_indexes"

    def __init__(self) -> None:
        super().__init__()  # type: ignore[no-untyped-call]

    def run_pass(self, state: Any) -> bool:
        for access, signature in list(state.calltypes.items()):
            is_indexing = isinstance(access, ir.SetItem) or getattr(access, "op", None) == "getitem"
            if is_indexing and isinstance(signature.args[0], types.Array):
                array, index, *value = signature.args
                del state.calltypes[access]
                state.calltypes[access] = signature.replace(args=(array, _unsigned(index), *value))
        return True


class _PartLibrary(JITCodeLibrary):
    """The code of a function that only ever runs linked into a kernel.

    numba would optimise it and generate machine code for it, then do both again in each caller up the chain.
    """

    codegen: Any = SimpleNamespace(set_env=lambda _name, _environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelLibrary(JITCodeLibrary):
    """The code of a kernel, in which the functions that it calls are private.

    numba passes every field of every array in a tuple as an argument of its own, which comes to hundreds for
    a step of a search. Only from a private function may LLVM remove the arguments that it does not use.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()  # type: ignore[no-untyped-call]

    def _get_module_for_linking(self) -> Any:
        """Return only the names that the kernel defines.

        numba would cache all of its LLVM code for callers to link, and parse that again at every start.
        """
        names = [each.name for each in self._final_module.functions if not each.is_declaration]
        return parse_assembly("".join(f'define void @"{name}"() {{ unreachable }}\n' for name in names))


class KernelCompiler(Compiler):
    """Compiles a function that Python calls."""

    _library_class: Any = _KernelLibrary

    def __init__(self, typing: Any, target: Any, _library: None, *rest: Any) -> None:
        library = self._library_class(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)  # type: ignore[no-untyped-call]

    def define_pipelines(self) -> list[Any]:
        passes: Any = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_UnsignedIndexes, NoPythonSupportedFeatureValidation)
        passes.finalize()
        return [passes]


class PartCompiler(KernelCompiler):
    """Compiles a function that only kernels call."""

    _library_class = _PartLibrary
