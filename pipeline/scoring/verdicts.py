"""Writing the part of an alert's JSON that has its `score` and its `reasons`."""

from collections.abc import Sequence

import msgspec
import numpy as np
import pyarrow as pa

from graphstore.runtime.columns import Texts
from graphstore.runtime.jit import inline, kernel
from graphstore.runtime.memory import Array
from graphstore.runtime.text import item
from pipeline.alerts.json_text import next_number
from pipeline.common.text_writing import literal, put, put_byte, put_literal, written
from pipeline.decoding.batches import texts_of
from pipeline.formats.rows import TEXT

REASONS = 3

_SCORE, _REASONS, _NAME = literal(',"score":'), literal(',"reasons":['), literal('{"name":')
_VALUE, _CONTRIBUTION = literal(',"value":'), literal(',"contribution":')
_COMMA, _CLOSE_LIST, _CLOSE_OBJECT = b",]}"
_BYTES_ROUND_A_REASON = 64


class VerdictWriter:
    def __init__(self, names: Sequence[str]) -> None:
        """The names are those of a model's features."""
        quoted = [msgspec.json.encode(name).decode() for name in names]
        self._names, self._reasons = texts_of(pa.array(quoted, TEXT)), min(REASONS, len(names))
        self._room = (self._reasons + 1) * (_BYTES_ROUND_A_REASON + max(map(len, quoted), default=0))

    def write(self, scores: Array, values: Array, rows: Array, contributions: Array) -> Texts:
        """Return the verdicts of some rows. The arrays are as for `attribute`, and the last is used up."""
        chosen, numbers = (
            np.empty((len(rows), self._reasons), np.int64),
            np.empty((len(rows), 1 + 2 * self._reasons)),
        )
        _choose_reasons(scores, values, rows, contributions, chosen, numbers)
        as_json = literal(msgspec.json.encode(numbers.ravel().tolist()))
        return written(_write_verdicts, len(rows), len(rows) * self._room, self._names, chosen, as_json)


@kernel
def _choose_reasons(
    scores: Array, values: Array, rows: Array, contributions: Array, chosen: Array, numbers: Array
) -> None:
    """Give each row its features of the largest contributions, and the numbers that its verdict shows."""
    for i in range(len(rows)):
        numbers[i, 0] = scores[rows[i]]
        for place in range(chosen.shape[1]):
            best = 0
            for feature in range(len(values)):
                best = feature if contributions[i, feature] > contributions[i, best] else best
            chosen[i, place] = best
            numbers[i, 1 + 2 * place], numbers[i, 2 + 2 * place] = (
                values[best, rows[i]],
                contributions[i, best],
            )
            contributions[i, best] = -np.inf


@inline
def _put_member(out: Array, at: int, key: Array, numbers: Array, start: int) -> tuple[int, int]:
    """Write a key and the next number of a JSON array. Return the next positions in both."""
    number = next_number(numbers, start)
    return put(out, put_literal(out, at, key), number), start + number.size + 1


@kernel
def _write_verdicts(names: Texts, chosen: Array, numbers: Array, out: Texts) -> None:
    data, start = out.data, 1
    for i in range(len(chosen)):
        at, start = _put_member(data, out.offsets[i], _SCORE, numbers, start)
        at = put_literal(data, at, _REASONS)
        for place in range(chosen.shape[1]):
            at = put_literal(data, put_byte(data, at, _COMMA) if place else at, _NAME)
            at, start = _put_member(
                data, put(data, at, item(names, chosen[i, place])), _VALUE, numbers, start
            )
            at, start = _put_member(data, at, _CONTRIBUTION, numbers, start)
            at = put_byte(data, at, _CLOSE_OBJECT)
        out.offsets[i + 1] = put_byte(data, at, _CLOSE_LIST)
