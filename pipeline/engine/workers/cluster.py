"""Starting a private Ray on loopback, or joining a cluster of which this machine is a node."""

import logging
import os
import secrets
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from typing import Any

import psutil

from pipeline.common.errors import ConfigError, Fault, Place, RunError, quote
from pipeline.common.exits import if_interrupted
from pipeline.engine.workers import ray_internals
from pipeline.engine.workers.janitor import janitor

_OBJECT_STORE_BYTES = 512 << 20
_LONGEST_TEMPORARY_PATH = 20
"""Ray keeps sockets some 85 characters below it, and a socket's path may have 107."""
_CONNECT_S = 5
_NO_STACK_DUMP = {"RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1"}
"""Ray would print one at every SIGTERM. It reads this when it is first imported."""


def require_ray(option: str) -> None:
    if not find_spec("ray"):
        raise ConfigError(Fault(Place(option), 'needs Ray; in the checkout, run: pip install ".[ray]"'))


@contextmanager
def private_ray() -> Iterator[str]:
    """While this lasts, a Ray that is started listens on loopback, wants a token, and calls nobody.

    Gives a folder for its files. Enter it before `ray` is first imported.
    """
    os.environ |= _NO_STACK_DUMP | {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Despite its name, it keeps Ray on loopback on Linux too.
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_AUTH_MODE": "token",  # Otherwise any user of the machine could run code as this one.
    }
    os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex())
    parent = tempfile.gettempdir() if len(tempfile.gettempdir()) <= _LONGEST_TEMPORARY_PATH else "/tmp"
    with (
        tempfile.TemporaryDirectory(prefix="ringwatch-", dir=parent, ignore_cleanup_errors=True) as folder,
        ray_internals.disabled(*ray_internals.API_SERVER),
    ):
        yield folder


@contextmanager
def local_ray(cores: int) -> Iterator[None]:
    """Start a Ray on this machine. Its processes end with the block, or with the thread that entered it."""
    options = {"num_cpus": cores, "num_gpus": 0, "object_store_memory": _OBJECT_STORE_BYTES}
    with (
        private_ray() as folder,
        janitor(folder),
        if_interrupted(partial(_end_at_once, folder)),
        _connected("local", include_dashboard=False, _temp_dir=folder, **options),
    ):
        yield


@contextmanager
def joined_ray(address: str) -> Iterator[None]:
    """Join a cluster for the length of a block.

    `address` is the head's host:port, or `auto` for the cluster that this machine is in.
    """
    if address != "auto":
        _check_listening(address)
    os.environ |= _NO_STACK_DUMP
    with janitor() as dismiss, if_interrupted(dismiss), _connected(address):
        yield


def check_local_ray() -> None:
    """Raises RunError if we started a Ray and part of it has died. Then no worker could ever be replaced."""
    for name in ray_internals.dead_local_processes():
        if name in ("raylet", "gcs_server"):
            raise RunError(f"the local Ray's {name} has died, so the output so far is not the whole result")


def cores_of_nodes() -> list[int]:
    """Return the number of cores of each living node that has any."""
    import ray

    cores = (int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"])
    return list(filter(None, cores))


@contextmanager
def _connected(address: str, **options: Any) -> Iterator[None]:
    import ray

    logging.getLogger("ray").setLevel(logging.CRITICAL)  # Its failures reach us as exceptions.
    with (
        ray_internals.disabled(*ray_internals.SIGTERM_HANDLER),
        ray_internals.disabled(*ray_internals.PRINTING),
        ExitStack() as stack,
    ):
        stack.callback(ray.shutdown)
        try:
            ray.init(address, configure_logging=False, log_to_driver=False, **options)
        except Exception as error:  # Ray raises every kind, the bare one included.
            what = "a local Ray cannot be started" if address == "local" else f"cannot join Ray at {address}"
            raise RunError(f"{what}: {error}") from None
        yield


def _end_at_once(folder: str) -> None:
    """Kill the processes of a local Ray, and delete its files.

    Left to themselves, its agents would linger for a minute, and its files for good.
    """
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)


def _check_listening(address: str) -> None:
    """Raise an error unless something listens at this address. Ray itself would try for minutes."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 1 << 16) or "/" in host:
        cause = (
            f"{quote(address)} is neither the head's host:port nor `auto`; run this on a node of the cluster"
        )
        raise ConfigError(Fault(Place("--ray-address"), cause))
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_S).close()
    except (OSError, UnicodeError) as error:
        raise RunError(f"no Ray answers at {address}: {error}") from None
