"""PathEnum's per-query index (its Algorithm 3), built from the links of the distance searches."""

from detectors.scratch import FAR, GOAL, START, Balls, Index
from graphstore.jit import inline, step
from graphstore.layout import OUT
from graphstore.memory import Array, Record


@inline
def _fits(balls: Balls, tail: Record, head: Record, max_length: int) -> bool:
    """Whether an edge is near enough to both ends to lie on a path of at most `max_length` edges."""
    from_start = min(tail.depth[OUT], balls.state[OUT].radius + 1)
    return bool(from_start + 1 + head.to_goal <= max_length)


@inline
def _spread_from_goal(balls: Balls, index: Index, max_length: int) -> int:
    """Queue the nodes that reach the goal, nearest first, and count their edges. Returns how many."""
    index.nodes[GOAL].to_goal, index.queue[0] = 0, GOAL
    done, queued = 0, 1
    while done < queued:
        head = index.nodes[index.queue[done]]
        done += 1
        number = head.last_link
        while number:
            link = balls.links[number]
            tail, number = index.nodes[link.tail], link.previous
            if _fits(balls, tail, head, max_length):
                tail.entry_stop += 1
                if tail.to_goal == FAR:
                    tail.to_goal, index.queue[queued] = head.to_goal + 1, link.tail
                    queued += 1
    return queued


@inline
def _lay_out_rows(index: Index, queued: int) -> None:
    """Give each node room for as many arcs and entries as it has edges."""
    position = 1
    for i in range(queued):
        node = index.nodes[index.queue[i]]
        edges = node.entry_stop
        node.first_arc = node.arc_stop = node.entry_stop = position
        position += edges


@inline
def _append(index: Index, tail: Record, head: int, entry: Record) -> None:
    """Add an edge to the end of a row: to its last arc if that is parallel, else to a new one."""
    if tail.arc_stop == tail.first_arc or index.arcs[tail.arc_stop - 1].head != head:
        arc = index.arcs[tail.arc_stop]
        arc.head, arc.to_goal, arc.start = head, index.nodes[head].to_goal, tail.entry_stop
        tail.arc_stop += 1
    index.entries[tail.entry_stop] = entry
    tail.entry_stop += 1
    index.arcs[tail.arc_stop - 1].stop = tail.entry_stop


@step
def build_index(cells: Array, balls: Balls, index: Index, max_length: int) -> bool:
    """Index the edges that can lie on a path of at most `max_length` edges. False if there is no path.

    Rows are filled head by head, nearest to the goal first. That sorts them, and brings parallel edges
    together, in time linear in the number of links.
    """
    queued = _spread_from_goal(balls, index, max_length)
    if index.nodes[START].to_goal == FAR:
        return False
    _lay_out_rows(index, queued)
    for i in range(queued):
        head = index.nodes[index.queue[i]]
        number = head.last_link
        while number:
            link = balls.links[number]
            tail, number = index.nodes[link.tail], link.previous
            if _fits(balls, tail, head, max_length):
                _append(index, tail, index.queue[i], cells[link.cell])
    return True
