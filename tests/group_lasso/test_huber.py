"""Huber's loss against cvxpy and statsmodels."""

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from group_lasso.helpers import make_data
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import clone
from sklearn.metrics import r2_score

from sklearn_adapl import GroupLassoPL, GroupLassoPLCV, group_lasso_alpha_max

LABELS = np.arange(12) // 3


def contaminated(n=60, seed=0, size=30):
    X, y = make_data("single", n, seed=seed)
    y[::10] += size
    return X, y


@settings(max_examples=20, phases=[Phase.generate])
@given(
    seed=st.integers(0, 999),
    delta=st.sampled_from([0.02, 1, 100]),
    alpha=st.sampled_from([0, 0.01, 0.2]),
    tol=st.sampled_from([1e-2, 1e-9]),
    n_free=st.sampled_from([0, 3]),
    fit_intercept=st.booleans(),
    form=st.sampled_from([np.asarray, sparse.csr_array]),
)
def test_the_gap_bounds_the_distance_from_the_optimum(
    seed, delta, alpha, tol, n_free, fit_intercept, form
):
    X, y = contaminated(seed=seed)
    weights = np.random.default_rng(seed).integers(4, size=len(y))
    labels, alpha = np.where(np.arange(12) < n_free, -1, LABELS), alpha * min(delta, 1)
    model = GroupLassoPL(
        labels, alpha, loss="huber", delta=delta, tol=tol, fit_intercept=fit_intercept
    )
    model.fit(form(X), y, weights)
    w, b = cp.Variable(12), cp.Variable()
    loss = (
        weights @ cp.huber(y - X @ w - b * fit_intercept, delta) / (2 * weights.sum())
    )
    objective = loss + alpha * 3**0.5 * sum(
        cp.norm(w[j : j + 3]) for j in range(n_free, 12, 3)
    )
    best = cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
    w.value, b.value = model.coef_, model.intercept_
    assert model.objective_ == pytest.approx(objective.value)
    assert model.objective_ - best <= model.dual_gap_ + 1e-7 * best
    assert model.dual_gap_ <= tol * model.objective_


def test_without_a_penalty_it_is_statsmodels():
    import statsmodels.api as sm

    X, y = contaminated(200)
    theirs = sm.RLM(y, sm.add_constant(X), sm.robust.norms.HuberT(1.345)).fit(tol=1e-13)
    model = GroupLassoPL(alpha=0, loss="huber", delta=1.345 * theirs.scale, tol=1e-12)
    model.fit(X, y)
    assert_allclose([model.intercept_, *model.coef_], theirs.params, atol=1e-5)
    assert model.score(X, y) == r2_score(y, model.predict(X))


@pytest.mark.parametrize("alpha", [0, 0.02, 0.3])
def test_the_size_of_an_outlier_makes_no_difference(alpha):
    model = GroupLassoPL(LABELS, alpha, loss="huber")
    near, far = (
        clone(model).fit(*contaminated(200, size=size)) for size in (30, 999999)
    )
    assert_allclose(far.coef_, near.coef_, atol=0.01)


@pytest.mark.parametrize("penalty", ["lasso", "mcp", "scad"])
def test_with_a_large_delta_a_search_is_that_of_the_squared_loss(penalty):
    X, y = make_data("single", 100)
    search = GroupLassoPLCV(LABELS, alphas=4, cv=2, tol=1e-11, penalty=penalty)
    huber = clone(search).set_params(loss="huber", delta=1e3).fit(X, y)
    assert_allclose(huber.cv_scores_, search.fit(X, y).cv_scores_, rtol=1e-4)


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_concave_penalties_leave_large_groups_unshrunk(penalty):
    X, y = contaminated(300)
    model = GroupLassoPL(LABELS, 0.05, loss="huber", penalty=penalty, tol=1e-12).fit(
        X, y
    )
    pulls = X.T @ np.clip(y - model.predict(X), -1, 1) / len(y)
    is_large = (model.group_norms_ > 3.7 * 0.05 * 3**0.5)[LABELS]
    assert is_large.any()
    assert_allclose(pulls[is_large], 0, atol=1e-4)


@pytest.mark.parametrize("delta", [0.01, 1])
def test_partitions_give_the_same_fit(delta):
    X, y = contaminated(5000)
    lazy, options = da.from_array(X, (2000, 12)), {"loss": "huber", "delta": delta}
    top = group_lasso_alpha_max(X, y, LABELS, **options)
    assert group_lasso_alpha_max(lazy, y, LABELS, **options) == pytest.approx(top)
    model = GroupLassoPL(LABELS, top / 20, **options)
    assert clone(model).fit(lazy, y).objective_ == pytest.approx(
        model.fit(X, y).objective_
    )


def test_bad_input_is_refused():
    X, y = contaminated()
    for delta in 0, -1, np.nan:
        with pytest.raises(ValueError, match="delta"):
            GroupLassoPL(loss="huber", delta=delta).fit(X, y)
    with pytest.raises(ValueError, match="one column of y"):
        GroupLassoPL(loss="huber").fit(X, np.c_[y, y])
