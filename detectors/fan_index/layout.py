"""The arrays of the fan index, as kernels see them."""

from typing import NamedTuple

import numpy as np

from graphstore.runtime.hash_table import Table
from graphstore.runtime.memory import Array, record_type

EARLIER, LATER = 0, 1
"""The two sides of a node. `1 - side` is the opposite one."""

NODE = record_type(
    key=np.int64,  # its values under `same`, or 0. A tree is ordered by this, then time, then arrival
    time_us=np.int64,
    arrival=np.int64,
    priority=np.uint32,  # no child's is higher
    tree=np.uint32,
    edge=np.uint32,
    neighbour=np.uint32,  # the account at the payment's other end
    parent=np.uint32,  # or, while it is free, the next free node
    children=(np.uint32, 2),
    repeats=(np.uint32, 2),  # the nearest earlier and later node with the same tree, key and neighbour
    payments=np.uint32,  # the nodes of its subtree
    last_repeats=np.uint32,  # those of them that have no later repeat
)
"""A payment in one track. Nodes are numbered from 1, and their numbers are reused.

Nothing is done when an edge expires. Its node is then older than any search asks for, and is taken out of its
tree when the edge's number is reused.
"""

POOL = record_type(highest=np.int64, free=np.int64)

TREE = record_type(root=np.uint32, is_built=np.bool_)

TOTAL = record_type(value=np.float64, present=np.uint32, negatives=np.uint32)
"""A fold, how many values went into it, and how many of those were below zero."""

LISTING = record_type(arrival=np.int64, from_us=np.int64)
"""The search that last listed a node, and the time from which all up to that node had then been listed."""


class FanArrays(NamedTuple):
    tracks: Array  # TRACK[]
    trees: Array  # TREE[]. A tree's number is `account * tracks + track`
    nodes: Array  # NODE[]
    pool: Array  # POOL[1]
    node_of: Array  # uint32[edges, tracks]: 0 for a payment that is in no tree
    totals: Array  # TOTAL[nodes, folds]: of each node's subtree
    pair_table: Table  # numbers the combinations of a tree, a key and a neighbour
    last_of_pair: Array  # uint32[]: the latest node of each
    listings: Array  # LISTING[nodes], used only under `every_member`
    pending: Array  # int64[]: the edges of the latest batch, in arrival order
    indexed: Array  # int64[1]: how many of those are in the trees
