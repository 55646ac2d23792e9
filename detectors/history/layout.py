"""The arrays of the history, as kernels see them."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from graphstore.runtime.columns import Texts
from graphstore.runtime.hash_table import Table
from graphstore.runtime.heap import Heap
from graphstore.runtime.memory import Array, record_type

MOST_LEVELS = 16
"""A tree gets a level only when its root is full, which for this many takes more members than can exist."""

OLD_MEMBERS = 8
"""How many members from before the graph's horizon a key keeps, in a series that keeps the latest."""


class Measure(IntEnum):
    """What a branch can keep of a column, for each of its subtrees."""

    SUM = 0
    SQUARES = 1
    MIN = 2
    MAX = 3


SERIES = record_type(
    number=np.int64,  # also its row of `Filings.keys`
    reach_us=np.int64,
    keeps_latest=np.bool_,
    holds_text=np.bool_,  # its one column then has the addresses of texts on the heap
    has_identity=np.bool_,  # whether a member's last word tells it from others of the same time
    widths=(np.int64, 2),  # the words in a row of a leaf, and in one of a branch
    columns=(np.int64, 2),  # its range of `History.columns`,
    summaries=(np.int64, 2),  # of `Forest.summaries`,
    entries=(np.int64, 2),  # and of `History.entries`
    counts_distinct=np.bool_,  # whether one of those does
    newcomer=np.int64,  # a leaf of one row, in which a new member is put together
)

SUMMARY = record_type(measure=np.int64, word=np.int64, place=np.int64)
"""A measure of the column at this `word` of a member. A branch's row has it from this `place` on."""

HISTORY_ENTRY = record_type(
    number=np.int64,  # its row of the values
    key=np.int64,  # the row of `Filings.keys` that it reads by
    window_us=np.int64,
    fold=np.int64,
    tallied_as=np.int64,  # the number of the series' first entry with the same fold, column and window
    word=np.int64,  # where a member has its column, or 0
    summaries=(np.int64, len(Measure)),  # for each measure that the fold needs, its row of `Forest.summaries`
)

KEY = record_type(check=np.uint32, series=np.uint32, root=np.int64)
"""A key that has members. One that is free has no root."""

SPAN = record_type(check=np.uint32, earliest_us=np.int64, latest_us=np.int64, different=np.int64)
"""The span of time of one key whose members are tallied for one entry, and how many values they have."""

TALLY = record_type(check=np.uint32, members=np.uint32)
"""How many members of a span have one value."""

SEEN = record_type(reading=np.int64, value=np.int64)
"""A slot of the table in which the different values of a few members are counted."""

SEEN_SLOTS = 1024

STEP = record_type(node=np.int64, row=np.int64)
"""One level of a path from a root to a place between two members. Level 0 is the leaf."""

PIECE = record_type(node=np.int64, start=np.int64, stop=np.int64)
"""Some rows of a node."""

STATE = record_type(
    lateness_us=np.int64,
    spare_cells=np.int64,  # no single change to a tree takes more of the heap
    members=np.int64,
    swept=np.int64,  # the key that was last looked at for expiry
    readings=np.int64,  # how often `History.seen` has been used
)


class Forest(NamedTuple):
    """The trees of all keys. `nodes.py` describes their memory."""

    heap: Heap
    words: Array  # int64[]: the heap's memory as integers,
    numbers: Array  # float64[]: and as floats
    summaries: Array  # SUMMARY[]


class Map(NamedTuple):
    """Records by a 64-bit code. The table has its low half, and the record's `check` its high half."""

    table: Table
    records: Array


class Tallies(NamedTuple):
    spans: Map  # of SPAN
    values: Map  # of TALLY


class History(NamedTuple):
    forest: Forest
    keys: Map  # of KEY
    tallies: Tallies
    series: Array  # SERIES[]
    columns: Array  # int64[]: for each column of each series, its row of `Filings.values`
    entries: Array  # HISTORY_ENTRY[], by series, and there by key and window
    state: Array  # STATE[1]
    paths: Array  # STEP[2, MOST_LEVELS]; these three are scratch
    pieces: Array  # PIECE[2 MOST_LEVELS]
    seen: Array  # SEEN[SEEN_SLOTS]


class Filings(NamedTuple):
    """What the history needs to know of n transactions."""

    times_us: Array  # int64[n]
    identities: Array  # int64[n]: a hash by which a retraction finds its member
    keys: Array  # int64[rows, n]: odd hashes, or 0 for none. First a row for each series to file under
    values: Array  # float64[rows, n]: NaN is missing. Text is given by its number in `texts`
    texts: Texts
