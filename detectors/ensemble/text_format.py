"""Reading the text in which LightGBM saves a model. Importing this loads no compiler.

LightGBM's own reader trusts its input, and a service must outlive a damaged file. This one checks every
index that a kernel will follow. Nothing in the text is executed.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from detectors.ensemble.layout import NODE, TREE, ZERO, Ensemble, Test
from graphstore.runtime.memory import Array

_IS_CATEGORICAL, _DEFAULT_IS_LEFT = 1, 2
"""The two lowest bits of a `decision_type`. The next two say what counts as missing:"""
_NO_VALUE, _ZERO_OR_NAN = 0, 1


class FormatError(ValueError):
    """The text is no model that can be used."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class SavedModel(NamedTuple):
    ensemble: Ensemble
    feature_names: list[str]
    header: dict[str, str]


class _Section:
    """The `key=value` lines of the header or of one tree."""

    def __init__(self, line: int) -> None:
        self.line, self.texts, self._lines = line, dict[str, str](), dict[str, int]()

    def add(self, line: int, text: str) -> None:
        key, _equals, self.texts[key] = text.partition("=")
        self._lines[key] = line

    def error(self, key: str, cause: str) -> FormatError:
        return FormatError(f"{key} {cause}", self._lines.get(key, self.line))

    def numbers(self, key: str, kind: DTypeLike, count: int, low: float, high: float) -> Array:
        """Return so many numbers, each from `low` to `high`."""
        try:
            numbers = np.array(self.texts.get(key, "").split(), kind)
        except (ValueError, OverflowError):
            raise self.error(key, "has something that is no number") from None
        if len(numbers) != count:
            raise self.error(key, f"has {len(numbers):,} values, and should have {count:,}")
        if not np.all((low <= numbers) & (numbers <= high)):
            raise self.error(key, "has a value that is out of range")
        return numbers

    def whole(self, key: str, low: int) -> int:
        return int(self.numbers(key, np.int64, 1, low, 2**31)[0])


def read_model(text: str) -> SavedModel:
    """Raises FormatError, whatever is wrong with the text."""
    header, *sections = _sections(text)
    names, scale = header.texts.get("feature_names", "").split(" "), _slope(header)
    if len(names) != header.whole("max_feature_idx", 0) + 1:
        raise header.error("feature_names", "has another number of names than max_feature_idx says")
    if not sections or len(sections) != len(header.texts.get("tree_sizes", "").split() or sections):
        raise header.error("tree_sizes", f"does not agree with the {len(sections):,} trees that follow")
    trees, parts, categories, root = np.zeros(len(sections), TREE), [], list[int](), 0
    for tree, section in zip(trees, sections, strict=True):
        parts.append(nodes := _nodes_of(section, len(names), categories))
        tree["root"], tree["first_leaf"] = root, root + len(nodes) // 2
        for side in ("left", "right"):
            nodes[side][: len(nodes) // 2] += root
        root += len(nodes)
    scale /= len(trees) if "average_output" in header.texts else 1
    ensemble = Ensemble(trees, np.concatenate(parts, dtype=NODE), np.array(categories, np.int64), scale)
    return SavedModel(ensemble, names, header.texts)


def _sections(text: str) -> Iterator[_Section]:
    lines, section = [line.strip("\r \t") for line in text.split("\n")], _Section(1)
    if lines[0] != "tree":
        raise FormatError("it is no model in LightGBM's text format, which Booster.save_model() writes")
    if "end of trees" not in lines:
        raise FormatError("it ends before its last tree, as a file does that is only half written")
    for number, line in enumerate(lines[: lines.index("end of trees")], 1):
        if line.startswith("Tree="):
            yield section
            section = _Section(number)
        section.add(number, line)
    yield section


def _slope(header: _Section) -> float:
    """Return the factor by which the objective turns a sum of leaves into log odds."""
    objective, *parameters = header.texts.get("objective", "").split() or ["not given"]
    if objective not in ("binary", "cross_entropy"):
        raise header.error("objective", f"is {objective[:40]}; a score needs a model with objective=binary")
    header.texts["sigmoid"] = next((each[8:] for each in parameters if each.startswith("sigmoid:")), "1")
    return float(header.numbers("sigmoid", np.float64, 1, 0, 1e9)[0])


def _nodes_of(tree: _Section, features: int, categories: list[int]) -> Array:
    """Return a tree's splits and then its leaves, numbered from 0. Its sets are added to `categories`."""
    if tree.texts.get("is_linear", "0") != "0":
        raise tree.error("is_linear", "is set; train the model without linear_tree")
    leaves = tree.whole("num_leaves", 1)
    values, count = tree.numbers("leaf_value", np.float64, leaves, -1e300, 1e300), leaves - 1
    nodes = np.zeros(count + leaves, NODE)
    splits, nodes["value"][count:] = nodes[:count], values
    if count:
        splits["feature"] = tree.numbers("split_feature", np.int64, count, 0, features - 1)
        splits["threshold"] = tree.numbers("threshold", np.float64, count, -math.inf, math.inf)
        _link(tree, splits)
        _set_tests(tree, splits, categories)
        _average(nodes, tree.numbers("leaf_count", np.int64, leaves, 0, 2**62).clip(1).tolist())
    return nodes


def _link(tree: _Section, splits: Array) -> None:
    """The text numbers the leaves from -1 downwards."""
    count = len(splits)
    for side in ("left", "right"):
        children = tree.numbers(f"{side}_child", np.int64, count, -count - 1, count - 1)
        splits[side] = np.where(children < 0, count + ~children, children)
        if np.any(splits[side] <= np.arange(count)):
            raise tree.error(f"{side}_child", "leads back up the tree")
    if len({*splits["left"].tolist(), *splits["right"].tolist()}) != 2 * count:
        raise tree.error("left_child", "and right_child lead to one node twice")


def _set_tests(tree: _Section, splits: Array, categories: list[int]) -> None:
    """Where nothing counts as missing, LightGBM takes a missing value for zero."""
    decisions = tree.numbers("decision_type", np.int64, len(splits), 0, 11)
    missing, is_categorical = decisions >> 2, decisions & _IS_CATEGORICAL != 0
    splits["test"] = np.select(
        [is_categorical, missing == _ZERO_OR_NAN], [Test.CATEGORY, Test.AT_MOST_UNLESS_ZERO]
    )
    goes_left = np.where(missing == _NO_VALUE, splits["threshold"] >= 0, decisions & _DEFAULT_IS_LEFT != 0)
    splits["missing_goes_left"] = goes_left & ~is_categorical
    splits["threshold"][splits["threshold"] == -ZERO] = np.nextafter(-ZERO, -1)  # That value itself is zero.
    if is_categorical.any():
        sets = tree.whole("num_cat", 1)
        bounds = tree.numbers("cat_boundaries", np.int64, sets + 1, 0, 2**31)
        numbers = splits["threshold"][is_categorical]
        if np.any(np.diff(bounds) < 0) or not np.all((numbers >= 0) & (numbers < sets)):
            raise tree.error("cat_boundaries", "does not fit the tree's splits")
        own = numbers.astype(np.int64)
        splits["categories"][is_categorical] = len(categories) + np.stack([bounds[own], bounds[own + 1]], 1)
        categories += tree.numbers("cat_threshold", np.int64, bounds[-1], 0, 2**32 - 1).tolist()


def _average(nodes: Array, leaf_rows: list[int]) -> None:
    """Give each split the mean of the leaves below it, weighted by their training rows."""
    count = len(nodes) // 2
    values, rows = nodes["value"].tolist(), [0] * count + leaf_rows
    for split, (left, right) in reversed(list(enumerate(nodes[["left", "right"]][:count].tolist()))):
        rows[split] = rows[left] + rows[right]
        values[split] = values[left] + (values[right] - values[left]) * (rows[right] / rows[split])
    nodes["value"] = values
