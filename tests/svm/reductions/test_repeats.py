"""Repeated rows and sets leave the problem as it is, and the model small."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import make_blobs
from sklearn.svm import SVC
from svm.helpers import ESTIMATORS, KERNELS, owners, ragged_sets

from sklearn_adapl.svm import MultipleInstanceSVC, SetSVC


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    ("convert", "copies"), [(np.asarray, 100), (np.float32, 9), (sparse.csr_matrix, 9)]
)
def test_no_more_support_vectors_than_svc(estimator, kernel, convert, copies):
    X, y = make_blobs(60, centers=2, random_state=0)
    X, y = convert(np.tile(X, (copies, 1))), np.tile(y, copies)
    ours = estimator(C=10, kernel=kernel, tol=1e-9).fit(X, y)
    theirs = SVC(C=10, kernel=kernel, tol=1e-6).fit(X, y)
    assert len(ours.support_) <= len(theirs.support_)
    assert np.abs(ours.dual_coef_).max() <= 10
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-2)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(KERNELS), st.sampled_from([0, 0.5]))
@pytest.mark.filterwarnings("ignore:.*collapsed")
def test_dual_weights_are_feasible_and_optimal(seed, kernel, pooling):
    rng = np.random.default_rng(seed)
    distinct, _ = ragged_sets(6, seed=seed)
    distinct = [one[rng.integers(len(one), size=len(one) + 1)] for one in distinct]
    sets = [rng.permutation(distinct[i]) for i in rng.integers(6, size=30)]
    y = np.arange(30) % 3  # so equal sets also meet in different classes
    weights = 10 ** rng.uniform(-3, 1, 30) * (np.arange(30) < 27)
    model = SetSVC(kernel=kernel, gamma=0.3, pooling=pooling, multi_class="ovr")
    model.set_params(tol=1e-8, aggregation="min", warm_start=True).fit(sets, y, weights)

    support_sets = owners(sets)[model.support_]
    vector_scores = model.point_scores(model.support_vectors_) - model.intercept_
    for k, dual_coef in enumerate(model.dual_coef_):
        alpha = dual_coef * np.where(y[support_sets] == k, 1, -1)
        assert np.all(alpha >= 0) and abs(dual_coef.sum()) < 1e-8
        assert np.all(np.bincount(support_sets, alpha, 30) <= weights * (1 + 1e-8))
        dual = alpha.sum() - dual_coef @ vector_scores[:, k] / 2
        assert dual == pytest.approx(model.objective_[k], rel=1e-7)
    assert np.all(model.set_params(tol=1e-5).fit(sets, y, weights).n_iter_ <= 1)


@pytest.mark.parametrize("seed", range(3))
def test_sharing_out_among_very_unequal_weights_does_not_move_the_model(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.integers(8, size=(600, 1)) * 1.0, rng.integers(2, size=600)
    weights = 10 ** rng.uniform(-5, 3, 600)
    model = SetSVC(1e4, "rbf", 1.0).fit(X, y, weights)
    loss = np.maximum(1 - (2 * y - 1) * model.decision_function(X), 0) @ weights
    vector_scores = model.decision_function(model.support_vectors_) - model.intercept_
    objective = model.dual_coef_[0] @ vector_scores / 2 + 1e4 * loss
    assert objective == pytest.approx(model.objective_, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_repeats_choose_the_same_witnesses_with_any_number_of_classes(seed):
    sets, y = ragged_sets(30, 40, n_classes=3, spread=2, seed=seed)
    sets = [np.vstack([one, *[one[0]] * 9]) for one in sets]
    model = MultipleInstanceSVC(tol=1e-9)
    alone = [model.fit(sets, y == label).objective_ for label in range(3)]
    assert_allclose(model.fit(sets, y).objective_, alone, rtol=1e-6)
