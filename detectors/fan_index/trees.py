"""The trees of the fan index. They are treaps: search trees by time, and heaps by priority.

Where there are folds, priorities are hashes of content, so the payments of a span always make the same shape,
whatever came before them. Their numbers are then added up, and rounded, in the same way in every run.
"""

import numpy as np

from detectors.fan_index.layout import EARLIER, LATER, FanArrays
from detectors.filtering.exact import folded, identity
from detectors.rules.layout import Filters
from graphstore.runtime.jit import expanded, inline, signed, step
from graphstore.runtime.memory import Array, Record


@expanded
def folds_of(rule: Record, filters: Filters) -> Array:
    """Return the folds that decide whether a rule passes, FOLD[]."""
    return filters.folds[rule.first_fold : rule.first_accumulator]


@inline
def reset_totals(folds: Array, totals: Array) -> None:
    for i in range(len(folds)):
        totals[i].value, totals[i].present, totals[i].negatives = identity(folds[i].kind), 0, 0


@inline
def add_edge(folds: Array, totals: Array, numbers: Array, edge: int) -> None:
    """Fold the values of one edge into `totals`. `numbers` is that of `Filters`."""
    for i in range(len(folds)):
        value = numbers[edge, folds[i].column]
        if not np.isnan(value):
            totals[i].value = folded(folds[i].kind, totals[i].value, value)
            totals[i].present += 1
            totals[i].negatives += value < 0


@inline
def add_totals(folds: Array, totals: Array, others: Array) -> None:
    for i in range(len(folds)):
        totals[i].value = folded(folds[i].kind, totals[i].value, others[i].value)
        totals[i].present += others[i].present
        totals[i].negatives += others[i].negatives


@step
def _sum_up(index: FanArrays, folds: Array, numbers: Array, number: int) -> None:
    """Work out a node's counts and totals from those of its children."""
    node = index.nodes[number]
    earlier, later = node.children[EARLIER], node.children[LATER]
    node.payments = 1 + signed(index.nodes[earlier].payments) + signed(index.nodes[later].payments)
    below = signed(index.nodes[earlier].last_repeats) + signed(index.nodes[later].last_repeats)
    node.last_repeats = below + (node.repeats[LATER] == 0)
    if len(folds):
        reset_totals(folds, index.totals[number])
        add_edge(folds, index.totals[number], numbers, node.edge)
        for child in (earlier, later):
            if child:
                add_totals(folds, index.totals[number], index.totals[child])


@step
def sum_up_to_root(index: FanArrays, folds: Array, numbers: Array, number: int) -> None:
    while number:
        _sum_up(index, folds, numbers, number)
        number = signed(index.nodes[number].parent)


@step
def _put_in_place_of(index: FanArrays, old: int, new: int) -> None:
    """Hang node `new`, which may be none, where node `old` hangs."""
    parent = index.nodes[old].parent
    if new:
        index.nodes[new].parent = parent
    if parent:
        children = index.nodes[parent].children
        children[LATER if children[LATER] == old else EARLIER] = new
    else:
        index.trees[index.nodes[old].tree].root = new


@step
def _rotate_up(index: FanArrays, number: int) -> int:
    """Make a node's parent its child, without changing their order. Return that former parent."""
    node = index.nodes[number]
    above = signed(node.parent)
    side = LATER if index.nodes[above].children[LATER] == number else EARLIER
    between = node.children[1 - side]
    _put_in_place_of(index, above, number)
    index.nodes[above].children[side], index.nodes[above].parent = between, number
    node.children[1 - side] = above
    if between:
        index.nodes[between].parent = above
    return above


@inline
def comes_before(one: Record, other: Record) -> bool:
    if one.key != other.key:
        return bool(one.key < other.key)
    return bool(one.time_us < other.time_us if one.time_us != other.time_us else one.arrival < other.arrival)


@inline
def _outranks(one: Record, other: Record) -> bool:
    return bool(
        one.priority > other.priority or (one.priority == other.priority and comes_before(one, other))
    )


@inline
def insert_node(index: FanArrays, folds: Array, numbers: Array, number: int, summing: bool) -> None:
    """Put a node into its tree. Without `summing`, the caller has to `sum_up_tree` afterwards."""
    node, parent, side = index.nodes[number], 0, EARLIER
    below = signed(index.trees[node.tree].root)
    while below:
        parent, side = below, EARLIER if comes_before(node, index.nodes[below]) else LATER
        below = signed(index.nodes[parent].children[side])
    node.parent, node.children[EARLIER], node.children[LATER] = parent, 0, 0
    if parent:
        index.nodes[parent].children[side] = number
    else:
        index.trees[node.tree].root = number
    while node.parent and _outranks(node, index.nodes[node.parent]):
        below = _rotate_up(index, number)
        if summing:
            _sum_up(index, folds, numbers, below)
    if summing:
        sum_up_to_root(index, folds, numbers, number)


@inline
def _first_leaf(nodes: Array, number: int) -> int:
    while nodes[number].children[EARLIER] or nodes[number].children[LATER]:
        number = signed(nodes[number].children[EARLIER] or nodes[number].children[LATER])
    return number


@inline
def sum_up_tree(index: FanArrays, folds: Array, numbers: Array, tree: int) -> None:
    """Work out the counts and totals of every node of a tree, children first."""
    number = _first_leaf(index.nodes, index.trees[tree].root)
    while number:
        _sum_up(index, folds, numbers, number)
        parent = signed(index.nodes[number].parent)
        sibling = signed(index.nodes[parent].children[LATER])
        number = _first_leaf(index.nodes, sibling) if sibling and sibling != number else parent


@inline
def remove_node(index: FanArrays, folds: Array, numbers: Array, number: int) -> None:
    node = index.nodes[number]
    while node.children[EARLIER] and node.children[LATER]:
        earlier, later = node.children[EARLIER], node.children[LATER]
        _rotate_up(index, earlier if _outranks(index.nodes[earlier], index.nodes[later]) else later)
    _put_in_place_of(index, number, max(node.children[EARLIER], node.children[LATER]))
    sum_up_to_root(index, folds, numbers, node.parent)
    index.trees[node.tree].is_built = index.trees[node.tree].root != 0


@inline
def is_before(node: Record, key: int, time_us: int) -> bool:
    """Return whether a node comes before all those that have this key and time."""
    return bool(node.key < key or (node.key == key and node.time_us < time_us))


@step
def seek(nodes: Array, root: int, key: int, time_us: int, side: int) -> int:
    """Return the node with this key that is nearest to a time: at it, or on this side of it. 0 is none."""
    found, number, boundary_us = 0, root, time_us + (side == EARLIER)
    while number:
        before = is_before(nodes[number], key, boundary_us)
        if before == (side == EARLIER):
            found = number
        number = signed(nodes[number].children[LATER if before else EARLIER])
    return found if nodes[found].key == key else 0


@step
def adjacent(nodes: Array, number: int, side: int) -> int:
    """Return the next node on this side that has the same key, or 0."""
    found = signed(nodes[number].children[side])
    if found:
        while nodes[found].children[1 - side]:
            found = signed(nodes[found].children[1 - side])
    else:
        below, found = number, signed(nodes[number].parent)
        while found and nodes[found].children[side] == below:
            below, found = found, signed(nodes[found].parent)
    return found if nodes[found].key == nodes[number].key else 0


@inline
def is_after(node: Record, time_us: int, arrival: int) -> bool:
    return bool(node.time_us > time_us or (node.time_us == time_us and node.arrival > arrival))


@inline
def first_after(nodes: Array, root: int, key: int, time_us: int, arrival: int) -> int:
    """Return the first node that comes after this key, time and arrival, or 0."""
    found, number = 0, root
    while number:
        node = nodes[number]
        after = node.key > key or (node.key == key and is_after(node, time_us, arrival))
        found = number if after else found
        number = signed(node.children[EARLIER if after else LATER])
    return found
