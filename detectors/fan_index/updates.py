"""Keeping the fan index in step with the store and with the values of the rules' expressions."""

from detectors.fan_index.layout import EARLIER, LATER, FanArrays
from detectors.fan_index.trees import (
    adjacent,
    first_after,
    folds_of,
    insert_node,
    is_after,
    remove_node,
    sum_up_to_root,
    sum_up_tree,
)
from detectors.filtering.exact import key_of, rule_admits
from detectors.rules.layout import Filters
from graphstore.accounts import account_name
from graphstore.layout import END, OUT, GraphArrays
from graphstore.rows import row_of
from graphstore.runtime.hash_table import (
    claim_number,
    first_match,
    hash_text,
    mix,
    next_match,
    release_number,
)
from graphstore.runtime.intrinsics import prefetch
from graphstore.runtime.jit import inline, kernel, signed, step
from graphstore.runtime.memory import Array, Record
from graphstore.runtime.text import text_at

_LEAD = 8


@inline
def _pair_code(index: FanArrays, tree: int, key: int, neighbour: int) -> int:
    return mix(mix(mix(index.pair_table.state[0].seed, tree), neighbour), key)


@step
def find_pair(index: FanArrays, tree: int, key: int, neighbour: int) -> int:
    """Return the number under which a tree's payments with this key and neighbour are filed, or 0."""
    pair = first_match(index.pair_table, _pair_code(index, tree, key, neighbour))
    while pair:
        last = index.nodes[index.last_of_pair[pair]]
        if last.tree == tree and last.neighbour == neighbour and last.key == key:
            break
        pair = next_match(index.pair_table, pair)
    return pair


@step
def repeats_round(index: FanArrays, last: int, time_us: int, arrival: int) -> tuple[int, int]:
    """Return the two repeats of a pair that lie just before and after a time and an arrival. 0 is none.

    `last` is the pair's latest node. One walk goes back from it through the repeats, and another forward from
    the time through the tree. Many repeats lie close together, so the shorter takes at most the root of n.
    """
    nodes, earlier, later, ahead = index.nodes, last, 0, 0
    while earlier and is_after(nodes[earlier], time_us, arrival):
        earlier, later = signed(nodes[earlier].repeats[EARLIER]), earlier
        if ahead:
            ahead = adjacent(nodes, ahead, LATER)
        else:
            ahead = first_after(nodes, index.trees[nodes[last].tree].root, nodes[last].key, time_us, arrival)
        if nodes[ahead].neighbour == nodes[last].neighbour:
            return signed(nodes[ahead].repeats[EARLIER]), ahead
    return earlier, later


@inline
def _link(index: FanArrays, folds: Array, numbers: Array, number: int, summing: bool) -> None:
    """Put a node among its repeats, and into its tree."""
    node = index.nodes[number]
    pair = find_pair(index, node.tree, node.key, node.neighbour)
    earlier, later = repeats_round(index, index.last_of_pair[pair], node.time_us, node.arrival)
    node.repeats[EARLIER], node.repeats[LATER] = earlier, later
    if later:
        index.nodes[later].repeats[EARLIER] = number
    else:
        pair = pair or claim_number(index.pair_table, _pair_code(index, node.tree, node.key, node.neighbour))
        index.last_of_pair[pair] = number
    if earlier:
        index.nodes[earlier].repeats[LATER] = number
        sum_up_to_root(index, folds, numbers, earlier if summing else 0)
    insert_node(index, folds, numbers, number, summing)


@inline
def _unlink(index: FanArrays, folds: Array, numbers: Array, number: int) -> None:
    node = index.nodes[number]
    earlier, later = node.repeats[EARLIER], node.repeats[LATER]
    remove_node(index, folds, numbers, number)
    if later:
        index.nodes[later].repeats[EARLIER] = earlier
    else:
        pair = find_pair(index, node.tree, node.key, node.neighbour)
        index.last_of_pair[pair] = earlier
        if not earlier:
            release_number(index.pair_table, pair)
    if earlier:
        index.nodes[earlier].repeats[LATER] = later
        sum_up_to_root(index, folds, numbers, earlier)


@inline
def _priority(graph: GraphArrays, edge: Record, node: Record) -> int:
    """Return a hash of content. One transaction's id and time can cover thousands of neighbours."""
    code = hash_text(mix(node.key, edge.time_us), text_at(graph.heap, edge.text, edge.id_size, 0))
    return hash_text(code, account_name(graph, node.neighbour))


@inline
def _forget_listings_from(index: FanArrays, number: int) -> None:
    """A new node has not been listed, so a listing must not stop at any node that comes after it."""
    while number:
        index.listings[number].arrival = END
        number = adjacent(index.nodes, number, LATER)


@inline
def _free_node(index: FanArrays, number: int) -> None:
    node, pool = index.nodes[number], index.pool[0]
    index.node_of[node.edge, node.tree % len(index.tracks)] = 0
    node.parent, pool.free = pool.free, number


@step
def _add_node(
    graph: GraphArrays, filters: Filters, index: FanArrays, edge_number: int, tree: int, summing: bool
) -> None:
    pool, track = index.pool[0], tree % len(index.tracks)
    pool.highest += pool.free == 0
    number = index.node_of[edge_number, track] = pool.free or pool.highest
    edge, node, rule = graph.edges[edge_number], index.nodes[number], index.tracks[track].rule
    pool.free, folds = node.parent if pool.free else 0, folds_of(rule, filters)
    node.key, node.time_us, node.arrival = key_of(rule, filters, edge_number), edge.time_us, edge.arrival
    node.tree, node.edge = tree, edge_number
    node.neighbour = edge.target if index.tracks[track].direction == OUT else edge.source
    node.priority = _priority(graph, edge, node) if len(folds) else mix(mix(tree, edge.arrival), 0)
    index.trees[tree].is_built = True
    _link(index, folds, filters.numbers, number, summing)
    if rule.every_member:
        _forget_listings_from(index, number)


@step
def _update_node(
    graph: GraphArrays, filters: Filters, index: FanArrays, edge: int, tree: int, held: bool
) -> None:
    """Leave an edge in this tree, with its current values, if it is held and belongs there."""
    rule, number = index.tracks[tree % len(index.tracks)].rule, index.node_of[edge, tree % len(index.tracks)]
    belongs, node = (
        held and index.trees[tree].is_built and rule_admits(rule, filters, 0, edge),
        index.nodes[number],
    )
    if (
        number
        and belongs
        and (node.arrival, node.key) == (graph.edges[edge].arrival, key_of(rule, filters, edge))
    ):
        sum_up_to_root(index, folds_of(rule, filters), filters.numbers, number)
        return
    if number:
        _unlink(index, folds_of(rule, filters), filters.numbers, number)
        _free_node(index, number)
    if belongs:
        _add_node(graph, filters, index, edge, tree, True)


@inline
def _update_edge(graph: GraphArrays, filters: Filters, index: FanArrays, number: int, held: bool) -> None:
    edge, tracks = graph.edges[number], len(index.tracks)
    for track in range(tracks):
        tree = signed(edge.source if index.tracks[track].direction == OUT else edge.target) * tracks + track
        if index.trees[tree].is_built or index.node_of[number, track]:
            _update_node(graph, filters, index, number, tree, held and edge.source != edge.target)


@inline
def _owner_of(index: FanArrays, tree: int) -> tuple[int, int]:
    """Return the account of a tree, and the direction of its payments."""
    return tree // len(index.tracks), index.tracks[tree % len(index.tracks)].direction


@inline
def _prefetch_for_building(
    graph: GraphArrays, filters: Filters, index: FanArrays, row: Array, i: int
) -> None:
    further, nearer = row[min(i + 2 * _LEAD, len(row) - 1)], row[min(i + _LEAD, len(row) - 1)]
    prefetch(graph.edges, further.edge)
    prefetch(graph.accounts, further.neighbour)
    prefetch(index.node_of, further.edge * len(index.tracks))
    prefetch(filters.numbers, further.edge * filters.numbers.shape[1])
    prefetch(graph.heap.cells, graph.edges[nearer.edge].text)
    prefetch(graph.heap.cells, graph.accounts[nearer.neighbour].name)


@step
def build_tree(graph: GraphArrays, filters: Filters, index: FanArrays, tree: int, arrival: int) -> None:
    """Put into an empty tree those payments of the store's row that came before this arrival."""
    account, direction = _owner_of(index, tree)
    rule, row = index.tracks[tree % len(index.tracks)].rule, row_of(graph, account, direction)
    index.trees[tree].is_built = True
    for i in range(len(row)):
        prefetch(filters.flags, row[min(i + 2 * _LEAD, len(row) - 1)].edge * filters.flags.shape[1])
        if rule_admits(rule, filters, 0, row[i].edge) and graph.edges[row[i].edge].arrival < arrival:
            _prefetch_for_building(graph, filters, index, row, i)
            _add_node(graph, filters, index, row[i].edge, tree, False)
    sum_up_tree(index, folds_of(rule, filters), filters.numbers, tree)


@step
def drop_tree(graph: GraphArrays, index: FanArrays, tree: int) -> None:
    """Undo `build_tree`, before anything else has changed."""
    account, direction = _owner_of(index, tree)
    row = row_of(graph, account, direction)
    for i in range(len(row) - 1, -1, -1):  # The nodes are then handed out again in the same order.
        number = signed(index.node_of[row[i].edge, tree % len(index.tracks)])
        node = index.nodes[number]
        if number and node.tree == tree:
            if not node.repeats[LATER]:
                release_number(index.pair_table, find_pair(index, tree, node.key, node.neighbour))
            _free_node(index, number)
    index.trees[tree].root, index.trees[tree].is_built = 0, False


@inline
def _prefetch_trees(graph: GraphArrays, index: FanArrays, position: int) -> None:
    if position + _LEAD < len(index.pending):
        edge = graph.edges[index.pending[position + _LEAD]]
        prefetch(index.trees, edge.source * len(index.tracks))
        prefetch(index.trees, edge.target * len(index.tracks))


@inline
def index_until(graph: GraphArrays, filters: Filters, index: FanArrays, arrival: int) -> None:
    """Bring the index to what it held just before this arrival, going forward or back through `pending`."""
    pending, count = index.pending, index.indexed[0]
    while True:
        forward = count < len(pending) and graph.edges[pending[count]].arrival < arrival
        if not forward and (count == 0 or graph.edges[pending[count - 1]].arrival < arrival):
            break
        _prefetch_trees(graph, index, count)
        edge = pending[count if forward else count - 1]
        _update_edge(graph, filters, index, edge, forward and not graph.edges[edge].removed)
        count += 1 if forward else -1
    index.indexed[0] = count


@kernel
def index_all(graph: GraphArrays, filters: Filters, index: FanArrays) -> None:
    """Bring the index up to date with every pending edge."""
    for position in range(index.indexed[0], len(index.pending)):
        _prefetch_trees(graph, index, position)
        edge = index.pending[position]
        _update_edge(graph, filters, index, edge, not graph.edges[edge].removed)
    index.indexed[0] = len(index.pending)
