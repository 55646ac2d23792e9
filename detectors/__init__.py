"""PathEnum over the store, and the rules that its cycles must pass. It does no I/O."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from detectors.path_queries.library import count_paths, path_blocks, paths

__all__ = ["count_paths", "path_blocks", "paths"]


def __getattr__(name: str) -> Any:
    """Imports on first use, so that the parts of this package that need no compiler load none."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from detectors.path_queries import library

    return getattr(library, name)
