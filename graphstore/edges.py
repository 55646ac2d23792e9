"""Kernels that insert edges, recognise redeliveries, and expire or remove edges."""

import numpy as np

from graphstore.accounts import account_code, find_account, leave_account, open_account
from graphstore.layout import END, IN, OUT, GraphArrays, LateEntries
from graphstore.prefetching import LEAD, prefetch_for_expiry, prefetch_for_insert
from graphstore.rows import expire_entries, insert_entry, merge_tail, remove_entry, roomy_capacity
from graphstore.runtime import hash_table
from graphstore.runtime.columns import Transactions
from graphstore.runtime.hash_table import hash_text, mix
from graphstore.runtime.jit import inline, kernel, signed, step
from graphstore.runtime.memory import Array, Record
from graphstore.runtime.text import (
    Text,
    cells_for,
    item,
    release_text,
    same_parts,
    same_text,
    store_text,
    text_at,
)


@inline
def _horizon(window: Record) -> int:
    """The earliest time that is still held."""
    return int(max(window.floor_us, window.stream_time_us - window.retention_us))


@kernel
def hash_transactions(graph: GraphArrays, batch: Transactions, codes: Array) -> None:
    """Fill `codes`, CODES[n], which the kernels that look for transactions take with their batch.

    A transfer to oneself is in no row. Its code leaves out the time and the amount, so that a retraction
    can find it by its id.
    """
    for i in range(len(codes)):
        ends = codes[i].ends
        ends[OUT] = account_code(graph, item(batch.source, i))
        ends[IN] = account_code(graph, item(batch.target, i))
        code = mix(mix(hash_text(graph.edge_table.state[0].seed, item(batch.id, i)), ends[OUT]), ends[IN])
        if ends[OUT] != ends[IN]:
            amount = 0.0 if np.isnan(batch.amount[i]) else batch.amount[i] + 0.0  # This turns -0.0 into 0.0.
            code = mix(mix(code, batch.time_us[i]), int(np.float64(amount).view(np.int64)))
        codes[i].content = code


@inline
def _find_ends(graph: GraphArrays, batch: Transactions, codes: Array, i: int) -> tuple[int, int]:
    """Return the numbers of the source and the target of transaction `i`, with 0 for a new account."""
    source = find_account(graph, item(batch.source, i), codes[i].ends[OUT])
    return source, find_account(graph, item(batch.target, i), codes[i].ends[IN])


@step
def _find_edge(
    graph: GraphArrays, batch: Transactions, codes: Array, compared: Array, i: int, source: int, target: int
) -> int:
    """Return a held edge with the id, accounts, time, amount and `compared` fields of transaction `i`, or 0.

    This is the one definition of a redelivery.
    """
    if source == 0 or target == 0 or batch.time_us[i] < _horizon(graph.window[0]):
        return 0
    number = hash_table.first_match(graph.edge_table, codes[i].content)
    while number:
        edge = graph.edges[number]
        fields = text_at(graph.heap, edge.text, edge.fields_size, edge.id_size)
        if (
            not edge.removed
            and (edge.source, edge.target, edge.time_us) == (source, target, batch.time_us[i])
            and (edge.amount == batch.amount[i] or (np.isnan(edge.amount) and np.isnan(batch.amount[i])))
            and same_text(text_at(graph.heap, edge.text, edge.id_size, 0), item(batch.id, i))
            and same_parts(fields, item(batch.fields, i), compared)
        ):
            break
        number = hash_table.next_match(graph.edge_table, number)
    return number


@inline
def _queue_for_expiry(graph: GraphArrays, number: int) -> None:
    """Edges expire in arrival order, except that one which arrives already expired goes first."""
    window, edge = graph.window[0], graph.edges[number]
    edge.next_to_expire = 0
    if window.oldest == 0:
        window.oldest = window.newest = number
    elif edge.time_us < _horizon(window):
        edge.next_to_expire, window.oldest = window.oldest, number
    else:
        graph.edges[window.newest].next_to_expire = number
        window.newest = number


@step
def _new_edge(graph: GraphArrays, batch: Transactions, codes: Array, i: int, source: int, target: int) -> int:
    """Give transaction `i` an edge. `source` and `target` are its accounts' numbers, or 0 if new."""
    if source == 0:
        source = open_account(graph, item(batch.source, i), codes[i].ends[OUT])
    if target == 0:
        to_itself = same_text(item(batch.source, i), item(batch.target, i))
        target = source if to_itself else open_account(graph, item(batch.target, i), codes[i].ends[IN])
    graph.accounts[source].uses += 1
    graph.accounts[target].uses += 1

    number = hash_table.claim_number(graph.edge_table, codes[i].content)
    edge = graph.edges[number]
    edge.source, edge.target, edge.time_us, edge.amount = source, target, batch.time_us[i], batch.amount[i]
    edge.text = store_text(graph.heap, item(batch.id, i), item(batch.fields, i))
    edge.id_size, edge.fields_size = item(batch.id, i).size, item(batch.fields, i).size
    edge.arrival, edge.removed = graph.window[0].arrivals, True
    return number


@inline
def _add_to_row(
    graph: GraphArrays, owner: int, direction: int, neighbour: int, number: int, late: LateEntries
) -> None:
    account = graph.accounts[owner]
    row = account.rows[direction]
    in_place = insert_entry(graph.heap, row, graph.edges[number].time_us, neighbour, number)
    if not (in_place or account.is_unsorted[direction]):
        account.is_unsorted[direction], unsorted = True, late.rows[late.used[0]]
        unsorted.account, unsorted.direction = owner, direction
        unsorted.length = signed(row.stop) - signed(row.start) - 1
        late.used[0] += 1


@inline
def _link_edge(graph: GraphArrays, number: int, late: LateEntries) -> None:
    """Make a new edge a part of the graph. Until then it counts as removed, and no search meets it."""
    window, edge = graph.window[0], graph.edges[number]
    edge.removed = False
    window.arrivals += 1
    _queue_for_expiry(graph, number)

    # No search can use a transfer to oneself, or one that is older than the window when it arrives.
    if edge.source != edge.target and edge.time_us >= _horizon(window):
        _add_to_row(graph, edge.source, OUT, edge.target, number, late)
        _add_to_row(graph, edge.target, IN, edge.source, number, late)


@step
def _sort_rows(graph: GraphArrays, late: LateEntries) -> None:
    for i in range(late.used[0]):
        account, direction = graph.accounts[late.rows[i].account], late.rows[i].direction
        merge_tail(graph, account.rows[direction], late.rows[i].length, late.entries)
        account.is_unsorted[direction] = False
    late.used[0] = 0


@inline
def _cells_needed(graph: GraphArrays, batch: Transactions, i: int, source: int, target: int) -> int:
    """Return the most heap cells that storing transaction `i` can take."""
    text = item(batch.id, i).size + item(batch.source, i).size + item(batch.target, i).size
    needed = 2 * (cells_for(text + item(batch.fields, i).size) + 3)
    for row in (graph.accounts[source].rows[OUT], graph.accounts[target].rows[IN]):
        if row.stop == row.block + row.capacity:
            needed += roomy_capacity(row.stop - row.start)
    return needed


@kernel
def insert_edges(
    graph: GraphArrays,
    batch: Transactions,
    codes: Array,
    compared: Array,
    now_us: Array,
    apart: bool,
    start: int,
    arrivals: Array,
    late: LateEntries,
) -> int:
    """Store the transactions from `start` on, and describe each in `arrivals` (ARRIVAL[n]).

    Stream time first advances to each one's `now_us`, which is at least its own time. If they are `apart`,
    each arrives as if it were the only one: it leaves stream time as it was, and is linked into nothing.
    Returns where it stopped, which is short of the end if the heap has to grow first.
    """
    window = graph.window[0]
    for i in range(start, len(arrivals)):
        prefetch_for_insert(graph, codes, i)
        source, target = _find_ends(graph, batch, codes, i)
        if graph.heap.state[0].used + _cells_needed(graph, batch, i, source, target) >= len(graph.heap.cells):
            _sort_rows(graph, late)
            return i
        before_us = window.stream_time_us
        window.stream_time_us = max(before_us, now_us[i])
        redelivered = _find_edge(graph, batch, codes, compared, i, source, target) != 0
        arrivals[i].edge = 0 if redelivered else _new_edge(graph, batch, codes, i, source, target)
        arrivals[i].stream_time_us = window.stream_time_us
        if apart:
            window.stream_time_us = before_us
        elif not redelivered:
            _link_edge(graph, arrivals[i].edge, late)
    _sort_rows(graph, late)

    earliest = END
    for i in range(len(arrivals) - 1, -1, -1):
        arrivals[i].earliest_later_us = earliest
        if arrivals[i].edge and not apart:
            earliest = min(earliest, batch.time_us[i])
    return len(arrivals)


@kernel
def find_edges(
    graph: GraphArrays, batch: Transactions, codes: Array, compared: Array, now_us: Array, found: Array
) -> None:
    """Mark the transactions that would be redeliveries if each arrived at the stream time in `now_us`."""
    window = graph.window[0]
    stream_time_us = window.stream_time_us
    for i in range(len(found)):
        window.stream_time_us = max(stream_time_us, now_us[i])
        source, target = _find_ends(graph, batch, codes, i)
        found[i] = _find_edge(graph, batch, codes, compared, i, source, target) != 0
    window.stream_time_us = stream_time_us


@inline
def _free(graph: GraphArrays, number: int) -> None:
    """Give back an edge's number and its text, and the accounts that only it referred to."""
    edge = graph.edges[number]
    leave_account(graph, edge.source)
    leave_account(graph, edge.target)
    release_text(graph.heap, edge.text, signed(edge.id_size) + signed(edge.fields_size))
    hash_table.release_number(graph.edge_table, number)


@kernel
def expire_edges(graph: GraphArrays, limit: int) -> None:
    """Free up to `limit` edges from before the window, with the accounts that only they referred to."""
    window = graph.window[0]
    near = far = signed(window.oldest)
    for place in range(2 * LEAD):
        far = signed(graph.edges[far].next_to_expire)
        near = far if place < LEAD else near
    for _ in range(limit):
        prefetch_for_expiry(graph, near, far)
        near, far = signed(graph.edges[near].next_to_expire), signed(graph.edges[far].next_to_expire)
        number = window.oldest
        edge = graph.edges[number]
        if number == 0 or edge.time_us >= _horizon(window):
            return
        window.oldest = edge.next_to_expire
        window.removed -= edge.removed
        expire_entries(graph.heap, graph.accounts[edge.source].rows[OUT], edge.time_us)
        expire_entries(graph.heap, graph.accounts[edge.target].rows[IN], edge.time_us)
        _free(graph, number)


@inline
def _remove(graph: GraphArrays, number: int) -> None:
    edge = graph.edges[number]
    edge.removed = True
    graph.window[0].removed += 1
    if edge.source != edge.target:
        remove_entry(graph, graph.accounts[edge.source].rows[OUT], edge)
        remove_entry(graph, graph.accounts[edge.target].rows[IN], edge)


@inline
def _find_transfer_to_oneself(graph: GraphArrays, wanted: Text, code: int, account: int) -> int:
    number = hash_table.first_match(graph.edge_table, code)
    while number:
        edge = graph.edges[number]
        if (
            not edge.removed
            and (edge.source, edge.target) == (account, account)
            and edge.time_us >= _horizon(graph.window[0])
            and same_text(text_at(graph.heap, edge.text, edge.id_size, 0), wanted)
        ):
            break
        number = hash_table.next_match(graph.edge_table, number)
    return number


@step
def _find_by_id(graph: GraphArrays, wanted: Text, code: int, source: int, target: int) -> int:
    """Return a held edge between these accounts that has this id, or 0. It scans the shorter row."""
    if source == target:
        return _find_transfer_to_oneself(graph, wanted, code, source)
    out, into = graph.accounts[source].rows[OUT], graph.accounts[target].rows[IN]
    start, stop, other = signed(out.start), signed(out.stop), target
    if signed(into.stop) - signed(into.start) < stop - start:
        start, stop, other = signed(into.start), signed(into.stop), source
    for cell in range(stop - 1, start - 1, -1):
        entry = graph.heap.cells[cell]
        if entry.neighbour == other and entry.time_us >= _horizon(graph.window[0]):
            edge = graph.edges[entry.edge]
            if same_text(text_at(graph.heap, edge.text, edge.id_size, 0), wanted):
                return signed(entry.edge)
    return 0


@kernel
def remove_edges(graph: GraphArrays, batch: Transactions, codes: Array, found: Array, numbers: Array) -> int:
    """As `Store.remove`. The edges leave their rows now, and are freed when they would have expired.

    It writes their numbers into `numbers`, and returns how many there are.
    """
    no_fields, count = found[:0], 0
    for i in range(len(found)):
        source, target = _find_ends(graph, batch, codes, i)
        equal = _find_edge(graph, batch, codes, no_fields, i, source, target)
        number = equal or _find_by_id(graph, item(batch.id, i), codes[i].content, source, target)
        found[i] = number != 0
        while number:
            _remove(graph, number)
            numbers[count] = number
            count += 1
            if equal:
                number = _find_edge(graph, batch, codes, no_fields, i, source, target)
            else:
                number = _find_by_id(graph, item(batch.id, i), codes[i].content, source, target)
    return count


@kernel
def take_back_edges(graph: GraphArrays, arrivals: Array) -> None:
    """Free the edges of the latest batch, and mark them as removed. The caller restores the window."""
    window = graph.window[0]
    for i in range(len(arrivals) - 1, -1, -1):
        number = arrivals[i].edge
        if number:
            edge, window.stream_time_us = graph.edges[number], arrivals[i].stream_time_us
            if not edge.removed and edge.time_us >= _horizon(window):
                _remove(graph, number)
            edge.removed = True
            _free(graph, number)
