"""The arrays of the pair index, as kernels see them."""

from typing import NamedTuple

import numpy as np

from graphstore.runtime.hash_table import Table
from graphstore.runtime.memory import Array, record_type

PAIR = record_type(
    ends=(np.uint32, 2),  # the source (OUT) and the target (IN)
    latest=np.uint32,  # its edge that arrived last
    first_of_batch=np.uint32,  # its first edge of the last batch that had one. That may since be reused
    next=(np.uint32, 2),  # its neighbours in the list of its source (OUT), and in that of its target (IN)
    previous=(np.uint32, 2),
)
"""Two accounts of which the first has paid the second. Pairs are numbered from 1.

Nothing is done when an edge expires. A pair is dropped when the number of its latest edge is reused, so until
then it may have no payment that a search can see.
"""

PARALLEL = record_type(pair=np.uint32, earlier=np.uint32)
"""For an edge: its pair or 0, and the pair's edge that arrived before it. That number may since be reused."""


class PairArrays(NamedTuple):
    table: Table  # numbers the pairs
    pairs: Array  # PAIR[]
    parallels: Array  # PARALLEL[edges]
    first_pairs: Array  # uint32[accounts, 2]: the head of each account's list, for OUT and IN
    amount_classes: Array  # uint8[edges]: see `amount_class`
    sketch: Array  # uint8[]: for each value of a short hash, how many pairs have it. It stays at 255
