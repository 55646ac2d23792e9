"""Fitting trees with LightGBM, which only this module imports."""

from collections.abc import Callable, Sequence

import lightgbm
import numpy as np

from graphstore.runtime.memory import Array
from pipeline.settings.model_file import DEFINITIONS_KEY, LATEST_KEY

TREES = 200

PARAMETERS = {
    "objective": "binary",
    "num_leaves": 31,
    "learning_rate": 0.05,
    "feature_fraction": 0.5,
    "lambda_l2": 10,  # Where fraud is rare, a leaf of a few rows would otherwise get a huge value.
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


class Fitted:
    """Trees that are fitted to values (float64[rows, features]) when this is made."""

    def __init__(
        self,
        values: Array,
        is_fraud: Array,
        names: Sequence[str],
        threads: int,
        trees: int = TREES,
        progress: Callable[[int, int], None] = lambda _done, _trees: None,
    ) -> None:
        self._threads, parameters = threads, PARAMETERS | {"num_threads": threads}
        rows = lightgbm.Dataset(
            values, is_fraud.astype(np.float32), feature_name=list(names), params=parameters
        )
        self._booster = lightgbm.train(
            parameters, rows, trees, callbacks=[lambda state: progress(state.iteration + 1, trees)]
        )

    def scores(self, values: Array) -> Array:
        return np.asarray(self._booster.predict(values, num_threads=self._threads))

    def gain_shares(self) -> Array:
        """Return each feature's share of all that the splits have gained."""
        gains: Array = self._booster.feature_importance("gain")
        return np.asarray(gains / (gains.sum() or 1))

    def text(self, definitions: Sequence[str], latest_us: int) -> str:
        """Return the model in LightGBM's text format, with what Ringwatch adds to its header."""
        added = f"\n{DEFINITIONS_KEY}={' '.join(definitions)}\n{LATEST_KEY}={latest_us}"
        return self._booster.model_to_string().replace("\nfeature_infos=", f"{added}\nfeature_infos=", 1)
