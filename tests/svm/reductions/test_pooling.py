"""Pooling against cvxpy on explicitly shrunk features."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics.pairwise import laplacian_kernel, pairwise_kernels, rbf_kernel
from sklearn.svm import SVC
from svm.helpers import (
    KERNELS,
    load_sets,
    long_table,
    owners,
    primal_optimum,
    ragged_sets,
    set_kernel,
    signs_of,
)

from sklearn_adapl.svm import SetSVC

PARAMETERS = {"gamma": 0.3, "degree": 2, "coef0": 1.0}


def shrunk(sets, pooling):
    return [(1 - pooling) * one + pooling * one.mean(axis=0) for one in sets]


def gram_of(kernel, points):
    if callable(kernel):
        return kernel(points, points)
    return pairwise_kernels(points, metric=kernel, filter_params=True, **PARAMETERS)


def images(gram, sets):
    """Explicit features with these inner products, set by set."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-12 * values.max()
    features = vectors[:, kept] * np.sqrt(values[kept])
    return [features[owners(sets) == i] for i in range(len(sets))]


def objective_of(model, gram, sets, y, bounds):
    """Recompute the objective from the expansion on points."""
    coefficients = np.zeros(len(gram))
    coefficients[model.support_] = model.dual_coef_[0]
    scores, p = gram @ coefficients + model.intercept_, model.pooling
    margins = [sign * scores[owners(sets) == i] for i, sign in enumerate(signs_of(y))]
    losses = [max(0, 1 - (1 - p) * one.min() - p * one.mean()) for one in margins]
    return coefficients @ gram @ coefficients / 2 + bounds @ losses


@pytest.mark.parametrize("pooling", [0.4, 1])
@pytest.mark.parametrize(
    ("kernel", "fit_intercept"),
    [
        ("linear", True),
        ("linear", False),
        ("rbf", True),
        ("poly", False),
        (laplacian_kernel, True),
    ],
)
def test_certified_optimum(kernel, fit_intercept, pooling):
    sets, y = ragged_sets(20, spread=1)
    weights = np.random.default_rng(0).uniform(0.1, 3, len(y))
    gram = gram_of(kernel, np.vstack(sets))
    features = shrunk(images(gram, sets), pooling)
    optimum = primal_optimum(features, y, 2 * weights, fit_intercept)
    # The caches hold both tables of means, only that between sets, and neither.
    for tol, cache_size, convert in [
        (1e-1, 200, np.asarray),
        (1e-8, 200, sparse.csr_array),
        (1e-8, 0.01, np.asarray),
        (1e-4, 0.005, np.asarray),
    ]:
        model = SetSVC(2, kernel, fit_intercept=fit_intercept, tol=tol, **PARAMETERS)
        model.set_params(pooling=pooling, cache_size=cache_size)
        model.fit([convert(one) for one in sets], y, weights)
        objective = objective_of(model, gram, sets, y, 2 * weights)
        assert model.objective_ == pytest.approx(objective, rel=1e-8)
        assert -1e-7 <= objective - optimum <= model.dual_gap_ + 1e-8
        assert model.dual_gap_ <= tol * model.objective_
        if kernel == "linear":
            expansion = model.dual_coef_ @ model.support_vectors_
            assert_allclose(model.coef_, expansion, atol=1e-7)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.floats(0, 1), st.sampled_from(["ovo", "ovr"]))
@pytest.mark.filterwarnings("ignore:.*collapsed")
def test_a_linear_model_is_that_of_the_shrunk_sets(seed, pooling, scheme):
    sets, y = ragged_sets(16, n_classes=4, spread=1, seed=seed)
    rng = np.random.default_rng(seed)
    sets = [one[rng.integers(len(one), size=4)] for one in sets]  # points repeat
    weights = np.append(np.ones(4), rng.integers(0, 3, 12))
    shared = {"multi_class": scheme, "class_weight": "balanced", "tol": 1e-10}
    expected = SetSVC(**shared).fit(shrunk(sets, pooling), y, weights)
    for kernel in ("linear", lambda A, B: A @ B.T):
        model = SetSVC(kernel=kernel, pooling=pooling, **shared).fit(sets, y, weights)
        assert_allclose(model.objective_, expected.objective_, rtol=1e-8)
        assert_allclose(
            model.point_scores(np.eye(4)) - model.intercept_,
            expected.coef_.T,
            atol=1e-4,
        )


def test_full_pooling_is_svc_on_the_set_kernel():
    sets, y = ragged_sets(40, n_classes=4, spread=1)
    gram = set_kernel(lambda a, b: rbf_kernel(a, b, 0.3), sets, sets)
    theirs = SVC(kernel="precomputed", tol=1e-9, break_ties=True).fit(gram, y)
    ours = SetSVC(kernel="rbf", gamma=0.3, pooling=1, tol=1e-11).fit(sets, y)
    assert_allclose(
        ours.decision_function(sets), theirs.decision_function(gram), atol=1e-4
    )
    assert_array_equal(np.unique(owners(sets)[ours.support_]), np.sort(theirs.support_))


@pytest.mark.parametrize("pooling", [0.6, 1])
def test_input_forms_agree(pooling):
    sets, y = ragged_sets(n_classes=3)
    model = SetSVC(kernel="rbf", gamma=0.2, pooling=pooling, tol=1e-11)
    expected = model.fit(sets, y).decision_function(sets)
    X, labels, groups = long_table(sets, y)
    order = np.random.default_rng(0).permutation(len(X))
    X, labels, groups = X[order], labels[order], groups[order]
    for kernel, table in [
        ("rbf", X),
        ("rbf", X.astype(np.float32)),
        ("precomputed", rbf_kernel(X, gamma=0.2)),
    ]:
        model.set_params(kernel=kernel).fit(table, labels, groups=groups)
        assert_allclose(
            model.decision_function(table, groups), expected[groups], atol=1e-4
        )


def test_sparse_sets_that_would_fill_in():
    table = sparse.random_array((240, 600), density=0.01, random_state=0, format="csr")
    sets, y = [table[i : i + 12] for i in range(0, 240, 12)], np.arange(20) % 2
    expected = SetSVC(tol=1e-10).fit(shrunk([s.toarray() for s in sets], 0.5), y)
    for cache_size in (0.1, 200):
        model = SetSVC(pooling=0.5, tol=1e-10, cache_size=cache_size).fit(sets, y)
        assert_allclose(model.coef_, expected.coef_, atol=1e-4)


@pytest.mark.parametrize("pooling", [0.3, 1])
@pytest.mark.parametrize("aggregation", ["midrange", "max"])
def test_scores_and_deciding_points(aggregation, pooling):
    sets, y = ragged_sets(spread=1)
    model = SetSVC(pooling=pooling, aggregation=aggregation).fit(sets, y)
    model.set_params(pooling=0)  # the fitted model keeps its own
    scores = [one @ model.coef_[0] + model.intercept_[0] for one in sets]
    assert_allclose(np.concatenate(model.point_scores(sets)), np.concatenate(scores))
    ends = [
        s.max() if aggregation == "max" else (s.min() + s.max()) / 2 for s in scores
    ]
    expected = (1 - pooling) * np.array(ends) + pooling * np.array(
        [s.mean() for s in scores]
    )
    assert_allclose(model.decision_function(sets), expected)
    ways = np.where(aggregation == "max" and pooling < 1, 1, np.sign(expected))
    deciding = [np.argmax(way * s) for way, s in zip(ways, scores, strict=True)]
    assert_array_equal(model.deciding_points(sets), deciding)


@pytest.mark.parametrize("kernel", KERNELS)
def test_warm_starts_along_pooling(kernel):
    sets, y = ragged_sets(45, n_classes=3)
    warm = SetSVC(kernel=kernel, warm_start=True)
    for pooling in (0, 0.5, 1, 0.8, 0):
        cold = SetSVC(kernel=kernel, pooling=pooling, tol=1e-8).fit(sets, y)
        warm.set_params(pooling=pooling, tol=1e-8).fit(sets, y)
        assert_allclose(warm.objective_, cold.objective_, rtol=1e-7)
        assert np.all(warm.set_params(tol=1e-6).fit(sets, y).n_iter_ <= 1)


@pytest.mark.parametrize("pooling", [0.8, 1])
def test_no_matrix_over_all_points(pooling):
    y = np.arange(60) % 2
    cube = np.random.default_rng(0).normal(size=(60, 100, 3)) + 3 * y[:, None, None]
    tracemalloc.start()
    SetSVC(kernel="rbf", pooling=pooling, cache_size=10).fit(cube, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000**2 / 6


def test_pooling_cures_a_collapse_on_real_sets(data_dir):
    sets, y = load_sets(data_dir, "mutagenesis1", scaled=True)
    with pytest.warns(UserWarning, match="collapsed.* Raise pooling"):
        assert SetSVC(kernel="rbf").fit(sets, y).score(sets, y) < 0.7
    assert SetSVC(100, "rbf", pooling=1).fit(sets, y).score(sets, y) > 0.8


@pytest.mark.parametrize("pooling", [0.5, 1])
def test_overflow_is_an_error(pooling):
    sets, y = ragged_sets()
    model = SetSVC(kernel="poly", gamma=1, pooling=pooling)
    with pytest.raises(ValueError, match="Rescale"):
        model.fit([1e200 * points for points in sets], y)
