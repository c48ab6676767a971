"""The search finds the model that the data calls for, and scikit-learn's tools fit."""

import numpy as np
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import (
    AdaBoostClassifier,
    BaggingClassifier,
    StackingClassifier,
    VotingClassifier,
)
from sklearn.feature_selection import RFE
from sklearn.inspection import permutation_importance
from sklearn.model_selection import (
    TunedThresholdClassifierCV,
    learning_curve,
    train_test_split,
)
from sklearn.pipeline import make_pipeline

from sklearn_adapl import SetEmbedding, SetSVC, SetSVCCV, make_sets

N_TRAIN, N_SETS = 120, 420


def means_on_a_chessboard(rng):
    centres = rng.choice([-1, 1], (N_SETS, 2)) * rng.uniform(0.3, 1, (N_SETS, 2))
    noise = rng.uniform(1, 20, (N_SETS, 1, 1)) * rng.normal(size=(N_SETS, 20, 2))
    noise -= noise.mean(axis=1, keepdims=True)
    return centres[:, None] + noise, centres.prod(axis=1) > 0


def one_witness(rng):
    y = np.arange(N_SETS) % 2
    cube = rng.normal(size=(N_SETS, 30, 3))
    cube[y == 1, 0] = [3, -3, 3]
    return cube - cube.mean(axis=1, keepdims=True), y


def either_spread_but_not_both(rng):
    wide = rng.integers(2, size=(N_SETS, 2))
    cube = rng.normal(size=(N_SETS, 20, 2))
    cube[:, :10, 0] *= 1 + 5 * wide[:, :1]
    cube[:, 10:, 1] *= 1 + 5 * wide[:, 1:]
    return cube - cube.mean(axis=1, keepdims=True), wide.sum(axis=1) == 1


def stripes_finer_than_the_grid(rng):
    y = np.arange(N_SETS) % 2
    places = rng.integers(6, size=(N_SETS, 20)) + 0.5 * rng.random((N_SETS, 20))
    places += 0.5 * (rng.random((N_SETS, 20)) < 0.15 + 0.7 * y[:, None])
    return places[:, :, None], y


def faint_noise_in_many_columns(rng):
    y = np.arange(N_SETS) % 2
    table = 0.01 * rng.normal(size=(N_SETS, 400))
    table[:, 0] = rng.normal(size=N_SETS) + 4 * y
    return table, y


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (means_on_a_chessboard, lambda best: best["model"] == "rbf_means"),
        (one_witness, lambda best: "means" not in best["model"]),
        (either_spread_but_not_both, lambda best: best["model"] == "rbf_embedding"),
        (stripes_finer_than_the_grid, lambda best: best["relative_gamma"] > 4),
        (faint_noise_in_many_columns, lambda best: not best["standardize"]),
    ],
)
def test_the_search_finds_the_model_that_made_the_data(make, expected):
    X, y = make(np.random.default_rng(0))
    model = SetSVCCV(cv=3, n_components=100).fit(X[:N_TRAIN], y[:N_TRAIN])
    assert expected(model.best_params_)
    assert model.score(X[N_TRAIN:], y[N_TRAIN:]) > 0.9


def test_means_are_chosen_for_a_small_shift_of_many_means():
    rng = np.random.default_rng(0)
    y = np.arange(N_TRAIN) % 2
    noise = rng.lognormal(2, 1, (N_TRAIN, 1, 1)) * rng.normal(size=(N_TRAIN, 20, 10))
    cube = noise - noise.mean(axis=1, keepdims=True)
    cube += rng.standard_t(3, (N_TRAIN, 1, 10)) + y[:, None, None]
    model = SetSVCCV(cv=3, n_components=100).fit(cube, y)
    assert model.best_params_["model"].endswith("_means")


def test_a_model_on_points_is_chosen_where_only_the_extremes_are_steady():
    rng = np.random.default_rng(0)
    y = np.arange(60) % 2
    # Each class fills its side of a narrow gap, but most points crowd anywhere in it.
    crowd = rng.uniform(0.1, 3, (60, 1)).repeat(5, axis=1)
    depth = np.column_stack([crowd, np.full(60, 0.1), np.full(60, 3)])
    cube = (depth * (2 * y[:, None] - 1))[:, :, None]
    model = SetSVCCV(cv=3).fit(cube, y)
    assert model.best_params_["model"] in ("worst_point", "partial_pooling", "witness")
    assert model.score(cube, y) == 1


def test_bird_song_is_learnt_where_the_worst_point_model_collapses(data_dir):
    with np.load(data_dir / "sets" / "brown_creeper.npz") as data:
        sets, y = make_sets(data["X"], data["object"], data["y"])
    train, test, y_train, y_test = train_test_split(sets, y, random_state=0, stratify=y)
    model = SetSVCCV(cv=3, n_components=300).fit(train, y_train)
    assert model.score(test, y_test) > 0.93


@pytest.fixture(scope="module")
def ragged():
    rng = np.random.default_rng(0)
    y = np.arange(30) % 2
    return [rng.normal(size=(rng.integers(1, 5), 2)) + 5 * label for label in y], y


QUICK = SetSVCCV(candidates={"model": "linear_means", "relative_C": 1}, cv=2)


@pytest.mark.parametrize(
    "tool",
    [
        CalibratedClassifierCV(QUICK, cv=2),
        TunedThresholdClassifierCV(QUICK, cv=2),
        VotingClassifier([("a", QUICK), ("b", SetSVC())]),
        StackingClassifier([("a", QUICK), ("b", SetSVC())], cv=2),
    ],
)
def test_tools_that_take_ragged_sets(tool, ragged):
    assert tool.fit(*ragged).score(*ragged) > 0.9


def test_learning_curves_take_ragged_sets(ragged):
    assert learning_curve(QUICK, *ragged, train_sizes=[1.0], cv=2)[2].min() == 1


@pytest.mark.parametrize(
    "tool",
    [
        BaggingClassifier(SetSVC(), n_estimators=2, random_state=0),
        AdaBoostClassifier(SetSVC(C=100), n_estimators=2),
        RFE(SetSVC(), step=3),
    ],
)
def test_tools_that_need_the_embedding(tool, ragged):
    with pytest.raises(ValueError, match="inhomogeneous"):
        tool.fit(*ragged)
    model = make_pipeline(SetEmbedding(n_components=10), tool)
    assert model.fit(*ragged).score(*ragged) > 0.9


def test_permutation_importance_needs_the_embedding(ragged):
    sets, y = ragged
    with pytest.raises(ValueError, match="inhomogeneous"):
        permutation_importance(SetSVC().fit(sets, y), sets, y)
    rows = SetEmbedding("linear").fit_transform(sets)
    found = permutation_importance(SetSVC().fit(rows, y), rows, y, random_state=0)
    assert found.importances_mean.max() > 0.1
