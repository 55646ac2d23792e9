"""The texts that `last` gives. Each is a block on the heap that begins with its size."""

from detectors.history.layout import Forest
from graphstore.runtime.columns import Texts
from graphstore.runtime.heap import allocate
from graphstore.runtime.intrinsics import copy_bytes
from graphstore.runtime.jit import inline, kernel
from graphstore.runtime.memory import Array
from graphstore.runtime.text import Text, cells_for, release_text, set_item, text_at

_SIZE_BYTES = 8


@inline
def keep_text(forest: Forest, text: Text) -> int:
    """Copy a text into a new block, and return its address."""
    address = allocate(forest.heap, cells_for(_SIZE_BYTES + text.size))
    forest.words[2 * address], kept = text.size, text_at(forest.heap, address, text.size, _SIZE_BYTES)
    copy_bytes(kept.data, kept.start, text.data, text.start, text.size)
    return address


@inline
def release_kept_text(forest: Forest, address: int) -> None:
    release_text(forest.heap, address, _SIZE_BYTES + forest.words[2 * address])


@kernel
def copy_texts(forest: Forest, addresses: Array, out: Texts) -> None:
    """Copy the texts at these addresses into a column that is large enough. Address 0 has an empty one."""
    for i in range(len(addresses)):
        set_item(out, i, text_at(forest.heap, addresses[i], forest.words[2 * addresses[i]], _SIZE_BYTES))
