"""The kernels that search for shapes, each with the working memory that it needs."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from detectors.pathenum.scratch import new_scratch
from detectors.pathenum.strategy import Strategy
from detectors.shapes.branches import new_branches
from detectors.shapes.chain_walk import new_chain_walk
from detectors.shapes.chains import search_chains
from detectors.shapes.cycles import search_cycles
from detectors.shapes.fan_windows import new_fan_scratch
from detectors.shapes.fans import search_fans
from detectors.shapes.interface import ShapeKernel
from detectors.shapes.scatter_gather import search_scatter_gather
from graphstore.layout import GraphArrays
from graphstore.runtime.memory import Array


class Search(NamedTuple):
    kernel: ShapeKernel
    new_scratch: Callable[[GraphArrays, Array, Strategy], Any]
    """Allocates a thread's memory for any search of these rules, on a graph of this size."""
    uses: Literal["fan index", "pair index"] | None = None
    """With an index, the kernel's memory is its arrays and the scratch. One thread searches the fan index."""


SEARCHES = {
    "cycles": Search(
        search_cycles, lambda graph, *rest: new_scratch(len(graph.accounts), len(graph.edges), *rest)
    ),
    "chains": Search(
        search_chains, lambda graph, rules, _strategy: new_chain_walk(graph, rules), "pair index"
    ),
    "fans": Search(search_fans, lambda graph, *_rest: new_fan_scratch(graph), "fan index"),
    "scatter_gather": Search(search_scatter_gather, lambda graph, *_rest: new_branches(graph), "pair index"),
}
"""Each `Shape` names one of these."""
