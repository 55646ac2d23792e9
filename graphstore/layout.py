"""The arrays of the graph, as kernels see them."""

from typing import NamedTuple

import numpy as np

from graphstore.directions import IN as IN
from graphstore.directions import OUT as OUT
from graphstore.runtime.hash_table import Table
from graphstore.runtime.heap import Heap
from graphstore.runtime.memory import Array, record_type

BEGINNING, END = -(2**62), 2**62
"""Before and after every time and every arrival number, with room to add or subtract a duration."""

ROW = record_type(start=np.uint32, stop=np.uint32, block=np.uint32, capacity=np.uint32)
"""An account's edges in one direction: heap cells `start` to `stop`, somewhere within a block."""

ACCOUNT = record_type(
    rows=(ROW, 2),  # OUT and IN
    name=np.uint32,  # heap address of its id
    name_size=np.uint32,
    uses=np.uint32,  # ends of edges that refer to it; at 0 its number is reused
    is_unsorted=(np.uint8, 2),  # for each row; only while a batch is being stored
)

EDGE = record_type(
    time_us=np.int64,
    amount=np.float64,
    arrival=np.int64,  # how many transactions were stored before it
    source=np.uint32,
    target=np.uint32,
    next_to_expire=np.uint32,
    text=np.uint32,  # heap address of the transaction's id, which its fields follow
    fields_size=np.uint32,
    id_size=np.uint16,
    removed=np.bool_,
)

WINDOW = record_type(
    retention_us=np.int64,
    floor_us=np.int64,  # the horizon when the retention was last changed; it never moves back
    stream_time_us=np.int64,  # the latest time stored so far
    arrivals=np.int64,
    oldest=np.uint32,  # the two ends of the queue in which edges wait to expire
    newest=np.uint32,
    removed=np.int64,  # edges in that queue that are no longer in the graph
)

ARRIVAL = record_type(
    edge=np.int64,  # 0 for a redelivery, which is not stored
    stream_time_us=np.int64,  # once this transaction had arrived
    earliest_later_us=np.int64,  # the earliest time among the later arrivals of its batch
)
"""What became of one transaction of a batch: enough to see the graph as it was when that one arrived."""

UNSORTED = record_type(account=np.int64, direction=np.int64, length=np.int64)
"""A row whose entries are in order only up to this length."""

CODES = record_type(ends=(np.int64, 2), content=np.int64)
"""The hash codes of one transaction: of its source (OUT) and target (IN), and of all that identifies it."""


class LateEntries(NamedTuple):
    """The working memory for a batch of n transactions, of which some may belong far back in their rows."""

    rows: Array  # UNSORTED[2 n]
    used: Array  # int64[1]: how many of those are in use
    entries: Array  # ENTRY[n]


class GraphArrays(NamedTuple):
    """The whole store. Accounts and edges are numbered from 1, and their numbers are reused."""

    accounts: Array  # ACCOUNT[]
    edges: Array  # EDGE[]
    heap: Heap
    account_table: Table
    edge_table: Table
    window: Array  # WINDOW[1]
