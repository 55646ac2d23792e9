"""A compiler pass that takes every array index of a kernel as unsigned.

Python reads a negative index from the end of an array, so numba tests each signed index before it uses it.
No kernel computes a negative index, and in their inner loops those tests are a good part of the work.
"""

from typing import Any, cast

from numba.core import ir, types
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NoPythonSupportedFeatureValidation


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types(list(map(_unsigned, cast(Any, index))))
    return types.uintp if isinstance(index, types.Integer) else index


@register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignedIndexes(FunctionPass):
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


class KernelCompiler(Compiler):
    """numba's usual compiler, with the pass."""

    def define_pipelines(self) -> list[Any]:
        passes: Any = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_UnsignedIndexes, NoPythonSupportedFeatureValidation)
        passes.finalize()
        return [passes]
