"""Where the searches run: in this process, or on Ray's workers. Ray is imported only if it is asked for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from graphstore.runtime.jit import available_cores
from pipeline.common.errors import ConfigError, Fault, Place, RunError
from pipeline.common.terminal import counted
from pipeline.decoding.accounts import Accounts
from pipeline.decoding.batches import Extent
from pipeline.engine.base import Engine
from pipeline.engine.local import LocalEngine
from pipeline.engine.workers import cluster
from pipeline.engine.workers.splits import SplitName, chosen_split
from pipeline.settings.config import Config


@dataclass(frozen=True)
class Placement:
    """The command line's options. `threads` are those of each worker, if there are workers."""

    threads: int | None = None
    workers: int | None = None
    ray_address: str | None = None
    split: SplitName = "auto"

    @property
    def on_ray(self) -> bool:
        return self.workers is not None or self.ray_address is not None

    def check(self, config: Config) -> None:
        """Raises ConfigError if the options cannot be followed."""
        if self.on_ray:
            cluster.require_ray("--workers" if self.workers else "--ray-address")
        elif self.split != "auto":
            raise ConfigError(Fault(Place("--split"), "needs --workers or --ray-address"))
        if self.split == "shards" and not config.shard_key:
            cause = "shards need a field of the transactions that every rule has under `same`"
            raise ConfigError(Fault(Place("--split"), cause))

    def check_for_service(self, config: Config) -> None:
        """Raises ConfigError if the options cannot be followed by `ringwatch run`."""
        if self.on_ray and config.settings.api:
            cause = (
                "api: questions are answered from a window in the service's own process, and with workers "
                "the window is in theirs; use --threads in place of workers, or remove this section"
            )
            raise ConfigError(Fault(config.document.place(("api",)), cause))
        self.check(config)


class NewEngine(Protocol):
    def __call__(self, config: Config, accounts: Accounts, extent: Extent | None = None) -> Engine:
        """An engine with an empty window. Only the latest one may be used."""


@contextmanager
def engines(
    placement: Placement,
    memory_limit: int | None,
    warn: Callable[[str], None],
    keep_waiting: Callable[[], None] = lambda: None,
) -> Iterator[NewEngine]:
    """Start or join Ray, if it is asked for. Raises RunError if that fails."""
    if not placement.on_ray:
        yield lambda config, accounts, extent=None: LocalEngine(config, placement.threads, accounts)
        return
    with _ray_for(placement, warn) as (workers, threads):
        from pipeline.engine.workers.engine import RayEngine
        from pipeline.engine.workers.pool import WorkerPool

        pool = WorkerPool(workers, threads, memory_limit, warn, keep_waiting)
        yield lambda config, accounts, extent=None: RayEngine(
            config, accounts, pool, chosen_split(placement.split, workers, config, extent)
        )


@contextmanager
def _ray_for(placement: Placement, warn: Callable[[str], None]) -> Iterator[tuple[int, int]]:
    """Start or join Ray for the length of a block, and yield the number of workers and of their threads."""
    threads, workers, address = placement.threads, placement.workers or 0, placement.ray_address
    if address is None:
        threads = threads or max(1, available_cores() // workers)
        with cluster.local_ray(workers * threads):
            yield workers, threads
        return
    with cluster.joined_ray(address):
        cores = cluster.cores_of_nodes()
        if not (workers or cores):
            raise RunError(f"the cluster at {address} has no cores yet; say how many --workers to wait for")
        workers, threads = workers or len(cores), threads or (1 if workers else min(cores))
        if (room := sum(node // threads for node in cores)) < workers:
            each = counted(threads, "thread")
            warn(f"the cluster has room for {room} of {workers} workers of {each}; waiting for it to grow")
        yield workers, threads
