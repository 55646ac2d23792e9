"""Kernels that score rows with a model, and that say which features raised a score.

`values` is always float64[features, rows], with NaN for a missing value.
"""

import math

import numpy as np

from detectors.ensemble.layout import ZERO, Ensemble, Test
from graphstore.runtime.jit import inline, kernel
from graphstore.runtime.memory import Array, Record

ROWS_AT_ONCE = 128
"""So many rows go through all the trees together, while their values stay in the processor's cache."""

_FEWEST_AT_ONCE = 8
_ROWS_TO_A_TREE = 16
"""So many rows are attributed to one tree before the next, so that they share its fetching from memory."""


@inline
def _child(model: Ensemble, split: Record, value: float) -> int:
    """Return the node to which a split sends a value."""
    if np.isnan(value) or (split.test == Test.AT_MOST_UNLESS_ZERO and abs(value) <= ZERO):
        goes_left = split.missing_goes_left
    elif split.test != Test.CATEGORY:
        goes_left = value <= split.threshold
    elif -1 < value < 32 * (split.categories[1] - split.categories[0]):
        goes_left = model.categories[split.categories[0] + (int(value) >> 5)] >> (int(value) & 31) & 1 != 0
    else:
        goes_left = False
    return int(split.left if goes_left else split.right)


@inline
def _descend_together(model: Ensemble, tree: Record, values: Array, first: int, reached: Array) -> None:
    """Move the rows from `first` on from the root to their leaves, one split after another.

    Every split looks at every row. That is more work than following each row's own way, but it has no branch
    to mispredict, and the compiler turns it into vector instructions.
    """
    for number in range(tree.root, tree.first_leaf):
        split = model.nodes[number]
        column = values[split.feature][first : first + len(reached)]
        if split.test == Test.AT_MOST:
            threshold, to_left, to_right = split.threshold, split.left - number, split.right - number
            if split.missing_goes_left:  # A comparison with NaN is false.
                for i in range(len(reached)):
                    reached[i] += (reached[i] == number) * (to_right if column[i] > threshold else to_left)
            else:
                for i in range(len(reached)):
                    reached[i] += (reached[i] == number) * (to_left if column[i] <= threshold else to_right)
        else:
            for i in range(len(reached)):
                if reached[i] == number:
                    reached[i] = _child(model, split, column[i])


@inline
def _descend_apart(model: Ensemble, tree: Record, values: Array, first: int, reached: Array) -> None:
    for i in range(len(reached)):
        while reached[i] < tree.first_leaf:
            split = model.nodes[reached[i]]
            reached[i] = _child(model, split, values[split.feature, first + i])


@kernel
def predict(model: Ensemble, values: Array, scratch: Array, scores: Array) -> None:
    """Write each row's probability into `scores`, which starts as zeros. `scratch` is int64[ROWS_AT_ONCE].

    The leaves are added in the order of the trees, as LightGBM adds them, however many rows there are.
    """
    for first in range(0, len(scores), ROWS_AT_ONCE):
        reached = scratch[: min(ROWS_AT_ONCE, len(scores) - first)]
        for number in range(len(model.trees)):
            tree = model.trees[number]
            for i in range(len(reached)):
                reached[i] = tree.root
            if len(reached) < _FEWEST_AT_ONCE:
                _descend_apart(model, tree, values, first, reached)
            else:
                _descend_together(model, tree, values, first, reached)
            for i in range(len(reached)):
                scores[first + i] += model.nodes[reached[i]].value
    for row in range(len(scores)):
        scores[row] = 1 / (1 + math.exp(-model.scale * scores[row]))


@kernel
def attribute(model: Ensemble, values: Array, rows: Array, contributions: Array) -> None:
    """Add to `contributions` (float64[len(rows), features]) what each feature does to some rows' log odds.

    On a row's way down a tree, each split changes the mean of the leaves that can still be reached. That
    change goes to the split's feature. So a row's contributions add up to its log odds, less the mean log
    odds of the training rows. This is Saabas's method, and costs a step for each level of each tree.
    """
    for first in range(0, len(rows), _ROWS_TO_A_TREE):
        for number in range(len(model.trees)):
            for i in range(first, min(len(rows), first + _ROWS_TO_A_TREE)):
                node = model.trees[number].root
                while node < model.trees[number].first_leaf:
                    split = model.nodes[node]
                    node = _child(model, split, values[split.feature, rows[i]])
                    contributions[i, split.feature] += model.scale * (model.nodes[node].value - split.value)
