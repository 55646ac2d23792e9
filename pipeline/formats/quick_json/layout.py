"""The arrays of the quick reader: what it looks for, and what it has found."""

from typing import NamedTuple

import numpy as np

from graphstore.runtime.columns import Texts
from graphstore.runtime.memory import Array, record_type

KEY = record_type(
    name_start=np.int64,  # in `Paths.names`
    name_size=np.int64,
    parent=np.int64,
    first_child=np.int64,  # the keys within this one are those from here up to `children_stop`
    children_stop=np.int64,
    roles=np.int64,
)
"""A key on the path of some field. The keys form a tree, whose root, number 0, is the document itself."""

IS_FIELD, IS_SCHEMA, IS_UNSURE = 1, 2, 4
"""The bits of `roles`: a path ends here; this is Connect's schema; this makes a document no ordinary one."""

CONVERSION = record_type(kind=np.int64, number=np.int64)
"""What a schema makes of a key's value. `number` is a time's units in a second, or a decimal's scale."""

AS_SENT, TO_TIME, TO_DECIMAL, TO_ANOTHER_TYPE = range(4)

VALUE = record_type(
    kind=np.int64,
    start=np.int64,  # in the document; for a TIME its microseconds, and for a DECIMAL its digits
    size=np.int64,  # for a DECIMAL its scale
)

UNSEEN, NULL, OBJECT, STRING, ESCAPED_STRING, INTEGER, FRACTION, BOOLEAN, TIME, DECIMAL = range(10)
"""The kinds of VALUE. Those after OBJECT have a text. A string's span leaves out its quotes."""

HAS_VALUES, HAS_STRINGS, HAS_NULLS, MAY_NEED_TRIMMING = 1, 2, 4, 8
"""The bits of a column's traits."""


class Paths(NamedTuple):
    """Where the needed fields are in a document."""

    keys: Array  # KEY[]
    names: Array  # uint8[]
    choices: Array  # int64[fields, n]: the keys of which each field is the first that is present, then zeros
    schemas: Texts  # Connect's schemas that have been met, as they were written
    conversions: Array  # CONVERSION[schemas, keys]


class Documents(NamedTuple):
    """`Spans`, as kernels take them."""

    data: Array  # uint8[], read-only
    starts: Array
    sizes: Array
    framed: bool  # whether a schema registry's five bytes may come first


class Found(NamedTuple):
    values: Array  # VALUE[fields, documents]
    is_sure: Array  # bool[documents]; the others have no values
    at_keys: Array  # VALUE[keys]: scratch, for one document
    new_schema: Array  # int64[2]: the start and the size of a schema that is not in `Paths`, or zeros
