"""The two balls of a distance search: the accounts that are reached from the start, and from the goal.

Each ball avoids the other's centre. Every edge that a ball crosses is noted as a link, once, so no later step
reads the store. Under time order or `carry` a ball crosses only the edges that its limits allow. An account
whose limits grow then joins the frontier again.
"""

from detectors.filtering.exact import admits
from detectors.filtering.limits import allow_nothing, allows, set_first_limits, widen_across
from detectors.filtering.query import Query
from detectors.pathenum.scratch import FAR, START, Balls
from detectors.rules.layout import NONE
from graphstore.layout import IN, OUT, GraphArrays
from graphstore.runtime.intrinsics import prefetch
from graphstore.runtime.jit import inline, signed, step
from graphstore.runtime.memory import Array, Record
from graphstore.view import sees

ALL, NEAR_OTHER_BALL, IN_OTHER_BALL = range(3)
"""A hop keeps all edges, those to accounts that are marked or have a node, or those into the other ball."""

_MARKED = 2**32 - 1
"""In `Balls.node_of`: an account that has no node, and is one hop beyond a ball."""

_CACHED_ACCOUNTS = 1 << 12


@inline
def outgrows_cache(graph: GraphArrays) -> bool:
    """Return whether the graph is so large that prefetching its accounts pays."""
    return len(graph.accounts) > _CACHED_ACCOUNTS


@inline
def _add_node(balls: Balls, nodes: Array, account: int, limited: bool) -> int:
    balls.search[0].nodes += 1
    number: int = balls.search[0].nodes
    balls.node_of[account] = number
    node = nodes[number]
    node.account, node.last_link, node.filled = account, 0, 0
    node.depth[OUT] = node.depth[IN] = node.to_end[OUT] = FAR
    if limited:
        node.joined[OUT] = node.joined[IN] = -1
        allow_nothing(balls.limits[number, OUT], OUT)
        allow_nothing(balls.limits[number, IN], IN)
    return number


@inline
def _add_link(balls: Balls, nodes: Array, side: int, near: int, far: int, cell: int) -> None:
    """Note the edge by which a ball has gone from the node `near` to the node `far`."""
    balls.search[0].links += 1
    link, head = balls.links[balls.search[0].links], nodes[far if side == OUT else near]
    link.tail, link.cell, link.previous = near if side == OUT else far, cell, head.last_link
    head.last_link = balls.search[0].links


@inline
def _join_frontier(balls: Balls, side: int, number: int) -> None:
    ball = balls.state[side]
    balls.members[side, ball.size].node = number
    ball.size += 1


@inline
def start_balls(query: Query, balls: Balls, nodes: Array, limited: bool) -> None:
    """Start a ball at each end of the query. Each end is marked as visited for the other ball."""
    search = balls.search[0]
    search.limited, search.met, search.hub = limited, False, 0
    # The order decides which cycles an alert lists. Where no limits change it, it stays as in every release.
    search.free_order = limited or query.edge == 0 or query.rule.max_cycles == 0
    for side in (OUT, IN):
        number = _add_node(balls, nodes, query.start if side == OUT else query.goal, limited)
        nodes[number].depth[side], nodes[number].depth[1 - side] = 0, -1
        ball = balls.state[side]
        ball.radius, ball.frontier, ball.size, ball.measured, ball.cost = 0, 0, 0, False, 1
        _join_frontier(balls, side, number)
        if limited:
            set_first_limits(query, balls.limits[number, side], side)


@inline
def _is_usable(graph: GraphArrays, query: Query, entry: Record) -> bool:
    return sees(graph, query.visible, entry) and admits(query, entry.edge)


@inline
def _is_kept(nodes: Array, side: int, number: int, keep: int) -> bool:
    """Return whether a hop keeps the edges to the account that has this entry in `Balls.node_of`."""
    if keep == ALL or number == 0:
        return keep == ALL
    return bool(keep == NEAR_OTHER_BALL or nodes[number].depth[1 - side] != FAR)


@inline
def _cross_row(
    graph: GraphArrays, query: Query, balls: Balls, nodes: Array, side: int, member: Record, keep: int
) -> None:
    search, depth, other_radius = balls.search[0], balls.state[side].radius + 1, balls.state[1 - side].radius
    # Latest first, so that a chain of links, which is read from its newest, runs in time order.
    for cell in range(member.stop - 1, member.start - 1, -1):
        entry = graph.heap.cells[cell]
        number = signed(balls.node_of[entry.neighbour])
        if not (_is_kept(nodes, side, number, keep) and _is_usable(graph, query, entry)):
            continue
        if number == 0 or number == _MARKED:
            number = _add_node(balls, nodes, entry.neighbour, False)
        node = nodes[number]
        if node.depth[side] == FAR:
            node.depth[side] = depth
            _join_frontier(balls, side, number)
            prefetch(graph.accounts, entry.neighbour)
        if node.depth[1 - side] >= other_radius or number == search.hub:  # The other ball has not crossed it.
            search.met |= node.depth[1 - side] != FAR
            _add_link(balls, nodes, side, member.node, number, cell)


@inline
def _cross_row_within_limits(
    graph: GraphArrays, query: Query, balls: Balls, nodes: Array, side: int, member: Record, keep: int
) -> None:
    search, depth, last = balls.search[0], balls.state[side].radius + 1, keep == IN_OTHER_BALL
    near, first = balls.limits[member.node, side], balls.limits[START, OUT]
    for cell in range(member.stop - 1, member.start - 1, -1):
        entry = graph.heap.cells[cell]
        if keep != ALL and not _is_kept(nodes, side, balls.node_of[entry.neighbour], keep):
            continue
        if not (allows(query, near, entry) and _is_usable(graph, query, entry)):
            continue
        number = signed(balls.node_of[entry.neighbour])
        if number == 0 or number == _MARKED:
            number = _add_node(balls, nodes, entry.neighbour, True)
        node = nodes[number]
        meets = node.depth[1 - side] != FAR and allows(query, balls.limits[number, 1 - side], entry)
        if node.depth[1 - side] < 0 or (last and not meets):
            continue
        search.met |= meets
        node.depth[side] = min(node.depth[side], depth)
        goes_on = not last and node.depth[side] >= 0
        if goes_on and widen_across(query, side, entry, near, balls.limits[number, side], first):
            if node.joined[side] != depth:
                _join_frontier(balls, side, number)
                prefetch(graph.accounts, entry.neighbour)
            node.joined[side] = depth
        if not balls.linked[entry.edge]:
            balls.linked[entry.edge] = True
            _add_link(balls, nodes, side, member.node, number, cell)


@inline
def _prefetch_edge(query: Query, balls: Balls, entry: Record) -> None:
    numbers = query.filters.numbers
    if query.rule.carry != NONE:  # Few edges pass, so the amount is all that most are read for.
        prefetch(numbers, entry.edge * numbers.shape[1] + query.rule.carry)
    else:
        prefetch(balls.node_of, entry.neighbour)
        prefetch(balls.linked, entry.edge)


@step
def grow(graph: GraphArrays, query: Query, balls: Balls, nodes: Array, side: int, keep: int) -> None:
    """Grow a measured ball by one hop. `keep` is ALL, NEAR_OTHER_BALL, or on the last hop IN_OTHER_BALL."""
    ball = balls.state[side]
    frontier = range(ball.frontier, ball.size)
    ball.frontier = ball.size
    if keep == ALL and outgrows_cache(graph):
        for i in frontier:
            for cell in range(balls.members[side, i].start, balls.members[side, i].stop):
                _prefetch_edge(query, balls, graph.heap.cells[cell])
    for i in frontier:
        prefetch(graph.heap.cells, signed(balls.members[side, min(i + 8, ball.frontier - 1)].stop) - 1)
        if balls.search[0].limited:
            _cross_row_within_limits(graph, query, balls, nodes, side, balls.members[side, i], keep)
        else:
            _cross_row(graph, query, balls, nodes, side, balls.members[side, i], keep)
    ball.radius, ball.measured, ball.cost = ball.radius + 1, False, ball.size - ball.frontier


@step
def mark_neighbours(graph: GraphArrays, query: Query, balls: Balls, side: int, marked: bool) -> None:
    """Mark, or unmark, the accounts that have no node and are one hop beyond a measured ball."""
    ball, before, after = balls.state[side], 0 if marked else _MARKED, _MARKED if marked else 0
    for i in range(ball.frontier, ball.size):
        for cell in range(balls.members[side, i].start, balls.members[side, i].stop):
            entry = graph.heap.cells[cell]
            if _is_usable(graph, query, entry):
                number = balls.node_of[entry.neighbour]
                balls.node_of[entry.neighbour] = after if number == before else number


@inline
def clear_balls(graph: GraphArrays, balls: Balls, nodes: Array) -> None:
    """Leave the scratch memory ready for the next query."""
    search = balls.search[0]
    for number in range(1, search.nodes + 1):
        balls.node_of[nodes[number].account] = 0
    for number in range(1, search.links + 1 if search.limited else 0):
        balls.linked[graph.heap.cells[balls.links[number].cell].edge] = False
    search.nodes = search.links = 0
