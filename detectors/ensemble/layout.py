"""The arrays of a model, as kernels see them. Importing this loads no compiler."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from graphstore.runtime.memory import Array, record_type

ZERO = float(np.float32(1e-35))
"""LightGBM takes any value up to this size for zero."""


class Test(IntEnum):
    """How a split decides that a value goes left. A missing value goes where the node says."""

    AT_MOST = 0
    AT_MOST_UNLESS_ZERO = 1  # zero counts as missing
    CATEGORY = 2


NODE = record_type(
    feature=np.int64,
    test=np.int64,
    threshold=np.float64,
    missing_goes_left=np.bool_,
    categories=(np.int64, 2),  # its range of `Ensemble.categories`
    left=np.int64,  # both children are later nodes. A leaf has 0
    right=np.int64,
    value=np.float64,  # of a leaf, or else the mean over the training rows that reached the split
)

TREE = record_type(root=np.int64, first_leaf=np.int64)
"""A tree's splits are the nodes from its root up to its first leaf."""


class Ensemble(NamedTuple):
    """The log odds of a row are `scale` times the sum of the leaves that it reaches."""

    trees: Array  # TREE[]
    nodes: Array  # NODE[]
    categories: Array  # int64[]: sets of whole numbers, as 32 bits in each item
    scale: float
