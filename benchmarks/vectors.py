"""Checks in the generated code that the join's inner loops work on vectors, whatever this processor has."""

import re
from typing import Any

import numba

from benchmarks.measure import Bench
from detectors.path_queries.kernel import do_stage
from detectors.path_queries.search import unfiltered_search
from graphstore import Graph
from graphstore.runtime.compiler import KernelCompiler

OPERATIONS = {
    "the union of clashes": r"= or <\d+ x i64>",
    "counting clashes": r"@llvm\.ctpop\.v\d+i64",
    "writing rows": r"store <8 x i32>",
}


def run(bench: Bench) -> None:
    unfiltered_search(Graph.from_edges([0], [1]).store)
    cached: Any = do_stage
    fresh = numba.jit(pipeline_class=KernelCompiler, **cached.targetoptions)(
        cached.py_func
    )  # Code from the cache cannot be inspected.
    fresh.compile(cached.signatures[0])
    code = fresh.inspect_llvm(cached.signatures[0])
    for name, pattern in OPERATIONS.items():
        found = re.findall(pattern, code)
        bench.row(f"vectorised: {name}", f"`{found[0].strip('= ')}`" if found else "no", bool(found))
