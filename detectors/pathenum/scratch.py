"""The working memory of a search.

It is sized for the worst query that the graph allows, but the system provides only the pages that
a query touches, and a query cleans only what it has used. Arrays whose first dimension is 2 have
one part for going from the start to the goal (OUT), and one for going back (IN).
"""

from typing import NamedTuple

import numpy as np

from detectors.filtering.limits import LIMITS
from detectors.pathenum.strategy import MAX_CHUNK, Strategy
from detectors.rules.rule import MAX_HOPS
from graphstore.layout import GraphArrays
from graphstore.runtime.bit_set import new_bit_set
from graphstore.runtime.heap import ENTRY
from graphstore.runtime.memory import Array, lazy_zeros, record_type

START, GOAL = 1, 2
"""The node numbers of a query's two ends. A node is an account that the query has met; 0 is none."""

FAR = 100
"""A distance that is not known, and longer than any path."""

LEVELS = MAX_HOPS + 1
LANES = 8
ROW_LANES = -(-LEVELS // LANES) * LANES

RANGE = record_type(start=np.uint32, stop=np.uint32)

NODE = record_type(
    account=np.uint32,
    last_link=np.uint32,  # head of the chain of links that end here
    rows=(RANGE, 2),  # its arcs
    filled=np.uint32,  # while a row is built: first how many edges it has, then where the next goes
    depth=(np.int8, 2),  # its distance within the ball round the start (OUT) and round the goal (IN)
    to_end=(np.int8, 2),  # its distance in the index. Until that is reversed, IN is a lower bound
    joined=(np.int8, 2),  # under limits: the radius at which it last joined each ball's frontier
)

MEMBER = record_type(node=np.uint32, start=np.uint32, stop=np.uint32, edges=np.uint32)
"""A node of a ball, the heap cells to scan when the ball grows past it, and how many of those are in view."""

BALL = record_type(
    radius=np.int64,
    frontier=np.int64,  # members from here to `size` are at distance `radius`
    size=np.int64,
    measured=np.bool_,  # whether the frontier's cells have been looked up
    cost=np.int64,  # edges that leave the frontier; until it is measured, a guess
    counted_by_key=np.bool_,  # under `same`: whether the cost counts only the edges of the query's own key
)

LINK = record_type(tail=np.uint32, cell=np.uint32, edge=np.uint32, previous=np.uint32)
"""An edge that a ball has crossed, filed under the node where it ends."""

DISTANCE_SEARCH = record_type(
    nodes=np.int64,  # the highest node and link numbers
    links=np.int64,
    limited=np.bool_,  # whether the balls keep to limits of time and amount
    met=np.bool_,  # whether a link leads from one ball into the other
    hub=np.int64,  # the node whose rows are not scanned, or 0
)

ARC = record_type(head=np.uint32, to_end=np.uint32, start=np.uint32, stop=np.uint32)
"""One distinct neighbour in a row of the index, with its parallel edges: entries `start` to `stop`."""

KEPT = record_type(tail=np.uint32, head=np.uint32, cell=np.uint32)

INDEX_STATE = record_type(
    max_length=np.int64,
    nodes=(np.int64, 2),  # the lengths of the queues. IN is 0 until the index is reversed
    edges=np.int64,
    histogram_ready=np.bool_,  # whether the optimizer's census, and its counts of walks, are of this index
    counted=np.bool_,
    deadlines_ready=np.bool_,  # whether the deadlines are for this index and rule
    bounds_ready=(np.int8, 2),  # whether the look-ahead bounds are for this index and rule
)

SPAN = record_type(low=np.float64, high=np.float64)

STRATEGY = record_type(
    method=np.int64,
    cut=np.int64,
    chunk=np.int64,
    threshold=np.float64,
    limits=np.bool_,
    lookup_ratio=np.int64,
    hub_edges=np.int64,
    detour_ratio=np.float64,
    glance_cells=np.int64,
    screen_ratio=np.int64,
    survey_steps=np.int64,
)

PLAN = record_type(
    strategy=STRATEGY,  # what was asked for. The rest is what was chosen
    length=np.int64,
    cut=np.int64,  # edges in the left half of a join; 0 for a depth-first search
    side=np.int64,  # the direction of that search
    quick_estimate=np.float64,
    walks=np.float64,  # NaN unless they were counted
    by_order=np.bool_,  # what the walks prune by
    by_carry=np.bool_,
    by_sequence=np.bool_,
    by_bounds=np.bool_,
    share=np.int64,  # the part of the plan to carry out, of so many parts
    shares=np.int64,
    middle=np.int64,  # a join's place in the queue, and what its chunk holds
    halves=np.int64,
    slots=np.int64,
)

CHOSEN = ("strategy", "length", "cut", "side", "by_order", "by_carry", "by_sequence", "by_bounds")
"""The fields of a plan that another thread needs to carry out a share of it."""

WALK = record_type(depth=np.int64, length=np.int64, fresh=np.bool_)
"""A depth-first walk to one end, along exactly `length` edges. It is over when `depth` is below 0."""

FRAME = record_type(
    node=np.int64,
    next_arc=np.int64,  # the arc before this one is the one that the path follows
    arc_stop=np.int64,
    time_us=np.int64,  # under a time order: the earliest time at which the path can have got here,
    wrapped=np.bool_,  # and whether times have had to fall on the way
    states=np.int64,  # the set that the automaton can be in
    low=np.float64,  # the range of the amounts that can have arrived here
    high=np.float64,
)

HOP = record_type(start=np.int64, stop=np.int64, chosen=np.int64, state=np.int64)
"""The entries from which one transaction of a cycle can be taken, and the automaton's state before it."""


class Balls(NamedTuple):
    """The accounts and edges that the two breadth-first searches have reached."""

    node_of: Array  # uint32[accounts]: all 0 between queries
    state: Array  # BALL[2]
    members: Array  # MEMBER[2, nodes * levels]
    links: Array  # LINK[]; link 0 is none
    search: Array  # DISTANCE_SEARCH[1]
    limits: Array  # LIMITS[nodes, 2]
    linked: Array  # a bit set: under limits, the edges that have a link. Empty between queries
    marked: Array  # a bit set of accounts, which is empty except during a lookup


class Index(NamedTuple):
    """For each node, the neighbours through which an end is in reach, nearest to it first."""

    state: Array  # INDEX_STATE[1]
    nodes: Array  # NODE[]
    queue: Array  # uint32[2, nodes]: the nodes that reach that end, nearest first
    arcs: Array  # ARC[2, edges]
    kept: Array  # KEPT[]: while it is built, its edges by head
    entries: Array  # ENTRY[], in time order within each arc; entry 0 is the new transaction


class Estimates(NamedTuple):
    histogram: Array  # int64[2, LEVELS, LEVELS]: nodes, and arcs, by distance from the start and to the goal
    walks: Array  # float64[2, nodes, levels]: how many walks of exactly so many edges lead to that end


class LookAheadBounds(NamedTuple):
    """Bounds for pruning: automaton states, accumulator ranges and deadlines, by node and by hops left."""

    states: Array  # int64[2, nodes, levels]; 0 where there is no such walk
    spans: Array  # SPAN[2, nodes, levels, accumulators]
    deadlines_us: Array  # int64[levels, nodes]: the latest time at which a path can leave for the goal
    last_arc_deadlines_us: Array  # int64[edges]: the same for crossing an arc, with one more hop to follow


class Walker(NamedTuple):
    rule: Array  # RULE[1]: the one that is being searched for
    plan: Array  # PLAN[1]
    walks: Array  # WALK[2]
    frames: Array  # FRAME[2, LEVELS]
    spans: Array  # SPAN[2, LEVELS, accumulators], beside the frames
    on_path: Array  # bool[2, nodes]: all false between walks
    row: Array  # int32[ROW_LANES]: a path as a block shows it


class Chunk(NamedTuple):
    """Some right halves of a join, all from one middle node."""

    slot_of: Array  # uint32[nodes]: all 0 between chunks
    holders: Array  # uint64[slots, words]: for a node, the halves that pass through it. Slot 0 is empty
    nodes: Array  # uint32[slots]
    clashes: Array  # uint64[words]: the halves that meet the current left half
    rows: Array  # int32[halves * ROW_LANES]
    routes: Array  # RANGE[halves, LEVELS]


class Choice(NamedTuple):
    """The parallel transactions on one path of accounts, from which its cycles are chosen."""

    route: Array  # RANGE[LEVELS]: the parallel entries on each hop, from the start
    hops: Array  # HOP[LEVELS], in reading order
    spans: Array  # SPAN[2, LEVELS + 1, accumulators]: the value ranges before (IN) and from (OUT) each hop
    ways: Array  # int64[], beside `Index.entries`: how a cycle can go on from each


class Scratch(NamedTuple):
    """All the working memory. Threads that follow one plan share all but the last three parts."""

    balls: Balls
    index: Index  # type: ignore[assignment]
    estimates: Estimates
    bounds: LookAheadBounds
    walker: Walker
    chunk: Chunk
    choice: Choice


def new_scratch(accounts: int, edges: int, rules: Array, strategy: Strategy) -> Scratch:
    """Allocate memory for any query of these rules, on a graph of up to this many accounts and edges."""
    nodes = accounts + GOAL
    levels = int(rules["max_hops"].max()) + 1
    accumulators = int(rules["accumulators"].max())
    slots, words = MAX_CHUNK * MAX_HOPS, MAX_CHUNK // 64
    plan = lazy_zeros(1, PLAN)
    plan["strategy"], plan["shares"] = tuple(strategy), 1
    return Scratch(
        Balls(
            node_of=lazy_zeros(accounts, np.uint32),
            state=lazy_zeros(2, BALL),
            members=lazy_zeros((2, nodes * levels), MEMBER),
            links=lazy_zeros(edges, LINK),
            search=lazy_zeros(1, DISTANCE_SEARCH),
            limits=lazy_zeros((nodes, 2), LIMITS),
            linked=new_bit_set(edges),
            marked=new_bit_set(accounts),
        ),
        Index(
            state=lazy_zeros(1, INDEX_STATE),
            nodes=lazy_zeros(nodes, NODE),
            queue=lazy_zeros((2, nodes), np.uint32),
            arcs=lazy_zeros((2, edges), ARC),
            kept=lazy_zeros(edges, KEPT),
            entries=lazy_zeros(edges, ENTRY),
        ),
        Estimates(lazy_zeros((2, LEVELS, LEVELS), np.int64), lazy_zeros((2, nodes, levels), np.float64)),
        LookAheadBounds(
            states=lazy_zeros((2, nodes, levels), np.int64),
            spans=lazy_zeros((2, nodes, levels, accumulators), SPAN),
            deadlines_us=lazy_zeros((levels, nodes), np.int64),
            last_arc_deadlines_us=lazy_zeros(edges, np.int64),
        ),
        Walker(
            rule=lazy_zeros(1, rules.dtype),
            plan=plan,
            walks=lazy_zeros(2, WALK),
            frames=lazy_zeros((2, LEVELS), FRAME),
            spans=lazy_zeros((2, LEVELS, accumulators), SPAN),
            on_path=lazy_zeros((2, nodes), np.bool_),
            row=lazy_zeros(ROW_LANES, np.int32),
        ),
        Chunk(
            slot_of=lazy_zeros(nodes, np.uint32),
            holders=lazy_zeros((slots, words), np.uint64),
            nodes=lazy_zeros(slots, np.uint32),
            clashes=lazy_zeros(words, np.uint64),
            rows=lazy_zeros(MAX_CHUNK * ROW_LANES, np.int32),
            routes=lazy_zeros((MAX_CHUNK, LEVELS), RANGE),
        ),
        new_choice(edges, accumulators),
    )


def new_choice(entries: int, accumulators: int) -> Choice:
    return Choice(
        route=lazy_zeros(LEVELS, RANGE),
        hops=lazy_zeros(LEVELS, HOP),
        spans=lazy_zeros((2, LEVELS + 1, accumulators), SPAN),
        ways=lazy_zeros(entries, np.int64),
    )


def is_large_enough(scratch: Scratch, graph: GraphArrays) -> bool:
    return len(graph.accounts) <= len(scratch.balls.node_of) and len(graph.edges) <= len(scratch.balls.links)
