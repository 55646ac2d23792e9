"""Fetching into the processor's cache what storing and expiring are about to read. It changes nothing.

To find an account takes a chain of reads that each wait for memory: a bucket, a slot, the account, its id and
its row. So each link of that chain is asked for some transactions ahead, while other work goes on.
"""

from graphstore.layout import IN, OUT, GraphArrays
from graphstore.runtime.hash_table import first_in_bucket, first_match, prefetch_bucket
from graphstore.runtime.intrinsics import prefetch
from graphstore.runtime.jit import inline
from graphstore.runtime.memory import Array

LEAD = 4
"""Each link of a chain is fetched this many transactions before the next."""


@inline
def prefetch_for_insert(graph: GraphArrays, codes: Array, i: int) -> None:
    """Fetch for the transactions that follow number `i` of a batch. `codes` is its CODES[]."""
    accounts, edges = graph.account_table, graph.edge_table
    if i + 3 * LEAD >= len(codes):
        return
    far, middle, near = codes[i + 3 * LEAD], codes[i + 2 * LEAD], codes[i + LEAD]
    prefetch_bucket(edges, far.content)
    prefetch(edges.slots, first_in_bucket(edges, middle.content))
    for side in (OUT, IN):
        prefetch_bucket(accounts, far.ends[side])
        likely = first_in_bucket(accounts, middle.ends[side])
        prefetch(accounts.slots, likely)
        prefetch(graph.accounts, likely)
        account = graph.accounts[first_match(accounts, near.ends[side])]
        prefetch(graph.heap.cells, account.name)
        prefetch(graph.heap.cells, account.rows[side].stop)


@inline
def prefetch_for_expiry(graph: GraphArrays, near: int, far: int) -> None:
    """Fetch for two edges that will soon expire. `far` comes LEAD places after `near` in the queue."""
    edge = graph.edges[far]
    prefetch(graph.edges, edge.next_to_expire)
    prefetch(graph.accounts, edge.source)
    prefetch(graph.accounts, edge.target)
    prefetch(graph.heap.cells, edge.text)
    prefetch(graph.edge_table.slots, far)
    edge = graph.edges[near]
    prefetch(graph.heap.cells, graph.accounts[edge.source].rows[OUT].start)
    prefetch(graph.heap.cells, graph.accounts[edge.target].rows[IN].start)
    prefetch_bucket(graph.edge_table, graph.edge_table.slots[near].code)
