"""Transactions as columns: the form in which they enter and leave the store."""

from typing import NamedTuple

from graphstore.runtime.memory import Array


class Texts(NamedTuple):
    """A column of UTF-8 text in Arrow's layout: item `i` is `data[offsets[i] : offsets[i + 1]]`."""

    offsets: Array  # int64[n + 1]
    data: Array  # uint8[]


class Transactions(NamedTuple):
    """A batch of transactions in arrival order. Every array is contiguous and writable."""

    id: Texts
    source: Texts
    target: Texts
    time_us: Array  # int64[n]
    amount: Array  # float64[n]; NaN where there is none
    fields: Texts  # texts to hold with the transaction, with `text.SEPARATOR` between them
