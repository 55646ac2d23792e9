"""Which methods the searches use. Every strategy finds the same matches."""

from enum import IntEnum
from typing import NamedTuple

MAX_CHUNK = 1024


class Method(IntEnum):
    AUTO = 0
    FORWARD = 1  # depth first from the start
    BACKWARD = 2  # depth first from the goal
    JOIN = 3


class Strategy(NamedTuple):
    method: Method = Method.AUTO
    cut: int = 0
    """Under JOIN, the edges in the left half, where a path is long enough. 0 leaves it to the optimizer."""
    chunk: int = MAX_CHUNK
    """The most right halves that a join holds at once. It is all the memory that a join needs."""
    threshold: float = 300_000
    """The quick estimate above which planning pays. `python -m benchmarks threshold` fits it."""
    limits: bool = True
    """Whether time order and `carry` prune the distance searches of the rules that have them."""
    lookup_ratio: int = 32
    """The last two hops are taken by lookup unless one ball has this many times the other's edges to scan."""
    hub_edges: int = 4096
    """From this many edges in the cheaper frontier, the distance searches look for a hub to go round."""
    detour_ratio: float = 0.5
    """The way round a hub may take this many steps for each edge of the row that it spares."""
    glance_cells: int = 512
    """How many payments of a row the search for fans reads, before it turns to its index."""
    screen_ratio: int = 48
    """Scatter-gather screens its far ends, if that reads at most so many payments for each of them."""
    survey_steps: int = 256
    """After so many steps, a search for chains surveys the ways ahead, in order to prune by them."""


AUTO = Strategy()

NAMED = {"auto": AUTO, "dfs": Strategy(Method.FORWARD), "join": Strategy(Method.JOIN)}
