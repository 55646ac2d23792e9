"""The working memory of one search thread.

It is sized for the worst query that the graph allows, but the system provides only the pages that
a query touches, and a query cleans only what it has used.
"""

from typing import NamedTuple

import numpy as np

from detectors.rules import MAX_HOPS
from graphstore.heap import ENTRY
from graphstore.memory import Array, record_type, untouched

START, GOAL = 1, 2
"""The node numbers of a query's two ends. A node is an account that the query has met; 0 is none."""

FAR = 100
"""A distance that is not known, and longer than any path."""

NODE = record_type(
    account=np.uint32,
    last_link=np.uint32,  # head of the chain of links that end here
    first_arc=np.uint32,  # its row of the index: arcs `first_arc` to `arc_stop`
    arc_stop=np.uint32,
    entry_stop=np.uint32,  # while its row is built: first how many edges it has, then where the next goes
    depth=(np.int8, 2),  # its distance within the ball round the start (OUT) and round the goal (IN)
    to_goal=np.int8,
    on_path=np.bool_,
)

MEMBER = record_type(node=np.uint32, start=np.uint32, stop=np.uint32)
"""A node of a ball, and the heap cells to scan when the ball grows past it."""

BALL = record_type(
    radius=np.int64,
    frontier=np.int64,  # members from here to `size` are at distance `radius`
    size=np.int64,
    measured=np.bool_,  # whether the frontier's cells have been looked up
    cost=np.int64,  # edges that leave the frontier; until it is measured, a guess
)

LINK = record_type(tail=np.uint32, cell=np.uint32, previous=np.uint32)
"""An edge that a ball has crossed, filed under the node where it ends."""

USED = record_type(nodes=np.int64, links=np.int64)

ARC = record_type(head=np.uint32, to_goal=np.uint32, start=np.uint32, stop=np.uint32)
"""One distinct neighbour in a row of the index, with its parallel edges: entries `start` to `stop`."""

FRAME = record_type(
    node=np.int64,
    next_arc=np.int64,  # the arc before this one is the one that the path follows
    time_us=np.int64,  # under a time order: the earliest time at which the path can have got here,
    wrapped=np.bool_,  # and whether times have had to fall on the way
)

HOP = record_type(start=np.int64, stop=np.int64, chosen=np.int64)
"""The entries from which one transaction of a cycle can be taken."""


class Balls(NamedTuple):
    """What the two distance searches have seen."""

    node_of: Array  # uint32[accounts]: all 0 between queries
    state: Array  # BALL[2]: OUT round the start, IN round the goal
    members: Array  # MEMBER[2, nodes]
    links: Array  # LINK[]; link 0 is none
    used: Array  # USED[1]: the highest node and link numbers


class Index(NamedTuple):
    """For each node, the neighbours through which the goal is in reach, nearest to it first."""

    nodes: Array  # NODE[]
    queue: Array  # uint32[nodes]: the nodes that reach the goal, nearest first
    arcs: Array  # ARC[]
    entries: Array  # ENTRY[], in time order within each arc; entry 0 is the new transaction


class Scratch(NamedTuple):
    balls: Balls
    index: Index  # type: ignore[assignment]
    path: Array  # FRAME[MAX_HOPS]
    hops: Array  # HOP[MAX_HOPS]: the current cycle, in reading order
    ways: Array  # int64[], beside `index.entries`: counts of the ways to finish a cycle


def new_scratch(accounts: int, edges: int) -> Scratch:
    """Memory for any query on a graph whose account and edge numbers are below these."""
    nodes = accounts + GOAL
    return Scratch(
        balls=Balls(
            node_of=untouched(accounts, np.uint32),
            state=untouched(2, BALL),
            members=untouched(2 * nodes, MEMBER).reshape(2, nodes),
            links=untouched(edges, LINK),
            used=untouched(1, USED),
        ),
        index=Index(
            nodes=untouched(nodes, NODE),
            queue=untouched(nodes, np.uint32),
            arcs=untouched(edges, ARC),
            entries=untouched(edges, ENTRY),
        ),
        path=untouched(MAX_HOPS, FRAME),
        hops=untouched(MAX_HOPS, HOP),
        ways=untouched(edges, np.int64),
    )
