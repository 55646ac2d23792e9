"""BLAKE2b (RFC 7693) with a digest of 16 bytes, for a whole column of texts, eight at a time.

The digests are those of `hashlib.blake2b(text, digest_size=16)`. That takes a Python call for each text,
which costs several times more than the hashing.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from graphstore.runtime.columns import Texts
from graphstore.runtime.intrinsics import copy_bytes, data_of
from graphstore.runtime.jit import inline, kernel, signed
from graphstore.runtime.memory import Array
from graphstore.runtime.text import item

_LANES, _BLOCK_BYTES, _DIGEST_BYTES = 8, 128, 16
_WORDS = ir.VectorType(ir.IntType(64), _LANES)

_IV = (
    *(0x6A09E667F3BCC908, 0xBB67AE8584CAA73B, 0x3C6EF372FE94F82B, 0xA54FF53A5F1D36F1),
    *(0x510E527FADE682D1, 0x9B05688C2B3E6C1F, 0x1F83D9ABFB41BD6B, 0x5BE0CD19137E2179),
)
_FIRST_STATE = np.array([_IV[0] ^ 0x01010000 ^ _DIGEST_BYTES, *_IV[1:]], np.uint64)

_SCHEDULE = (
    *("0123456789abcdef", "ea489fd61c02b753", "b8c052fdae367194", "7931dcbe265a40f8", "905724afe1bc683d"),
    *("2c6a0b834d75fe19", "c51fed4a0763928b", "db7ec13950f4862a", "6fe9b308c2d714a5", "a2847615fb9e3cd0"),
)
"""For each round, the order in which it takes the 16 words of a block, as hexadecimal digits."""

_QUARTERS = ("048c", "159d", "26ae", "37bf", "05af", "16bc", "278d", "349e")
"""The four columns and the four diagonals of the working state, which a round mixes in turn."""

_DIGIT_PAIRS = np.frombuffer(bytes(range(256)).hex().encode(), np.uint16)

_COUNTER, _FINAL = 8, 9
"""The rows of the state that follow its eight words: the bytes so far, and all ones in the last block."""


def _constant(value: int) -> Any:
    return ir.Constant(_WORDS, [value] * _LANES)


def _mix(builder: Any, words: list[Any], quarter: str, first: Any, second: Any) -> None:
    """Emit the function G, which mixes two words of the block into four of the working state."""

    def rotated(word: Any, bits: int) -> Any:
        return builder.or_(builder.lshr(word, _constant(bits)), builder.shl(word, _constant(64 - bits)))

    a, b, c, d = (int(digit, 16) for digit in quarter)
    for word, d_bits, b_bits in ((first, 32, 24), (second, 16, 63)):
        words[a] = builder.add(builder.add(words[a], word), words[b])
        words[d] = rotated(builder.xor(words[d], words[a]), d_bits)
        words[c] = builder.add(words[c], words[d])
        words[b] = rotated(builder.xor(words[b], words[c]), b_bits)


def _emit_compression(_typing: Any, state: Any, blocks: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        first_row = builder.bitcast(data_of(context, builder, state, arguments[0]), _WORDS.as_pointer())
        rows = [builder.gep(first_row, [index(row)]) for row in range(_FINAL + 1)]
        first_word = builder.bitcast(
            data_of(context, builder, blocks, arguments[1]), _WORDS.element.as_pointer()
        )
        message = [_constant(0)] * 16
        for lane, number in np.ndindex(_LANES, 16):
            word = builder.load(builder.gep(first_word, [index(16 * lane + number)]), align=1)
            message[number] = builder.insert_element(message[number], word, index(lane))

        before = [builder.load(row, align=8) for row in rows]
        words = [*before[:8], *map(_constant, _IV)]
        words[12], words[14] = (
            builder.xor(words[12], before[_COUNTER]),
            builder.xor(words[14], before[_FINAL]),
        )
        for order in _SCHEDULE + _SCHEDULE[:2]:
            taken = iter([message[int(digit, 16)] for digit in order])
            for quarter in _QUARTERS:
                _mix(builder, words, quarter, next(taken), next(taken))
        for i in range(8):
            builder.store(builder.xor(before[i], builder.xor(words[i], words[i + 8])), rows[i], align=8)
        return context.get_dummy_value()

    return types.none(state, blocks), generate


_compress = cast(Callable[[Array, Array], None], intrinsic(_emit_compression))
"""The function F, for little-endian processors: fold each lane's block into the state, uint64[10, lanes]."""


@inline
def _load_block(texts: Texts, i: int, done: int, state: Array, blocks: Array, lane: int) -> bool:
    """Give a lane the block of text `i` that follows `done` bytes. Return whether it is the text's last."""
    text = item(texts, i)
    size = max(0, min(_BLOCK_BYTES, text.size - done))
    last = text.size <= done + _BLOCK_BYTES and (size > 0 or done == 0)
    for position in range(_BLOCK_BYTES):
        blocks[lane * _BLOCK_BYTES + position] = 0
    copy_bytes(blocks, lane * _BLOCK_BYTES, text.data, text.start + done, size)
    state[_COUNTER, lane], state[_FINAL, lane] = done + size, -1 if last else 0
    return last


@inline
def _write_digits(state: Array, lane: int, digits: Array) -> None:
    for i in range(_DIGEST_BYTES):
        digits[i] = _DIGIT_PAIRS[signed(state[i >> 3, lane]) >> 8 * (i & 7) & 0xFF]


@kernel
def _digest(texts: Texts, state: Array, blocks: Array, digests: Array) -> None:
    """Write the digits of each text into `digests`, uint16[n, 16]. `state` and `blocks` are scratch."""
    for first in range(0, len(digests), _LANES):
        lanes = min(_LANES, len(digests) - first)
        for row in range(8):
            for lane in range(_LANES):
                state[row, lane] = _FIRST_STATE[row]
        done, finished = 0, 0
        while finished < lanes:
            for lane in range(lanes):
                finished += _load_block(texts, first + lane, done, state, blocks, lane)
            _compress(state, blocks)
            for lane in range(lanes):
                if state[_FINAL, lane]:
                    _write_digits(state, lane, digests[first + lane])
            done += _BLOCK_BYTES


def hex_digests(texts: Texts) -> Texts:
    """Return the digest of each text, as 32 hexadecimal digits."""
    digests = np.empty((len(texts.offsets) - 1, _DIGEST_BYTES), np.uint16)
    _digest(
        texts, np.zeros((_FINAL + 1, _LANES), np.uint64), np.zeros(_LANES * _BLOCK_BYTES, np.uint8), digests
    )
    return Texts(np.arange(0, digests.nbytes + 1, 2 * _DIGEST_BYTES), np.frombuffer(digests, np.uint8))
