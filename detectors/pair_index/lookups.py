"""What the pair index can say to a search. What it says of payments is exact, as of the search's arrival."""

import numpy as np

from detectors.filtering.exact import key_of
from detectors.filtering.query import Query
from detectors.pair_index.layout import PairArrays
from graphstore.layout import END, IN, OUT
from graphstore.runtime.hash_table import first_match, mix, next_match
from graphstore.runtime.jit import inline, signed, step

CLASSES_PER_DOUBLING = 16


@inline
def amount_class(amount: float) -> int:
    """Return the logarithm of an amount, rounded down to a class and wrapped round to fit in a byte.

    A byte for each edge stays in the processor's cache, so `carry` can rule out most of a hub's row by it.
    """
    return int(np.floor(CLASSES_PER_DOUBLING * np.log2(amount))) & 0xFF if 0 < amount < np.inf else 0


@inline
def pair_code(index: PairArrays, source: int, target: int) -> int:
    return mix(mix(index.table.state[0].seed, source << 32 | target), 0)


@inline
def sketch_place(index: PairArrays, code: int) -> int:
    """Return where the sketch counts the pairs with this code. The table uses the code's lower half."""
    return (code >> 32) & (len(index.sketch) - 1)


@inline
def may_be_a_pair(index: PairArrays, code: int) -> bool:
    """Return False for most codes of accounts that make no pair. It reads just one byte of memory."""
    return bool(index.sketch[sketch_place(index, code)] != 0)


@step
def find_pair(index: PairArrays, source: int, target: int) -> int:
    """Return the number of the pair of these accounts, or 0."""
    number = first_match(index.table, pair_code(index, source, target))
    while number and (index.pairs[number].ends[OUT] != source or index.pairs[number].ends[IN] != target):
        number = next_match(index.table, number)
    return number


@step
def seen_from(query: Query, index: PairArrays, pair: int, edge: int, later_arrival: int) -> int:
    """Return the first of a pair's edges, from this one back, that the query sees and that has its key, or 0.

    `later_arrival` is that of the edge which led here. An edge that is not earlier has a reused number.
    """
    view, key = query.visible, key_of(query.rule, query.filters, query.edge)
    while edge and index.parallels[edge].pair == pair and query.edges[edge].arrival < later_arrival:
        payment = query.edges[edge]
        is_seen = payment.arrival < view.arrival and view.earliest_us <= payment.time_us <= view.latest_us
        if is_seen and not payment.removed and key_of(query.rule, query.filters, edge) == key:
            return edge
        edge, later_arrival = signed(index.parallels[edge].earlier), payment.arrival
    return 0


@inline
def latest_seen(query: Query, index: PairArrays, pair: int) -> int:
    """Return the pair's last payment that the query sees, or 0. `seen_before` leads to the others."""
    return seen_from(query, index, pair, index.pairs[pair].latest, END)


@inline
def seen_before(query: Query, index: PairArrays, edge: int) -> int:
    parallel = index.parallels[edge]
    return seen_from(query, index, parallel.pair, parallel.earlier, query.edges[edge].arrival)


@inline
def has_seen_payment(query: Query, index: PairArrays, pair: int) -> bool:
    """Return whether `latest_seen` finds one. It begins where it need skip no later arrivals."""
    early = seen_from(query, index, pair, index.pairs[pair].first_of_batch, END)
    return bool(early or latest_seen(query, index, pair))
