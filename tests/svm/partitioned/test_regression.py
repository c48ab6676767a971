"""Linear SetSVR in partitions, against the fit in memory and its own dual."""

import dask.bag as db
import numpy as np
import pytest
from numpy.testing import assert_allclose
from partitions.helpers import LAYOUTS, N_ROWS, assert_same_optimum, chunked, table
from scipy import sparse
from sklearn.base import clone

from sklearn_adapl import SetSVR

X = table()[0]
RNG = np.random.default_rng(0)
Y = X[:, 0] - 2 * X[:, 1] + RNG.standard_t(2, N_ROWS) + 3
CUBE = X[:, None] + 0.2 * RNG.normal(size=(N_ROWS, 3, X.shape[1]))
WEIGHTS = RNG.exponential(size=N_ROWS) * (np.arange(N_ROWS) > 1600)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_partitioning_gives_the_optimum(layout, passes):
    data = LAYOUTS[layout](X, Y)
    model = SetSVR().fit(*data)
    assert 2 <= len(passes) <= 10
    assert_same_optimum(model, SetSVR().fit(X, Y))


@pytest.mark.parametrize(
    "parameters",
    [
        {"tol": 1e-7},
        {"pooling": 0.6, "fit_intercept": False},
        {"pooling": 1, "epsilon": 0},
    ],
    ids=str,
)
def test_the_model_is_an_expansion_with_a_true_gap(parameters):
    model = SetSVR(**parameters).fit(chunked(CUBE), chunked(Y), chunked(WEIGHTS))
    p, w = model.pooling, model.coef_[0]
    scores = (CUBE + p * (CUBE.mean(axis=1, keepdims=True) - CUBE)) @ w
    errors = np.abs(Y[:, None] - scores - model.intercept_).max(axis=1)
    objective = w @ w / 2 + WEIGHTS @ np.maximum(errors - model.epsilon, 0)
    assert model.objective_ == pytest.approx(objective, rel=1e-9)

    duals = np.zeros(CUBE.shape[:2])
    duals.flat[model.support_] = model.dual_coef_[0]
    assert_allclose(np.tensordot(duals, CUBE), w, atol=1e-7)
    assert not model.fit_intercept or abs(duals.sum()) < 1e-7
    if p < 1:
        duals = (duals - p * duals.mean(axis=1, keepdims=True)) / (1 - p)
    used = np.abs(duals).sum(axis=1)
    assert np.all(used <= WEIGHTS + 1e-9)
    bound = Y @ duals.sum(axis=1) - model.epsilon * used.sum() - w @ w / 2
    assert objective - bound <= model.dual_gap_ + 1e-9 * objective
    assert model.dual_gap_ <= model.tol * objective


@pytest.mark.parametrize(
    ("y", "parameters"),
    [
        (1e6 * Y + 1e12, {"C": 1e6}),
        (1e-6 * Y, {"C": 1e-6, "epsilon": 1e-7}),
        (np.where(np.arange(N_ROWS) % 4001 == 7, 50.0, 0), {}),
        (X[:, 0], {"epsilon": 0}),
        (Y, {"epsilon": 0.49 * np.ptp(Y)}),
        (Y, {"cache_size": 0.1}),
    ],
    ids=["millions", "tiny", "mostly zero", "exact", "nearly flat", "means"],
)
def test_awkward_targets(y, parameters):
    model = SetSVR(**parameters).fit(chunked(X), chunked(y))
    assert_same_optimum(model, clone(model).fit(X, y))
    assert model.n_support_.tolist() == [len(model.support_)]
    expansion = model.dual_coef_ @ model.support_vectors_
    assert_allclose(expansion, model.coef_, atol=1e-7 * model.C)


@pytest.mark.parametrize(("y", "epsilon"), [(0 * Y - 7, 0), (Y, np.ptp(Y))])
def test_a_tube_that_holds_every_target_gives_a_constant(y, epsilon):
    model = SetSVR(epsilon=epsilon).fit(chunked(X), chunked(y))
    assert_allclose(model.predict(chunked(X)), (y.min() + y.max()) / 2)
    assert model.objective_ == model.dual_gap_ == len(model.support_) == 0


def test_a_bag_of_sparse_sets_is_fitted_and_scored_by_partition():
    sets = [sparse.csr_array(one[: 1 + i % 3]) for i, one in enumerate(CUBE[:300])]
    bag, y = db.from_sequence(sets, npartitions=3), Y[:300]
    model = SetSVR().fit(bag, db.from_sequence(y, npartitions=3))
    assert_same_optimum(model, SetSVR().fit(sets, y))
    assert model.score(bag, y) == pytest.approx(model.score(sets, y))


def test_collapse_warns():
    wide = np.stack([X[:, :1] - 50, X[:, :1] + 50], axis=1)
    with pytest.warns(UserWarning, match="collapsed"):
        SetSVR().fit(chunked(wide), chunked(Y))
