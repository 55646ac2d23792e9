"""The two distance searches of PathEnum, run from both ends until they meet.

One ball grows forward from the start, avoiding the goal, and one backward from the goal, avoiding the
start. Once their radii add up to k, every edge of every path of up to k edges has been crossed by one
of them. The edges are noted as links on the way, so nothing later reads the store's rows again.
"""

from detectors.filters import admits
from detectors.query import MOST, NONE, Query, spend
from detectors.scratch import FAR, Balls
from graphstore.jit import inline, signed, step
from graphstore.layout import IN, OUT, GraphArrays
from graphstore.machine import prefetch
from graphstore.memory import Array, Record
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
def _plant(balls: Balls, nodes: Array, side: int, account: int) -> None:
    """Start a ball at one end of the query. The other ball takes that end as crossed, and so avoids it."""
    number = _add_node(balls, nodes, account)
    nodes[number].depth[side], nodes[number].depth[1 - side] = 0, -1
    balls.members[side, 0].node = number
    ball = balls.state[side]
    ball.radius, ball.frontier, ball.size, ball.measured, ball.cost = 0, 0, 1, False, 1


@inline
def _outgrows_cache(graph: GraphArrays) -> bool:
    """Then nearly every account is a wait for memory, and asking for many at once lets the waits overlap."""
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
    ball.measured, ball.sifted, ball.cost = True, False, 0
    if _outgrows_cache(graph):
        _prefetch_rows(graph, balls, nodes, side)
    for i in range(ball.frontier, ball.size):
        member = balls.members[side, i]
        row = graph.accounts[nodes[member.node].account].rows[side]
        member.start, member.stop, seen = span(graph, query.visible, row)
        ball.cost += seen


@inline
def _sift(graph: GraphArrays, query: Query, balls: Balls, side: int, most: int) -> int:
    """How many edges of the new transaction's key leave a measured frontier, counted until past `most`."""
    ball, keys, column = balls.state[side], query.filters.keys, query.rule.same
    if ball.sifted:
        return signed(ball.cost)
    count, own = 0, keys[query.edge, column]
    for i in range(ball.frontier, ball.size):
        for cell in range(balls.members[side, i].start, balls.members[side, i].stop):
            entry = graph.heap.cells[cell]
            count += keys[entry.edge, column] == own and sees(graph, query.visible, entry)
            if count > most:
                return count
    ball.sifted, ball.cost = True, count
    return count


@inline
def _cheaper_side(graph: GraphArrays, query: Query, balls: Balls, nodes: Array) -> int:
    """The ball to grow next. It is measured, and its cost is exact.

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
    cost = _sift(graph, query, balls, side, MOST) if keyed and balls.state[side].cost else 0
    if cost == 0:
        return side
    to_beat = cost - 1 if side == OUT else cost  # A tie goes to OUT.
    return 1 - side if _sift(graph, query, balls, 1 - side, to_beat) <= to_beat else side


@inline
def _grow(graph: GraphArrays, query: Query, balls: Balls, nodes: Array, side: int, last: bool) -> None:
    """Cross the edges that leave a ball's frontier. The `last` time, only those into the other ball count."""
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
    """Grow the cheaper ball, again and again, until the links hold every path of the query.

    Returns the length up to which they do. That is less than the query's if the budget does not reach,
    so that the shorter cycles are still found. Call `forget` afterwards.
    """
    _plant(balls, nodes, OUT, query.start)
    _plant(balls, nodes, IN, query.goal)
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
def forget(balls: Balls, nodes: Array) -> None:
    """Leave the scratch memory ready for the next query."""
    used = balls.used[0]
    for number in range(1, used.nodes + 1):
        balls.node_of[nodes[number].account] = 0
    used.nodes = used.links = 0
