"""Every use of Ray's private parts, which is why its version is pinned. Ray has no settings for these."""

import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

API_SERVER = "ray._private.node:Node", "start_api_server"
"""Even with the dashboard and usage statistics off, it asks three clouds' metadata addresses where it is."""
SIGTERM_HANDLER = "ray._private.utils", "set_sigterm_handler"
"""It would take SIGTERM away from the service."""
PRINTING = "ray._private.worker", "print_to_stdstream"
"""It would print Ray's messages among the alerts."""


@contextmanager
def disabled(owner_name: str, function_name: str) -> Iterator[None]:
    """Replace a function of Ray with one that does nothing, until the block ends. Raises if it is gone."""
    original = getattr(owner := pkgutil.resolve_name(owner_name), function_name)
    setattr(owner, function_name, lambda *_arguments, **_keywords: None)
    try:
        yield
    finally:
        setattr(owner, function_name, original)


def dead_local_processes() -> list[str]:
    """Name the processes that have died in the Ray that this process started, if it started one."""
    node: Any = pkgutil.resolve_name("ray._private.worker:_global_node")
    return list(dict(node.dead_processes())) if node else []
