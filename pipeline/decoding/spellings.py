"""Noticing that one account is written in two ways, such as `Ann` and `ann`, which breaks its rings."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphstore.runtime.columns import Texts
from graphstore.runtime.jit import kernel, signed
from graphstore.runtime.memory import Array, lazy_zeros
from pipeline.common.errors import quote
from pipeline.decoding.account_ids import respelled
from pipeline.decoding.batches import texts_of
from pipeline.decoding.input_warnings import InputWarning

_SLOTS = 1 << 15
"""About this many recent accounts are remembered, in a table that stays in the processor's cache."""
_MULTIPLIER = 0x100000001B3
_SPACE, _CASE_BIT = ord(" "), 0x20
_NOT_ASCII = -2


@kernel
def _find_respelled(ids: Texts, folded: Texts, is_folded: bool, table: Array) -> int:
    """Return the position of an id that differs from an earlier one only in case or spaces, or else -1.

    `table` (int64[slots, 2]) has the hash of an id without case and spaces, and the hash of its spelling.
    Unless `is_folded` is true, `folded` is `ids` again, and any byte beyond ASCII returns _NOT_ASCII.
    """
    for i in range(len(ids.offsets) - 1):
        loose = exact = high_bits = 0
        for at in range(ids.offsets[i], ids.offsets[i + 1]):
            exact, high_bits = (exact ^ signed(ids.data[at])) * _MULTIPLIER, high_bits | signed(ids.data[at])
        if high_bits >= 0x80 and not is_folded:
            return _NOT_ASCII
        for at in range(folded.offsets[i], folded.offsets[i + 1]):
            code = signed(folded.data[at])
            if code != _SPACE:
                loose = (loose ^ (code | _CASE_BIT * (0 <= code - ord("A") < 26))) * _MULTIPLIER
        slot = table[(loose ^ loose >> 29) & (len(table) - 1)]
        if slot[0] == loose and slot[1] != exact:
            return i
        slot[0], slot[1] = loose, exact
    return -1


def warm_up_spellings(nothing: Texts) -> None:
    _find_respelled(nothing, nothing, False, np.zeros((1, 2), np.int64))


class Spellings:
    """Looks at every id until it has found one. It can miss spellings that lie far apart."""

    def __init__(self) -> None:
        self._table = lazy_zeros((_SLOTS, 2), np.int64)
        self.warning: InputWarning | None = None

    def inspect(self, batch: pa.RecordBatch) -> None:
        for column in () if self.warning else (batch["source"], batch["target"]):
            ids = texts_of(column)
            if (position := _find_respelled(ids, ids, False, self._table)) == _NOT_ASCII:
                position = _find_respelled(ids, texts_of(respelled(column)), True, self._table)
            if position >= 0:
                self.warning = _described(column[position : position + 1], batch)
                return


def _described(one: pa.Array, batch: pa.RecordBatch) -> InputWarning:
    """The other spelling can be named only if this batch has it."""
    ids = pa.concat_arrays([one, batch["source"], batch["target"]])
    alike = ids.filter(pc.equal(respelled(ids), respelled(one)[0]))
    names = tuple(map(quote, alike.unique()[:2].to_pylist()))
    other = names[1] if len(names) > 1 else "an earlier id"
    text = (
        f"{names[0]} and {other} differ only in case or spaces, and are taken for two accounts; if they are "
        "one, set input.ignore_case or input.ignore_spaces"
    )
    return InputWarning("two spellings of an id", text, names)
