"""History: values that are worked out from earlier transactions, such as an account's usual amount.

An *entry* is one such value. Entries that agree in `per` and `where` share a *series*, which files each
transaction that passes under a *key*. The transactions under one key are its *members*. They are kept in time
order in a B+ tree whose branches hold the folds of their subtrees. So a member is added, or any span of time
is folded, in time that grows with the logarithm of the key's members, however late a transaction comes.

Start at `store.py`.
"""
