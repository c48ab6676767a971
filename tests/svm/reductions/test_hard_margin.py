"""C = inf against cvxpy, and its refusal of classes that overlap."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_iris, load_wine, make_blobs, make_classification
from sklearn.svm import SVC
from svm.helpers import (
    KERNELS,
    long_table,
    planted_sets,
    ragged_sets,
    signs_of,
    solve_accurately,
)

from sklearn_adapl.svm import MultipleInstanceSVC, SetSVC


def hard_optimum(X, signs, fit_intercept=True):
    w, b = cp.Variable(X.shape[1]), cp.Variable() if fit_intercept else 0
    margins = cp.multiply(signs, X @ w + b)
    return solve_accurately(
        cp.Problem(cp.Minimize(cp.sum_squares(w) / 2), [margins >= 1])
    )


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("pooling", "fit_intercept", "convert"),
    [(0, True, np.asarray), (0, False, sparse.csr_array), (0.5, True, np.asarray)],
)
def test_certified_optimum(scale, pooling, fit_intercept, convert):
    sets, y = ragged_sets(16, n_features=12)
    moved = [(1 - pooling) * one + pooling * one.mean(axis=0) for one in sets]
    X, signs, _ = long_table(moved, signs_of(y))
    optimum = hard_optimum(X, signs, fit_intercept)
    for tol in (1e-1, 1e-7):
        model = SetSVC(np.inf, fit_intercept=fit_intercept, pooling=pooling, tol=tol)
        model.fit([convert(scale * one) for one in sets], y, np.geomspace(1e-9, 1, 16))
        w = scale * model.coef_[0]
        assert np.min(signs * (X @ w + model.intercept_)) >= 1 - 1e-9
        assert scale**2 * model.objective_ == pytest.approx(w @ w / 2)
        assert w @ w / 2 - optimum <= scale**2 * model.dual_gap_ + 1e-8
        assert model.dual_gap_ <= tol * model.objective_


def test_the_narrow_margins_of_unscaled_wine():
    X, y = load_wine(return_X_y=True)
    optima = [
        hard_optimum(X[y != left_out], signs_of(y[y != left_out]))
        for left_out in (2, 1, 0)
    ]
    model = SetSVC(np.inf, tol=1e-8, warm_start=True)
    for _ in range(2):
        assert_allclose(model.fit(X, y).objective_, optima, rtol=1e-7)


def test_a_kernel_gives_svc():
    X, y = make_classification(random_state=0)
    ours, theirs = SetSVC(np.inf, "rbf", tol=1e-9), SVC(C=np.inf, tol=1e-7)
    assert_allclose(
        ours.fit(X, y).decision_function(X),
        theirs.fit(X, y).decision_function(X),
        atol=1e-3,
    )


@pytest.mark.parametrize("kernel", KERNELS)
def test_overlap_is_an_error(kernel):
    blobs = make_blobs(400, centers=2, cluster_std=4, random_state=0)
    for X, y in [blobs, ([[0], [1], [1], [2]], [0, 0, 1, 1]), ([[1], [1]], [0, 1])]:
        with pytest.raises(ValueError, match=r"separable.*Use a finite C"):
            SetSVC(np.inf, kernel).fit(X, y)


def test_the_error_names_the_classes():
    with pytest.raises(ValueError, match=r"could not separate them \(1 vs 2\)"):
        SetSVC(np.inf).fit(*load_iris(return_X_y=True))


def test_a_set_of_weight_zero_need_not_be_separated():
    model = SetSVC(np.inf, tol=1e-9).fit([[0], [2], [3]], [0, 1, 0], [1, 1, 0])
    assert_allclose([model.coef_[0, 0], model.intercept_[0]], [1, -1], atol=1e-4)


def test_multiple_instance_sets():
    sets, y, _ = planted_sets()
    model = MultipleInstanceSVC(np.inf).fit(sets, y)
    assert np.min(signs_of(y) * model.decision_function(sets)) >= 1 - 1e-9


def test_any_tolerance_separates():
    model = SetSVC(np.inf, tol=5).fit([[0], [1]], [0, 1])
    assert np.all(model.decision_function([[0], [1]]) * [-1, 1] >= 1 - 1e-12)


@pytest.mark.parametrize("share", [0.4, 0.7, 0.9, 1])
def test_max_iter_and_history_span_every_C(share):
    X, y = load_wine(return_X_y=True)
    whole = SetSVC(np.inf).fit(X, y)
    for history, n_iter in zip(whole.history_, whole.n_iter_, strict=True):
        assert (history["sweeps"][0], history["sweeps"][-1]) == (0, n_iter)
        for counter in ("sweeps", "steps", "seconds"):
            assert (np.diff(history[counter]) >= 0).all()
    model = SetSVC(np.inf, max_iter=int(share * whole.n_iter_.max()) + (share == 1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model.fit(X, y)
        except ValueError as error:
            caught.append(error)
    assert not caught if share == 1 else all("max_iter" in str(one) for one in caught)
    assert caught or model.dual_gap_.max() < np.inf
    assert np.max(getattr(model, "n_iter_", 0)) <= model.max_iter
