"""Numbering accounts. An account keeps its number for as long as any edge refers to it."""

from graphstore.layout import GraphArrays
from graphstore.runtime.columns import Texts
from graphstore.runtime.hash_table import claim_number, first_match, hash_text, next_match, release_number
from graphstore.runtime.jit import inline, kernel, step
from graphstore.runtime.memory import Array
from graphstore.runtime.text import Text, item, release_text, same_text, store_text, text_at


@inline
def account_name(graph: GraphArrays, number: int) -> Text:
    """Return the id of an account, as bytes on the heap."""
    account = graph.accounts[number]
    return text_at(graph.heap, account.name, account.name_size, 0)


@inline
def account_code(graph: GraphArrays, name: Text) -> int:
    """Return the hash code under which an account's id is filed."""
    return hash_text(graph.account_table.state[0].seed, name)


@step
def find_account(graph: GraphArrays, name: Text, code: int) -> int:
    """Return the number of the account with this id, or 0 if there is none."""
    number = first_match(graph.account_table, code)
    while number and not same_text(account_name(graph, number), name):
        number = next_match(graph.account_table, number)
    return number


@step
def open_account(graph: GraphArrays, name: Text, code: int) -> int:
    """Give a number to an id that has none."""
    number = claim_number(graph.account_table, code)
    account = graph.accounts[number]
    account.name, account.name_size = store_text(graph.heap, name, Text(name.data, 0, 0)), name.size
    return number


@inline
def leave_account(graph: GraphArrays, number: int) -> None:
    """Note that an edge no longer refers to an account, and forget the account if none does."""
    account = graph.accounts[number]
    account.uses -= 1
    if account.uses == 0:
        release_text(graph.heap, account.name, account.name_size)
        release_number(graph.account_table, number)


@kernel
def find_accounts(graph: GraphArrays, names: Texts, numbers: Array) -> None:
    for i in range(len(numbers)):
        numbers[i] = find_account(graph, item(names, i), account_code(graph, item(names, i)))
