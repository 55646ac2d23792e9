"""The reader and the kernels, beside LightGBM's own predictions."""

import re
from random import Random

import numpy as np
import pytest

from detectors.ensemble.prediction import ROWS_AT_ONCE, attribute, predict
from detectors.ensemble.text_format import FormatError, read_model
from tests.support.models import fitted, matrix

KINDS = {
    "the defaults": {},
    "zero as missing": {"zero_as_missing": True},
    "nothing as missing": {"use_missing": False},
    "categories": {"categories": ["kind"], "min_data_per_group": 1, "cat_smooth": 1, "cat_l2": 0},
    "large trees": {"num_leaves": 300},
    "trees of one leaf": {"min_data_in_leaf": 5000, "feature_pre_filter": False},
    "a random forest": {"boosting": "rf", "bagging_freq": 1, "bagging_fraction": 0.5},
    "dart": {"boosting": "dart"},
    "another slope": {"sigmoid": 0.4},
    "cross entropy": {"objective": "cross_entropy"},
}


def examples(seed, count, odd=(np.nan, 0.0)):
    """`full` has no missing value in training, so LightGBM has no rule for one."""
    random = np.random.default_rng(seed)
    columns = {"size": random.normal(size=count), "kind": random.integers(70, size=count).astype(float)}
    for column in columns.values():
        column[random.random(count) < 0.3] = random.choice(odd)
        column[random.integers(count, size=count // 4)] = random.choice(odd, count // 4)
    columns["full"] = random.choice(odd, count) if len(odd) > 2 else random.normal(size=count)
    odds = (
        np.isnan(columns["size"])
        + (columns["kind"] % 3 == 0)
        + (columns["full"] > 0.5)
        - (columns["size"] > 1) * 1
    )
    return columns, random.random(count) < 0.1 + odds / 4


def scores_of(model, values):
    predict(
        model,
        np.ascontiguousarray(values.T),
        np.empty(ROWS_AT_ONCE, np.int64),
        scores := np.zeros(len(values)),
    )
    return scores


@pytest.mark.parametrize("kind", KINDS)
def test_scores_are_lightgbms_for_any_number_of_rows(kind):
    booster = fitted(*examples(0, 2000), **KINDS[kind])
    model = read_model(booster.model_to_string()).ensemble
    odd = np.nan, 0.0, -0.0, 1e-36, -1e-36, -0.5, -1, 3.7, 69, 1e9, -1e300
    values = np.vstack([matrix(examples(1, 300, odd)[0]), matrix(examples(2, 100)[0])])
    values[:, 0][::5] = np.resize(model.nodes["threshold"].clip(-9, 9), 80)
    together = scores_of(model, values)
    assert together == pytest.approx(booster.predict(values), rel=1e-14)
    assert [scores_of(model, values[[row]])[0] for row in range(len(values))] == together.tolist()


@pytest.mark.parametrize("kind", ["the defaults", "categories", "another slope"])
def test_contributions_add_up_to_the_log_odds_less_their_mean(kind):
    columns, labels = examples(0, 2000)
    booster, values = fitted(columns, labels, **KINDS[kind]), matrix(columns)
    model, contributions = read_model(booster.model_to_string()).ensemble, np.zeros(values.shape)
    attribute(model, np.ascontiguousarray(values.T), np.arange(len(values)), contributions)
    log_odds = np.log((scores := booster.predict(values)) / (1 - scores))
    assert contributions.sum(1) == pytest.approx(log_odds - log_odds.mean(), abs=1e-9)
    assert contributions[columns["full"] > 0.6, 2].mean() > 0 > contributions[columns["full"] < 0.4, 2].mean()


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"objective": "regression"}, "objective is regression; a score needs"),
        ({"objective": "multiclass", "num_class": 2}, "objective is multiclass"),
        ({"linear_tree": True}, "without linear_tree"),
    ],
)
def test_other_kinds_of_model_are_refused(parameters, words):
    with pytest.raises(FormatError, match=words):
        read_model(fitted(*examples(0, 500), **parameters).model_to_string())


def test_a_damaged_model_is_refused_or_else_gives_probabilities(seeds):
    """With bounds checks on, this also shows that no index of a model that is accepted leads astray."""
    columns, labels = examples(0, 500)
    text, values = fitted(columns, labels, 3, **KINDS["categories"]).model_to_string(), matrix(columns)[:20]
    words, refused = re.split(r"([ =\n])", text[: text.index("end of trees") + 12]), 0
    for seed in seeds(1500):
        random, damaged = Random(seed), words.copy()
        for _ in range(random.randint(1, 3)):
            others = ["", "-1", "0", "2", "-40", "99", "1e999", "nan", "x", "9" * 30, random.choice(words)]
            damaged[random.randrange(len(words))] = random.choice(others)
        try:
            saved = read_model("".join(damaged))
        except FormatError:
            refused += 1
        else:
            scores = scores_of(saved.ensemble, values[:, : len(saved.feature_names)])
            assert np.all((scores >= 0) & (scores <= 1))
    assert 300 < refused < len(seeds(1500))
