"""The mutable, windowed multigraph. It knows nothing of rules, files or Kafka."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from graphstore.graph import Graph

__all__ = ["Graph"]


def __getattr__(name: str) -> Any:
    """Imports on first use, so that the parts of this package that need no compiler load none."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from graphstore import graph

    return getattr(graph, name)
