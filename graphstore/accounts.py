"""Accounts: from their ids to their numbers, for as long as any edge refers to them."""

from graphstore.columns import Texts
from graphstore.jit import inline, kernel, step
from graphstore.layout import GraphArrays
from graphstore.memory import Array
from graphstore.table import claim, first_match, hash_text, next_match, surrender
from graphstore.text import Text, item, release_text, same_text, store_text, text_at


@inline
def account_name(graph: GraphArrays, number: int) -> Text:
    """The id of an account, as bytes in place."""
    account = graph.accounts[number]
    return text_at(graph.heap, account.name, account.name_size, 0)


@step
def find_account(graph: GraphArrays, name: Text) -> int:
    """The number of the account with this id, or 0."""
    number = first_match(graph.account_table, hash_text(graph.account_table.state[0].seed, name))
    while number and not same_text(account_name(graph, number), name):
        number = next_match(graph.account_table, number)
    return number


@step
def open_account(graph: GraphArrays, name: Text) -> int:
    """Give a number to an id that has none."""
    number = claim(graph.account_table, hash_text(graph.account_table.state[0].seed, name))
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
        surrender(graph.account_table, number)


@kernel
def find_accounts(graph: GraphArrays, names: Texts, numbers: Array) -> None:
    for i in range(len(numbers)):
        numbers[i] = find_account(graph, item(names, i))
