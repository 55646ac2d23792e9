"""Models that LightGBM itself has made, and its own predictions to compare with."""

import numpy as np
import pytest

try:
    import lightgbm
except OSError as error:
    pytest.skip(f"LightGBM needs OpenMP, which Debian has as libgomp1: {error}", allow_module_level=True)

QUIET = {
    "objective": "binary",
    "verbosity": -1,
    "num_threads": 1,
    "min_data_in_leaf": 2,
    "min_data_in_bin": 1,
}


def fitted(columns, labels, trees=8, categories="auto", **parameters):
    """`columns` has the values of each feature by its name."""
    rows = lightgbm.Dataset(
        matrix(columns), labels, feature_name=list(columns), categorical_feature=categories
    )
    return lightgbm.train(QUIET | parameters, rows, trees)


def matrix(columns):
    return np.array(list(columns.values()), np.float64).T


def large_amounts(path, least=100):
    """Write a model that scores over 0.9 from this amount on, and under 0.1 below it."""
    amounts = np.arange(2 * least)
    draft = path.with_name("draft.txt")
    fitted({"amount": amounts}, amounts >= least, 40, max_bin=4 * least).save_model(draft)
    return draft.replace(path)
