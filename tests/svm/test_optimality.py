"""SetSVC against cvxpy, and its certificate against the true error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_diabetes, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import pairwise_kernels
from svm.helpers import (
    dual_optimum,
    linear_objective,
    load_sets,
    primal_optimum,
    ragged_sets,
    worst_point_loss,
)

from sklearn_adapl.svm import SetSVC


def assert_certified(model, objective, optimum):
    assert model.objective_ == pytest.approx(objective, rel=1e-9)
    assert objective - optimum <= model.dual_gap_ + 1e-9 * optimum
    assert 0 <= model.dual_gap_ <= model.tol * model.objective_


def check_linear(sets, y, fit_intercept, C=1.0, weights=None):
    bounds = C * (np.ones(len(y)) if weights is None else weights)
    optimum = primal_optimum(sets, y, bounds, fit_intercept)
    for tol in (1e-1, 1e-2, 1e-4, 1e-8):
        model = SetSVC(C=C, fit_intercept=fit_intercept, tol=tol).fit(sets, y, weights)
        w, b = model.coef_[0], model.intercept_[0]
        objective = linear_objective(w, b, sets, y, bounds)
        assert_certified(model, objective, optimum)
        assert fit_intercept or b == 0
    assert objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("name", ["musk1", "elephant"])
def test_linear_objective_on_real_sets(data_dir, name, fit_intercept):
    check_linear(*load_sets(data_dir, name, scaled=True), fit_intercept)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("C", [0.01, 1, 100])
def test_linear_objective_on_weighted_ragged_sets(C, fit_intercept):
    sets, y = ragged_sets(60)
    weights = np.random.default_rng(0).uniform(0.1, 3, len(y))
    check_linear(sets, y, fit_intercept, C, weights)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kernel", ["rbf", "poly"])
def test_kernel_objective_agrees_with_the_dual(kernel, convert, fit_intercept):
    sets, y = ragged_sets()
    weights = np.random.default_rng(0).uniform(0.1, 3, len(y))
    parameters = {"gamma": 0.3, "degree": 2, "coef0": 1.0}
    points = np.vstack(sets)
    gram = pairwise_kernels(points, metric=kernel, filter_params=True, **parameters)
    optimum = dual_optimum(gram, sets, y, 2 * weights, fit_intercept)
    for tol in (1e-1, 1e-4, 1e-8):
        model = SetSVC(2, kernel, fit_intercept=fit_intercept, tol=tol, **parameters)
        model.fit([convert(one) for one in sets], y, weights)
        coefficients = np.zeros(len(points))
        coefficients[model.support_] = model.dual_coef_[0]
        loss = worst_point_loss(model.point_scores(sets), y, 2 * weights)
        objective = coefficients @ gram @ coefficients / 2 + loss
        assert_certified(model, objective, optimum)
    assert objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("C", 10.0 ** np.arange(-6, 7, 2))
def test_whole_range_of_c(C):
    sets, y = ragged_sets()
    model = SetSVC(C=C).fit(sets, y)
    objective = linear_objective(model.coef_[0], model.intercept_[0], sets, y, C)
    assert_certified(model, objective, primal_optimum(sets, y, C))
    model.set_params(kernel="rbf").fit(sets, y)
    assert model.dual_gap_ <= model.tol * model.objective_
    assert model.score(sets, y) >= 0.5


def test_cache_of_a_few_rows_gives_the_same_model():
    sets, y = ragged_sets(60)
    three_rows = 3 * 8 * sum(map(len, sets)) / 2**20
    small, large = (
        SetSVC(kernel="rbf", cache_size=size, tol=1e-10).fit(sets, y)
        for size in (three_rows, 200)
    )
    assert_allclose(
        small.decision_function(sets), large.decision_function(sets), atol=1e-6
    )


def assert_converges_by_default(X, y):
    model = SetSVC().fit(X, y)
    assert np.all(model.dual_gap_ <= 1e-4 * model.objective_)


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize(
    "name", ["musk1", "elephant", "japanese_vowels_train", "japanese_vowels_test"]
)
def test_defaults_converge_on_real_sets(data_dir, name, scaled):
    assert_converges_by_default(*load_sets(data_dir, name, scaled))


@pytest.mark.filterwarnings("ignore:.*collapsed")
@pytest.mark.parametrize("name", ["birthwt", "bardet", "splice", "leukemia"])
def test_defaults_converge_on_real_tables(data_dir, name):
    with np.load(data_dir / "groups" / f"{name}.npz") as data:
        X, y = data["X"], data["y"] > data["y"].mean()
    assert_converges_by_default(X, y)
    assert_converges_by_default((X - X.mean(axis=0)) / X.std(axis=0), y)


def test_defaults_converge_on_unscaled_bundled_data():
    assert_converges_by_default(*load_breast_cancer(return_X_y=True))
    assert_converges_by_default(*load_wine(return_X_y=True))
    X, y = load_diabetes(return_X_y=True, scaled=False)
    assert_converges_by_default(X, y > np.median(y))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_stopping_early_warns_once(n_classes):
    sets, y = ragged_sets(300, n_classes=n_classes)
    with pytest.warns(ConvergenceWarning, match="gap.*tolerance.*max_iter") as caught:
        model = SetSVC(C=100, max_iter=1, tol=1e-12).fit(sets, y)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.any(model.dual_gap_ > 1e-12 * model.objective_)
