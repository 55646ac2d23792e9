"""Choosing an id that no two different rows of the input share, so that none is taken for a redelivery."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from graphstore.runtime.hash_table import hash_texts
from graphstore.runtime.memory import Array
from pipeline.commands.init.profile import Column, called, without
from pipeline.decoding.batches import texts_of
from pipeline.formats.files import Input, open_table
from pipeline.formats.header import EVERYTHING
from pipeline.formats.rows import OPTIONAL, Rows, joined
from pipeline.formats.source import FileSettings, ReadOptions

_IDS = [
    r"^(id|uuid)$",
    r"^(tx|txn|trans|transaction|transfer|payment) ?(id|hash|no|number|ref)$",
    r"(uetr|tx id|end to end id)$",
    r"^(hash|ref|reference|referenz)$",
]
_COUNTERS = r"index|idx|seq|sequence|position|line|leg|token ?id"
_MOST_TRIED = 12


def likely_ids(columns: list[Column]) -> list[Column]:
    return [column for column in called(columns, *_IDS) if not column.is_sparse]


def unique_id(
    spare: list[Column],
    all_names: Sequence[str],
    holder: list[str],
    inputs: Sequence[Input],
    settings: FileSettings,
) -> list[str] | None:
    """Return one or two of the `spare` columns that tell all different rows apart, or None.

    Rows of different statements, by their `holder`, may share an id, so that the two sides of one payment
    count once. It reads the whole input, and holds eight bytes of each row for each choice.
    """
    if not (choices := list(islice(_choices(spare), _MOST_TRIED))):
        return None
    wholes, hashes = list[Array](), [list[Array]() for _ in choices]
    reading = ReadOptions(dict.fromkeys([EVERYTHING, *all_names], OPTIONAL), settings)
    for source in inputs:
        with open_table(source, reading) as table:
            for rows in table.rows:
                wholes.append(_hashed(rows, all_names))
                for own, names in zip(hashes, choices, strict=True):
                    # Without its id, a row is named by its number, which tells it apart as well.
                    lacking = np.asarray(joined(rows, names, "").is_null())
                    own.append(np.where(lacking, wholes[-1], _hashed(rows, names + holder)))
    _distinct, firsts = np.unique(np.concatenate(wholes), return_index=True)
    unique = (len(np.unique(np.concatenate(own)[firsts])) == len(firsts) for own in hashes)
    return next((names for names, is_unique in zip(choices, unique, strict=True) if is_unique), None)


def _choices(spare: list[Column]) -> Iterator[list[str]]:
    ids = likely_ids(spare)
    yield from ([column.name] for column in ids)
    for counter in called(without(spare, ids), _COUNTERS):
        yield from ([column.name, counter.name] for column in ids)


def _hashed(rows: Rows, names: Sequence[str]) -> Array:
    codes = np.ones(len(rows.lines), np.int64)
    for name in names:
        hash_texts(texts_of(joined(rows, [name], "")), codes)
    return codes
