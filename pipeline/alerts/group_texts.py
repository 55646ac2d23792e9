"""What the JSON of a group has that that of a cycle or a chain has not: its centre, its counts and its id."""

from collections.abc import Iterator

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from detectors.rules.shapes import Shape
from graphstore.directions import IN, OUT
from graphstore.runtime.columns import Texts
from graphstore.runtime.memory import Array
from pipeline.alerts.blake2b import hex_digests
from pipeline.alerts.matches import Listing
from pipeline.decoding.batches import as_column, texts_of

_BYTES = pa.large_binary()
_ENCODER = msgspec.json.Encoder()


def centres_of(listing: Listing, numbers: Array) -> Iterator[list[str]]:
    """Yield the centre of each of these groups of a listing."""
    first, second = listing.centre_rows(numbers)
    sources = as_column(listing.transactions.source).take(first).to_pylist()
    targets = as_column(listing.transactions.target).take(second).to_pylist()
    for source, target, ends in zip(
        sources, targets, listing.groups["centre"][numbers].tolist(), strict=True
    ):
        yield [source] * ends[OUT] + [target] * ends[IN]


def describe_groups(listing: Listing, numbers: Array, shape: Shape, contents: Texts) -> tuple[Texts, Texts]:
    """Return the id of each of these groups, and the keys `centre` and `counts` with their values as JSON.

    A group can have millions of members, so its id is not a hash of them all. It is that of its centre, its
    counts, and the two transactions that name its centre, of which one is the new one.
    """
    groups, names = listing.groups[numbers], ["transactions", *shape.accounts.values()]
    counts = np.column_stack([groups["transactions"], groups["accounts"][:, list(shape.accounts)]]).tolist()
    described = [
        _ENCODER.encode({"centre": centre, "counts": dict(zip(names, own, strict=True))})[1:-1]
        for centre, own in zip(centres_of(listing, numbers), counts, strict=True)
    ]
    descriptions = pa.array(described, _BYTES)
    naming = (as_column(contents, _BYTES).take(rows) for rows in listing.centre_rows(numbers))
    keys = pc.binary_join_element_wise(descriptions, *naming, pa.scalar(b"", _BYTES))
    return hex_digests(texts_of(keys)), texts_of(descriptions)
