"""Configuration, records in, alerts out, metrics and the command line."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.library import ConfigError, Detector, Results

__all__ = ["ConfigError", "Detector", "Results"]


def __getattr__(name: str) -> Any:
    """Imports on first use, so that the parts of this package that need no compiler load none."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pipeline import library

    return getattr(library, name)
