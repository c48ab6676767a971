"""SetSVR against cvxpy, SVR and its own dual, recomputed in NumPy."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import r2_score
from sklearn.metrics.pairwise import pairwise_kernels, rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVR
from svm.helpers import KERNELS, long_table, owners, solve_accurately

from sklearn_adapl import SetSVR

GAMMA = 0.3


def measured_sets(n_sets=30, n_features=3, largest=4, spread=0.3, seed=0):
    rng = np.random.default_rng(seed)
    centres = rng.normal(size=(n_sets, n_features))
    y = 2 * centres[:, 0] + np.sin(2 * centres[:, -1]) + 0.2 * rng.normal(size=n_sets)
    sizes = rng.integers(1, largest + 1, n_sets)
    noise = [spread * rng.normal(size=(size, n_features)) for size in sizes]
    return [centre + one for centre, one in zip(centres, noise, strict=True)], y + 5


def dense(array):
    return array.toarray() if sparse.issparse(array) else array


def gram(sets, kernel):
    X = np.vstack(sets)
    return pairwise_kernels(X, metric=kernel, filter_params=True, gamma=GAMMA, coef0=0)


def pooled(values, sets, pooling):
    same = owners(sets)[:, None] == owners(sets)
    return (1 - pooling) * values + pooling * (same / same.sum(axis=1)) @ values


def optimum(model, sets, y, weights):
    values, vectors = np.linalg.eigh(gram(sets, model.kernel))
    images = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-11]
    w, loss = cp.Variable(images.shape[1]), cp.Variable(len(y), nonneg=True)
    b, groups = cp.Variable() if model.fit_intercept else 0, owners(sets)
    errors = y[groups] - pooled(images, sets, model.pooling) @ w - b
    goal = cp.Minimize(cp.sum_squares(w) / 2 + model.C * weights @ loss)
    inside = cp.abs(errors) <= model.epsilon + loss[groups]
    return solve_accurately(cp.Problem(goal, [inside]))


def expansion(model, sets):
    alpha = np.zeros(len(owners(sets)))
    alpha[model.support_] = model.dual_coef_[0]
    return alpha


def objective(model, sets, y, weights):
    K, alpha, groups = gram(sets, model.kernel), expansion(model, sets), owners(sets)
    scores = pooled(K @ alpha + model.intercept_, sets, model.pooling)
    losses = np.zeros(len(y))
    np.maximum.at(losses, groups, np.abs(y[groups] - scores) - model.epsilon)
    return alpha @ K @ alpha / 2 + model.C * weights @ losses


@pytest.mark.filterwarnings("ignore:.*collapsed")  # at the loose tolerance
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(
    ("pooling", "epsilon"), [(0, 0), (0, 0.5), (0.6, 0.1), (1, 0.1)]
)
@pytest.mark.parametrize("kernel", [*KERNELS, "poly"])
def test_certified_optimum(kernel, pooling, epsilon, fit_intercept):
    sets, y = measured_sets(20)
    weights = np.arange(20) % 4
    model = SetSVR(3, kernel=kernel, gamma=GAMMA, fit_intercept=fit_intercept)
    best = optimum(model.set_params(pooling=pooling, epsilon=epsilon), sets, y, weights)
    for tol in (1e-1, 1e-8):
        model.set_params(tol=tol).fit(sets, y, weights)
        assert objective(model, sets, y, weights) == pytest.approx(model.objective_)
        assert -1e-6 <= model.objective_ - best <= model.dual_gap_ + 1e-6
        assert model.dual_gap_ <= tol * model.objective_


@pytest.mark.filterwarnings("ignore:.*collapsed")
@settings(max_examples=120)
@given(st.data())
def test_the_dual_weights_prove_the_gap(data):
    def one_of(*values):
        return data.draw(st.sampled_from(values))

    shape = one_of(2, 20, 200), one_of(1, 5, 40), one_of(1, 4), one_of(0.05, 1)
    sets, y = measured_sets(*shape, seed=one_of(*range(20)))
    if one_of(False, True):  # repeats and ties
        sets, y = [one.round() for one in sets], y.round()
    unit, weights = one_of(1, 1e-5, 1e6), 1.0 + np.arange(len(y)) % 3
    model = SetSVR(epsilon=unit * one_of(0, 0.1, 1), gamma=GAMMA, warm_start=True)
    model.set_params(kernel=one_of(*KERNELS), fit_intercept=one_of(True, False))
    form, y = one_of(np.asarray, sparse.csr_array), unit * y
    for C in (one_of(0.01, 1, 100), 3):
        model.set_params(C=unit * C).fit([form(one) for one in sets], y, weights)
        alpha, groups = expansion(model, sets), owners(sets)
        assert (np.bincount(groups, abs(alpha)) <= model.C * weights * 1.000001).all()
        assert abs(alpha.sum()) * model.fit_intercept <= 1e-12 * abs(alpha).sum()
        dual = alpha @ y[groups] - model.epsilon * abs(alpha).sum()
        dual -= alpha @ gram(sets, model.kernel) @ alpha / 2
        rounding = 1e-9 * (model.objective_ + model.C * unit)
        assert abs(objective(model, sets, y, weights) - model.objective_) <= rounding
        assert model.objective_ - dual <= model.dual_gap_ + rounding


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("kernel", [*KERNELS, "poly", "sigmoid"])
def test_a_table_gives_svr(kernel, form):
    X, y = load_diabetes(return_X_y=True)
    X, weights = form(X), 1 + np.arange(len(y)) % 3
    params = {"C": 20, "epsilon": 5, "kernel": kernel, "tol": 1e-10}
    params["gamma"] = 1 if kernel == "sigmoid" else "scale"
    ours, theirs = (kind(**params).fit(X, y, weights) for kind in (SetSVR, SVR))
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-2)
    assert ours.score(X, y, weights) == pytest.approx(theirs.score(X, y, weights), 1e-4)
    assert_array_equal(ours.support_, theirs.support_)
    assert_array_equal(ours.n_support_, [len(theirs.support_)])
    names = ["dual_coef_", "intercept_", "support_vectors_"]
    for name in names + ["coef_"] * (kernel == "linear"):
        one, other = dense(getattr(ours, name)), dense(getattr(theirs, name))
        assert one.shape == other.shape
        assert_allclose(one, other, atol=0.05)


@pytest.mark.parametrize("pooling", [0, 0.5, 1])
def test_input_forms_and_kernel_forms_agree(pooling):
    sets, y = measured_sets()
    X, long_y, groups = long_table(sets, y)
    params = {"gamma": GAMMA, "pooling": pooling, "tol": 1e-10}
    expected = SetSVR(kernel="rbf", **params).fit(sets, y).predict(sets)
    order = np.random.default_rng(0).permutation(len(X))
    words = [str(row) for row in range(len(X))]

    def by_number(A, B):
        return rbf_kernel(X[[*map(int, A)]], X[[*map(int, B)]], gamma=GAMMA)

    for kernel, table, rows in [
        ("rbf", pd.DataFrame(X[order], columns=[*"abc"]), order),
        ("precomputed", rbf_kernel(X, gamma=GAMMA), ...),
        (lambda A, B: rbf_kernel(A, B, gamma=GAMMA), X, ...),
        (by_number, words, ...),
    ]:
        model = SetSVR(kernel=kernel, **params)
        model.fit(table, long_y[rows], groups=groups[rows])
        predicted = model.predict(table, groups[rows])
        assert_allclose(predicted, expected[groups[rows]], atol=1e-3)
        score = model.score(table, long_y[rows], groups=groups[rows])
        assert score == pytest.approx(r2_score(long_y[rows], predicted))


@pytest.mark.parametrize("kernel", KERNELS)
def test_predictions_aggregate_the_point_scores(kernel):
    sets, y = measured_sets()
    model = pickle.loads(pickle.dumps(SetSVR(kernel=kernel, pooling=0.25).fit(sets, y)))
    rules = {"mean": np.mean, "max": np.max, "min": np.min}
    rules["midrange"] = lambda scores: (scores.min() + scores.max()) / 2
    for name, rule in rules.items():
        expected = [0.75 * rule(s) + 0.25 * s.mean() for s in model.point_scores(sets)]
        assert_allclose(model.set_params(aggregation=name).predict(sets), expected)


@pytest.mark.parametrize("kernel", KERNELS)
def test_repeats_are_weights_only_if_their_targets_agree(kernel):
    sets, y = measured_sets(15)
    model = SetSVR(kernel=kernel, gamma=GAMMA, tol=1e-9)
    best = optimum(model, sets * 2, np.r_[y, y + 1], np.repeat([2, 1], 15))
    model.fit(sets * 3, np.r_[y, y + 1, y])
    assert model.objective_ == pytest.approx(best)
    assert objective(model, sets * 3, np.r_[y, y + 1, y], np.ones(45)) == pytest.approx(
        best
    )


@pytest.mark.parametrize("pooling", [0, 0.5, 1])
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_warm_start_begins_at_the_last_optimum(kernel, pooling):
    sets, y = measured_sets()
    model = SetSVR(kernel=kernel, pooling=pooling, tol=1e-9, warm_start=True)
    assert model.fit(sets, y).n_iter_ > 0
    assert model.set_params(tol=1e-6).fit(sets, y).n_iter_ == 0


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    ("values", "epsilon", "expected"),
    [
        ([7.3], 0.1, 7.3),
        ([-3e9], 0, -3e9),
        ([1, 2, 6], 50, 3.5),
        ([0.7, 0.9], 0.1, 0.8),
    ],
)
def test_a_tube_that_holds_every_target_gives_a_constant(
    kernel, values, epsilon, expected
):
    sets, y = measured_sets()
    model = SetSVR(kernel=kernel, warm_start=True).fit(sets, y)
    model.set_params(epsilon=epsilon).fit(sets, np.resize(values, len(y)))
    assert_allclose(model.predict(sets), expected, rtol=1e-12)
    assert model.objective_ == model.dual_gap_ == len(model.support_) == 0


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("unit", "offset"), [(1e6, 0), (1e-9, 0), (1, 1e9)])
def test_the_unit_and_origin_of_y_do_not_matter(kernel, unit, offset):
    sets, y = measured_sets(100)
    plain = SetSVR(kernel=kernel, tol=1e-9).fit(sets, y)
    model = SetSVR(unit, epsilon=0.1 * unit, kernel=kernel, tol=1e-9)
    predicted = model.fit(sets, unit * y + offset).predict(sets)
    assert_allclose((predicted - offset) / unit, plain.predict(sets), atol=1e-4)


def test_tall_data_with_outliers_starts_from_a_sample():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6000, 3))
    y = 1e6 * (X @ [1, 2, 3] + 0.1 * rng.standard_cauchy(len(X)))
    model = SetSVR(1e6).fit(X, y)
    assert_allclose(model.coef_ / 1e6, [[1, 2, 3]], atol=0.02)
    loss = np.maximum(abs(y - model.predict(X)) - 0.1, 0).sum()
    assert model.objective_ == pytest.approx(np.sum(model.coef_**2) / 2 + 1e6 * loss)


def test_wide_sets_collapse_with_a_warning_until_they_are_pooled():
    _, y = measured_sets()
    sets = [[[value - 20], [value + 20]] for value in y]
    with pytest.warns(UserWarning, match="collapsed to w = 0.*pooling"):
        SetSVR().fit(sets, y)
    with pytest.warns(UserWarning, match="collapsed"):
        search = GridSearchCV(SetSVR(), {"pooling": [0, 1]}, cv=2).fit(sets, y)
    assert search.best_score_ > 0.99


def test_an_unfinished_fit_warns():
    with pytest.warns(ConvergenceWarning, match="SetSVR did not converge"):
        SetSVR(100, kernel="rbf", max_iter=1).fit(*measured_sets())


@pytest.mark.parametrize(
    ("params", "y", "message"),
    [
        ({"epsilon": -1}, [1, 2], "epsilon must be at least 0"),
        ({"C": np.inf}, [1, 2], "C must be finite"),
        ({"aggregation": "sum"}, [1, 2], "aggregation must be one of"),
        ({}, ["low", "high"], "y must hold numbers"),
        ({}, [1, np.nan], "y contains NaN"),
        ({}, np.array([1, np.inf], object), "y contains NaN or infinity"),
        ({}, np.array([1, 2], "m8[D]"), "durations"),
        ({"C": 1e300}, [-1e308, 1e308], "overflow"),
    ],
)
def test_bad_input(params, y, message):
    with pytest.raises(ValueError, match=message):
        SetSVR(**params).fit([[0], [1]], y)
