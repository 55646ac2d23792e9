"""PathEnum's first step: two breadth-first searches, from the start and from the goal, until they meet.

The accounts that one search has reached are its ball. Each ball avoids the other's centre. Once their radii
add up to k, every edge of every path of up to k edges has been crossed by one of them. Those edges are noted
as links, so no later step reads the store. The cost is one step for each edge that is scanned.
"""

from detectors.filtering.exact import admits
from detectors.filtering.query import Query, spend
from detectors.pathenum.scratch import FAR, Balls
from detectors.rules.layout import NONE, UNLIMITED
from graphstore.layout import IN, OUT, GraphArrays
from graphstore.runtime.intrinsics import prefetch
from graphstore.runtime.jit import inline, signed, step
from graphstore.runtime.memory import Array, Record
from graphstore.view import sees, span

_CACHED_ACCOUNTS = 1 << 17


@inline
def _add_node(balls: Balls, nodes: Array, account: int) -> int:
    balls.used[0].nodes += 1
    number: int = balls.used[0].nodes
    balls.node_of[account] = number
    node = nodes[number]
    node.account, node.last_link, node.filled = account, 0, 0
    node.depth[OUT] = node.depth[IN] = node.to_end[OUT] = FAR
    return number


@inline
def _add_link(balls: Balls, tail: int, head: Record, cell: int) -> None:
    balls.used[0].links += 1
    link = balls.links[balls.used[0].links]
    link.tail, link.cell, link.previous = tail, cell, head.last_link
    head.last_link = balls.used[0].links


@inline
def _start_ball(balls: Balls, nodes: Array, side: int, account: int) -> None:
    """Start a ball at one end of the query. That end is marked as visited for the other ball."""
    number = _add_node(balls, nodes, account)
    nodes[number].depth[side], nodes[number].depth[1 - side] = 0, -1
    balls.members[side, 0].node = number
    ball = balls.state[side]
    ball.radius, ball.frontier, ball.size, ball.measured, ball.cost = 0, 0, 1, False, 1


@inline
def _outgrows_cache(graph: GraphArrays) -> bool:
    """Return whether the graph is so large that prefetching accounts from memory pays."""
    return len(graph.accounts) > _CACHED_ACCOUNTS


@inline
def _prefetch_rows(graph: GraphArrays, balls: Balls, nodes: Array, side: int) -> None:
    ball = balls.state[side]
    for i in range(ball.frontier, ball.size):
        row = graph.accounts[nodes[balls.members[side, i].node].account].rows[side]
        prefetch(graph.heap.cells, row.start)
        prefetch(graph.heap.cells, signed(row.stop) - 1)


@inline
def _prefetch_neighbours(graph: GraphArrays, balls: Balls, side: int) -> None:
    ball = balls.state[side]
    for i in range(ball.frontier, ball.size):
        for cell in range(balls.members[side, i].start, balls.members[side, i].stop):
            prefetch(balls.node_of, graph.heap.cells[cell].neighbour)


@inline
def _measure(graph: GraphArrays, query: Query, balls: Balls, nodes: Array, side: int) -> None:
    """Find the edges that leave a ball's frontier, and count them."""
    ball = balls.state[side]
    ball.measured, ball.counted_by_key, ball.cost = True, False, 0
    if _outgrows_cache(graph):
        _prefetch_rows(graph, balls, nodes, side)
    for i in range(ball.frontier, ball.size):
        member = balls.members[side, i]
        row = graph.accounts[nodes[member.node].account].rows[side]
        member.start, member.stop, seen = span(graph, query.visible, row)
        ball.cost += seen


@inline
def _count_edges_of_key(graph: GraphArrays, query: Query, balls: Balls, side: int, most: int) -> int:
    """Count the frontier's edges that share the new transaction's `same` values, stopping past `most`."""
    ball, keys, column = balls.state[side], query.filters.keys, query.rule.same
    if ball.counted_by_key:
        return signed(ball.cost)
    count, own = 0, keys[query.edge, column]
    for i in range(ball.frontier, ball.size):
        for cell in range(balls.members[side, i].start, balls.members[side, i].stop):
            entry = graph.heap.cells[cell]
            count += keys[entry.edge, column] == own and sees(graph, query.visible, entry)
            if count > most:
                return count
    ball.counted_by_key, ball.cost = True, count
    return count


@inline
def _cheaper_side(graph: GraphArrays, query: Query, balls: Balls, nodes: Array) -> int:
    """Return the side whose ball has fewer edges to scan next.

    Under `same`, edges of other keys decide nothing and cost no steps. So a shard of the graph, which
    lacks them, takes the same steps as the whole.
    """
    keyed = query.rule.same != NONE and query.edge != 0
    while True:
        side = OUT if balls.state[OUT].cost <= balls.state[IN].cost else IN
        unmeasured = 1 - side if keyed and balls.state[side].measured else side
        if balls.state[unmeasured].measured or balls.state[side].cost == 0:
            break
        _measure(graph, query, balls, nodes, unmeasured)
    by_key = keyed and balls.state[side].cost != 0
    cost = _count_edges_of_key(graph, query, balls, side, UNLIMITED) if by_key else 0
    if cost == 0:
        return side
    to_beat = cost - 1 if side == OUT else cost  # A tie goes to OUT.
    return 1 - side if _count_edges_of_key(graph, query, balls, 1 - side, to_beat) <= to_beat else side


@inline
def _grow(graph: GraphArrays, query: Query, balls: Balls, nodes: Array, side: int, last: bool) -> None:
    """Grow a ball by one hop. On the `last` hop, only the edges into the other ball are kept."""
    ball, other_radius = balls.state[side], balls.state[1 - side].radius
    size = ball.size
    if _outgrows_cache(graph):
        _prefetch_neighbours(graph, balls, side)
    for i in range(ball.frontier, ball.size):
        member = balls.members[side, i]
        # Latest first, so that a chain of links, which is read from its newest, runs in time order.
        for cell in range(member.stop - 1, member.start - 1, -1):
            entry = graph.heap.cells[cell]
            number = balls.node_of[entry.neighbour]
            if last and (number == 0 or nodes[number].depth[1 - side] == FAR):
                continue
            if not (sees(graph, query.visible, entry) and admits(query, entry.edge)):
                continue
            if number == 0:
                number = _add_node(balls, nodes, entry.neighbour)
            node = nodes[number]
            if node.depth[side] == FAR:
                node.depth[side] = ball.radius + 1
                balls.members[side, size].node = number
                size += 1
            if node.depth[1 - side] < other_radius:
                continue  # The other ball has crossed this edge already.
            if side == OUT:
                _add_link(balls, member.node, node, cell)
            else:
                _add_link(balls, number, nodes[member.node], cell)
    ball.radius, ball.frontier, ball.size = ball.radius + 1, ball.size, size
    ball.measured, ball.cost = False, size - ball.frontier


@step
def distances(graph: GraphArrays, query: Query, balls: Balls, nodes: Array) -> int:
    """Grow whichever ball is cheaper, hop by hop, until the links hold every path of the query.

    It returns the length up to which they do. If the budget runs out, that is less than the query's length,
    and the shorter cycles are still found. Call `clear_balls` afterwards.
    """
    _start_ball(balls, nodes, OUT, query.start)
    _start_ball(balls, nodes, IN, query.goal)
    covered = 0
    while covered < query.max_length:
        side = _cheaper_side(graph, query, balls, nodes)
        if balls.state[side].cost == 0:  # This ball has crossed all that it can reach.
            return query.max_length
        if not spend(query.tally, balls.state[side].cost):
            break
        covered += 1
        _grow(graph, query, balls, nodes, side, covered == query.max_length)
    return covered


@inline
def clear_balls(balls: Balls, nodes: Array) -> None:
    """Leave the scratch memory ready for the next query."""
    used = balls.used[0]
    for number in range(1, used.nodes + 1):
        balls.node_of[nodes[number].account] = 0
    used.nodes = used.links = 0
