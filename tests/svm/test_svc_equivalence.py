"""Sets of one point give scikit-learn's SVC, down to the fitted attributes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import make_blobs
from sklearn.metrics.pairwise import laplacian_kernel, rbf_kernel
from sklearn.model_selection import cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.svm import SVC, LinearSVC
from svm.helpers import ESTIMATORS, long_table, ragged_sets

from sklearn_adapl.svm import MultipleInstanceSVC, SetSVC

# SVC keeps kernel values in float32, which limits the agreement.
CLOSE = {"rtol": 1e-4, "atol": 1e-4}


def blobs(n_classes):
    X, y = make_blobs(90, 5, centers=n_classes, cluster_std=5, random_state=1)
    return X[:60] / 5, y[:60], X[60:] / 5


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize(
    "parameters",
    [
        {"kernel": "linear"},
        {"kernel": "linear", "C": 0.3, "class_weight": "balanced"},
        {"kernel": "rbf"},
        {"kernel": "rbf", "gamma": "auto", "class_weight": {0: 3.0}},
        {"kernel": "poly", "degree": 2, "coef0": 1.0, "gamma": 0.2},
        {"kernel": "sigmoid", "gamma": 0.01, "C": 10},
        {"kernel": laplacian_kernel},
    ],
    ids=lambda parameters: getattr(
        parameters["kernel"], "__name__", parameters["kernel"]
    ),
)
def test_attributes_and_decisions(parameters, n_classes):
    X, y, X_new = blobs(n_classes)
    ours = SetSVC(tol=1e-11, **parameters).fit(X, y)
    theirs = SVC(tol=1e-9, break_ties=True, **parameters).fit(X, y)
    assert_array_equal(ours.support_, theirs.support_)
    assert_array_equal(ours.n_support_, theirs.n_support_)
    assert_array_equal(ours.support_vectors_, X[theirs.support_])
    assert_allclose(ours.class_weight_, theirs.class_weight_)
    assert ours.dual_coef_.shape == theirs.dual_coef_.shape
    assert_allclose(ours.dual_coef_, theirs.dual_coef_, atol=1e-3 * ours.C)
    assert ours.intercept_.shape == theirs.intercept_.shape
    assert_allclose(ours.intercept_, theirs.intercept_, **CLOSE)
    assert hasattr(ours, "coef_") == hasattr(theirs, "coef_")
    if parameters["kernel"] == "linear":
        assert_allclose(ours.coef_, theirs.coef_, **CLOSE)
    assert_array_equal(ours.predict(X_new), theirs.predict(X_new))
    assert_allclose(
        ours.decision_function(X_new), theirs.decision_function(X_new), **CLOSE
    )
    theirs.set_params(decision_function_shape="ovo", break_ties=False)
    assert_allclose(ours.point_scores(X_new), theirs.decision_function(X_new), **CLOSE)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("kernel", ["linear", "rbf", "poly"])
def test_weighted_sparse_points(estimator, kernel):
    X, y, X_new = blobs(2)
    X = sparse.csr_matrix(np.where(np.abs(X) > 0.5, X, 0))
    weights = np.linspace(0.1, 3, len(y))
    ours = estimator(kernel=kernel, tol=1e-11).fit(X, y, weights)
    theirs = SVC(kernel=kernel, tol=1e-9).fit(X, y, weights)
    assert sparse.issparse(ours.support_vectors_)
    for points in (X_new, sparse.csr_matrix(X_new)):
        assert_allclose(
            ours.decision_function(points), theirs.decision_function(points), **CLOSE
        )


@pytest.mark.parametrize("n_classes", [2, 3])
def test_precomputed(n_classes):
    X, y, X_new = blobs(n_classes)
    gram, cross = rbf_kernel(X), rbf_kernel(X_new, X)
    ours = SetSVC(kernel="precomputed", tol=1e-11).fit(gram, y)
    theirs = SVC(kernel="precomputed", tol=1e-9, break_ties=True).fit(gram, y)
    assert_allclose(
        ours.decision_function(cross), theirs.decision_function(cross), **CLOSE
    )
    assert ours.support_vectors_.shape == theirs.support_vectors_.shape
    assert_array_equal(cross_val_score(ours, gram, y), cross_val_score(theirs, gram, y))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_precomputed_sets_equal_the_named_kernel(estimator):
    sets, y = ragged_sets()
    X, labels, groups = long_table(sets, y)
    expected = estimator(kernel="rbf", gamma=0.2, tol=1e-11).fit(sets, y)
    model = estimator(kernel="precomputed", tol=1e-11)
    model.fit(rbf_kernel(X, gamma=0.2), labels, groups=groups)
    rows_by_set = [rbf_kernel(points, X, gamma=0.2) for points in sets]
    assert_allclose(
        model.decision_function(rows_by_set), expected.decision_function(sets), **CLOSE
    )


@pytest.mark.parametrize("ours", [SetSVC(multi_class="ovr"), MultipleInstanceSVC()])
def test_one_vs_rest(ours):
    X, y, X_new = blobs(4)
    ours.set_params(kernel="rbf", tol=1e-11).fit(X, y)
    theirs = OneVsRestClassifier(SVC(tol=1e-9)).fit(X, y)
    assert ours.dual_coef_.shape == (4, len(ours.support_))
    assert_allclose(
        ours.decision_function(X_new), theirs.decision_function(X_new), **CLOSE
    )


def test_linear_svc_penalises_its_intercept_like_a_feature():
    X, y, _ = blobs(3)
    theirs = LinearSVC(loss="hinge", intercept_scaling=2, tol=1e-9, max_iter=10**6)
    theirs.fit(X, y)
    ours = SetSVC(fit_intercept=False, multi_class="ovr", tol=1e-11)
    ours.fit(np.column_stack([X, np.full(len(X), 2.0)]), y)
    assert_allclose(ours.coef_[:, :-1], theirs.coef_, **CLOSE)
    assert_allclose(2 * ours.coef_[:, -1], theirs.intercept_, **CLOSE)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_gamma_scale_is_over_all_points(convert):
    sets, y = ragged_sets()
    sets = [np.maximum(points, 0) for points in sets]
    named, by_value = (
        SetSVC(kernel="rbf", gamma=gamma, tol=1e-11).fit(list(map(convert, sets)), y)
        for gamma in ("scale", 1 / (4 * np.vstack(sets).var()))
    )
    assert_allclose(
        named.decision_function(sets), by_value.decision_function(sets), atol=1e-6
    )
