"""The kernels that search for shapes, each with the working memory that it needs."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from detectors.pathenum.scratch import new_scratch
from detectors.pathenum.strategy import Strategy
from detectors.shapes.branches import new_branches
from detectors.shapes.chain_walk import new_chain_walk
from detectors.shapes.chains import search_chains
from detectors.shapes.cycles import search_cycles
from detectors.shapes.fan_glance import glance_at_fans, new_glance
from detectors.shapes.fan_windows import new_fan_scratch
from detectors.shapes.fans import search_fans
from detectors.shapes.interface import ShapeKernel
from detectors.shapes.scatter_gather import search_scatter_gather
from graphstore.layout import GraphArrays
from graphstore.runtime.memory import Array


class Pass(NamedTuple):
    kernel: ShapeKernel
    new_scratch: Callable[[GraphArrays, Array, Strategy], Any]
    """Allocates a thread's memory for any search of these rules, on a graph of this size."""


class Search(NamedTuple):
    first: Pass
    """All threads share this pass over a batch."""
    uses: Literal["fan index", "pair index"] | None = None
    """With an index, a kernel's memory is its arrays and the scratch."""
    second: Pass | None = None
    """One thread then does the searches for which the first pass has left `Work.verdicts`."""
    lists_groups: bool = False


SEARCHES = {
    "cycles": Search(
        Pass(search_cycles, lambda graph, *rest: new_scratch(len(graph.accounts), len(graph.edges), *rest))
    ),
    "chains": Search(Pass(search_chains, new_chain_walk), "pair index"),
    "fans": Search(
        Pass(glance_at_fans, lambda graph, _rules, strategy: new_glance(graph, strategy.glance_cells)),
        "fan index",
        Pass(search_fans, lambda graph, *_rest: new_fan_scratch(graph)),
        lists_groups=True,
    ),
    "scatter_gather": Search(
        Pass(search_scatter_gather, lambda graph, _rules, strategy: new_branches(graph, strategy)),
        "pair index",
        lists_groups=True,
    ),
}
"""Each `Shape` names one of these."""
