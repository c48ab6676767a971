"""The starts of the multiple-instance fit, and its passes over large sets."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel

from sklearn_adapl import MultipleInstanceSVC
from sklearn_adapl.svm import Kernel, rough_values
from sklearn_adapl.svm._witnesses import _passes, _rounds


def one_witness(n_sets, size, width=20, height=8, seed=0):
    y = np.arange(n_sets) % 2
    cube = np.random.default_rng(seed).normal(size=(n_sets, size, width))
    cube[:, 0, 0] += height * y
    return cube, y


def objective_of(model, cube, y):
    """Recompute a binary RBF or linear model's objective, and its points' scores."""
    vectors, weights = model.support_vectors_, model.dual_coef_[0]
    vectors = vectors.toarray() if sparse.issparse(vectors) else vectors
    kernel = (
        (lambda a, b: a @ b.T)
        if model.kernel == "linear"
        else (lambda a, b: rbf_kernel(a, b, gamma=1 / cube.shape[2] / cube.var()))
    )
    scores = (
        np.array([kernel(one, vectors) @ weights for one in cube]) + model.intercept_
    )
    tops = scores.min(axis=1) if model.pos_label == 0 else scores.max(axis=1)
    losses = np.maximum(1 - (2 * y - 1) * tops, 0)
    return weights @ kernel(
        vectors, vectors
    ) @ weights / 2 + model.C * losses.sum(), scores


def test_one_witness_among_five_hundred_points_is_found():
    cube, y = one_witness(80, 500)
    model = MultipleInstanceSVC().fit(cube, y)
    assert model.objective_ < 2
    assert not model.deciding_points(cube)[y == 1].any()


@pytest.mark.parametrize("kernel", ["linear", "rbf", "poly", "precomputed", np.inner])
def test_the_soft_start_serves_every_kernel(kernel, monkeypatch):
    cube, y = one_witness(16, 100, width=10, height=7, seed=1)
    cube[:, 1:, 1:] += np.random.default_rng(0).normal(size=(16, 1, 9)) / 2
    table, ids = cube.reshape(-1, 10), np.arange(16).repeat(100)
    X = table @ table.T if kernel == "precomputed" else table
    model = MultipleInstanceSVC(C=10, kernel=kernel, coef0=1, degree=2)
    found = model.fit(X, y[ids], groups=ids).objective_
    assert np.mean(model.deciding_points(X, ids)[y[ids] == 1] % 100 == 0) > 0.8
    monkeypatch.setattr(_rounds, "soft_start", lambda *_: None)
    assert found <= model.fit(X, y[ids], groups=ids).objective_


@settings(max_examples=5)
@given(
    st.integers(0, 99), st.sampled_from(["linear", "rbf"]), st.booleans(), st.booleans()
)
def test_a_fit_by_passes_is_certified_on_all_points(seed, kernel, mirrored, is_sparse):
    cube, y = one_witness(14, 120, width=3, height=3.5, seed=seed)
    y = y ^ mirrored
    model = MultipleInstanceSVC(C=3, kernel=kernel, pos_label=int(not mirrored))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_passes, "_FEW_POINTS", 0)
        patch.setattr(_passes, "_MOST_POOLED", 600)
        model.fit(list(map(sparse.csr_array, cube)) if is_sparse else cube, y)
    objective, scores = objective_of(model, cube, y)
    assert model.objective_ == pytest.approx(objective, rel=1e-7)
    assert model.round_objectives_[-1] == model.objective_
    assert model.dual_gap_ <= 1e-4 * objective
    vectors = model.support_vectors_.toarray() if is_sparse else model.support_vectors_
    assert_array_equal(cube.reshape(-1, 3)[model.support_], vectors)
    tops = scores.min(axis=1) if mirrored else scores.max(axis=1)
    assert_allclose(model.decision_function(cube), tops, atol=1e-9)
    if kernel != "linear":
        return
    w, b, sign, losses = cp.Variable(3), cp.Variable(), 1 - 2 * mirrored, []
    for points, own, label in zip(cube, sign * scores, y ^ mirrored, strict=True):
        shortfall = (
            1 - points[own.argmax()] @ w - b if label else 1 + cp.max(points @ w + b)
        )
        losses.append(cp.pos(shortfall))
    best = cp.Problem(cp.Minimize(cp.sum_squares(w) / 2 + 3 * sum(losses))).solve()
    assert objective - best <= 2e-4 * objective


def test_too_few_passes_warn(monkeypatch):
    monkeypatch.setattr(_passes, "_FEW_POINTS", 0)
    cube, y = one_witness(20, 200, width=6, height=1)
    with pytest.warns(ConvergenceWarning):
        MultipleInstanceSVC(C=100, kernel="rbf", gamma=1, max_rounds=1).fit(cube, y)


@pytest.mark.parametrize("size", [6, 150])
def test_a_class_may_be_the_lack_of_the_others_witnesses(size):
    rng = np.random.default_rng(0)
    y, cube = np.arange(45) % 3, rng.normal(size=(45, size, 4))
    cube[y == 0, 1, 0] += 9
    cube[y == 2, 1, 1] += 9
    model = MultipleInstanceSVC(pos_label=[0, 2]).fit(cube, y)
    scores, decisions = model.point_scores(cube), model.decision_function(cube)
    assert_allclose(decisions, np.where([1, 0, 1], scores.max(1), scores.min(1)))
    assert model.score(cube, y) == 1
    assert_array_equal(
        model.deciding_points(cube)[y == 1], scores[y == 1, :, 1].argmin(1)
    )
    for wrong in ([0], [0, 7], [0, 2, 7]):
        with pytest.raises(ValueError, match="or list all classes but one"):
            MultipleInstanceSVC(pos_label=wrong).fit(cube, y)


@given(st.integers(0, 99), st.integers(-20, 20), st.sampled_from([0, 10, 1e7]))
def test_rough_values_have_four_digits_at_any_scale_and_offset(seed, exponent, far):
    points = np.random.default_rng(seed).normal(size=(30, 5)) + 1e4
    points[::3] += far
    expected = np.exp(-0.2 * np.sum((points[:, None] - points[:12]) ** 2, axis=2))
    points *= 10.0**exponent
    found = rough_values(Kernel("rbf", 0.2 / 100.0**exponent), points, points[:12])
    assert_allclose(found, expected, atol=2e-4)
