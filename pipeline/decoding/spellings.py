"""Noticing that one account is written in two ways, such as `Ann` and `ann`, which breaks its rings."""

from collections import deque

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphstore.runtime.columns import Texts
from graphstore.runtime.jit import inline, kernel, signed
from graphstore.runtime.memory import Array, lazy_zeros
from pipeline.common.errors import quote
from pipeline.decoding.account_ids import respelled
from pipeline.decoding.batches import texts_of
from pipeline.decoding.input_warnings import InputWarning
from pipeline.formats.rows import is_short

_SLOTS = 1 << 15
"""About this many recent accounts are remembered, in a table that stays in the processor's cache."""
_MULTIPLIER = 0x100000001B3
_SPACE, _CASE_BIT = ord(" "), 0x20
_NOT_ASCII = -2
_CAPITALS, _SMALL = 1, 2


@inline
def _hashes(texts: Texts, i: int) -> tuple[int, int, bool]:
    """Return a text's hash without ASCII's case and spaces, its hash with them, and whether it is ASCII."""
    loose = exact = high_bits = 0
    for at in range(texts.offsets[i], texts.offsets[i + 1]):
        code = signed(texts.data[at])
        exact, high_bits = (exact ^ code) * _MULTIPLIER, high_bits | code
        if code != _SPACE:
            loose = (loose ^ (code | _CASE_BIT * (ord("A") <= code <= ord("Z")))) * _MULTIPLIER
    return loose, exact, high_bits < 0x80


@kernel
def _find_respelled(ids: Texts, folded: Texts, is_folded: bool, table: Array) -> int:
    """Return the position of an id that differs from an earlier one only in case or spaces, or else -1.

    `table` (int64[slots, 2]) has the two hashes of earlier ids. `folded` has the ids without case and spaces,
    and is needed only beyond ASCII. Unless `is_folded` is true, such an id returns _NOT_ASCII.
    """
    for i in range(len(ids.offsets) - 1):
        loose, exact, is_ascii = _hashes(ids, i)
        if not is_ascii:
            if not is_folded:
                return _NOT_ASCII
            loose = _hashes(folded, i)[0]
        slot = table[(loose ^ loose >> 29) & (len(table) - 1)]
        if slot[0] == loose and slot[1] != exact:
            return i
        slot[0], slot[1] = loose, exact
    return -1


@kernel
def _kinds_of_bytes(ids: Texts) -> int:
    """Return _CAPITALS if there is a capital, and _SMALL if a small letter. A space, or no ASCII, is both."""
    capitals = small = False
    for code in ids.data[ids.offsets[0] : ids.offsets[len(ids.offsets) - 1]]:
        either = (code == _SPACE) | (code >= 0x80)
        capitals |= either | ((code >= ord("A")) & (code <= ord("Z")))
        small |= either | (code >= ord("a"))
    return _CAPITALS * capitals | _SMALL * small


def warm_up_spellings(nothing: Texts) -> None:
    _kinds_of_bytes(nothing)
    _find_respelled(nothing, nothing, False, np.zeros((1, 2), np.int64))


class Spellings:
    """Looks at every id until it has found one. It can miss spellings that lie far apart.

    While all ids are in one case and have no spaces, no two can differ in those. So long columns are only
    set aside, until an id of another kind comes.
    """

    def __init__(self) -> None:
        self._table, self._kinds = lazy_zeros((_SLOTS, 2), np.int64), 0
        self._unexamined: deque[pa.Array] = deque()
        self.warning: InputWarning | None = None

    def inspect(self, batch: pa.RecordBatch) -> None:
        for column in () if self.warning else (batch["source"], batch["target"]):
            ids = texts_of(column)
            if self._kinds != _CAPITALS | _SMALL:
                self._kinds |= _kinds_of_bytes(ids)
            if self._kinds != _CAPITALS | _SMALL and not is_short(column):
                self._set_aside(column)
                continue
            while self._unexamined and self._kinds == _CAPITALS | _SMALL:
                _find_respelled(earlier := texts_of(self._unexamined.popleft()), earlier, False, self._table)
            if (position := _find_respelled(ids, ids, False, self._table)) == _NOT_ASCII:
                position = _find_respelled(ids, texts_of(_folded(column)), True, self._table)
            if position >= 0:
                self.warning = _described(column[position : position + 1], batch)
                return

    def _set_aside(self, column: pa.Array) -> None:
        self._unexamined.append(column)
        while sum(map(len, self._unexamined)) - len(self._unexamined[0]) > 4 * _SLOTS:
            self._unexamined.popleft()


def _folded(ids: pa.Array) -> pa.Array:
    """Unicode has several forms of some letters, such as an accent that follows its letter."""
    return respelled(pc.utf8_normalize(ids, "NFKC"))


def _described(one: pa.Array, batch: pa.RecordBatch) -> InputWarning:
    """The other spelling can be named only if this batch has it."""
    ids = pa.concat_arrays([one, batch["source"], batch["target"]])
    alike = ids.filter(pc.equal(_folded(ids), _folded(one)[0]))
    names = tuple(map(quote, alike.unique()[:2].to_pylist()))
    other = names[1] if len(names) > 1 else "an earlier id"
    text = (
        f"{names[0]} and {other} differ only in case, spaces or the form of a letter, and are taken for two "
        "accounts; if they are one, set input.ignore_case or input.ignore_spaces"
    )
    return InputWarning("two spellings of an id", text, names)
