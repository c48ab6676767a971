"""The stopping rule, and columns with odd offsets and scales."""

import numpy as np
import pytest
from group_lasso.solver.helpers import (
    LOSSES,
    POWERS,
    Problem,
    correlated,
    make_groups,
    make_target,
    runs,
)
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import softmax

from sklearn_adapl import GroupLassoPLCox
from sklearn_adapl.group_lasso._solver import column_deviations
from sklearn_adapl.group_lasso._solver.losses._multinomial import MultinomialLoss

FORMS = [np.asarray, sparse.csc_array]


@pytest.mark.parametrize("effect", [1e3, 1e6, 1e9])
def test_unpenalised_columns_that_explain_nearly_everything_hide_no_group(effect):
    rng = np.random.default_rng(0)
    X = correlated(rng, 100, 12)
    groups = make_groups(runs(12, 2), exempt=[5])
    y = make_target(rng, X, "squared_error")
    plain = Problem(X, y, groups).solve(0.05, tol=1e-12)
    found = Problem(X, y + effect * X[:, -1:], groups).solve(0.05)
    assert found.outcome.converged
    assert_allclose(found.coef[:, :10], plain.coef[:, :10], atol=2e-3)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("offset", [2.0**20, 2.0**40])
def test_offsets_change_only_the_intercept(offset, loss, form):
    rng = np.random.default_rng(1)
    X = np.round(64 * correlated(rng, 80, 6)) / 64  # so that shifting is exact
    groups = make_groups(runs(6, 2), exempt=[0])
    y = make_target(rng, X, loss, noise=2)
    plain = Problem(X, y, groups, loss).solve(0.02, tol=1e-12)
    found = Problem(form(X + offset), y, groups, loss).solve(0.02, tol=1e-12)
    assert found.outcome.converged
    assert_allclose(found.coef, plain.coef, atol=1e-5)
    moved = plain.intercept - offset * found.coef.sum(axis=1)
    assert_allclose(found.intercept, moved, rtol=1e-9, atol=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_an_exact_fit_stops_at_rounding(form):
    rng = np.random.default_rng(2)
    X = correlated(rng, 50, 8)
    coef = rng.standard_normal((1, 8))
    found = Problem(form(X), X @ coef.T, make_groups(runs(8, 2))).solve(0)
    assert found.outcome.converged
    assert_allclose(found.coef, coef, atol=1e-9)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_column_deviations(form, scale):
    rng = np.random.default_rng(3)
    X = rng.standard_normal((30, 5)) * (rng.random((30, 5)) < 0.5)
    weights = rng.integers(0, 3, 30).astype(float)
    X[:, 0], X[:, 1], X[:, 2] = 0, np.where(weights, 0.1, 7), X[:, 2] + 1e6
    expected = X.repeat(weights.astype(int), axis=0).std(axis=0) * [0, 0, 1, 1, 1]
    assert_allclose(column_deviations(form(scale * X), weights), scale * expected)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("alpha", [0, 0.01])
@pytest.mark.parametrize("kind", ["complete", "one level", "none", "outlier"])
def test_separation_by_unpenalised_columns_is_reported(kind, alpha, n_classes):
    rng = np.random.default_rng(4)
    X = correlated(rng, 200, 4)
    labels = rng.integers(n_classes, size=200)
    if kind == "complete":
        labels = np.digitize(X[:, 0], [0, 1][: n_classes - 1])
    elif kind == "one level":
        X[:, 0] = (labels == 1) & (np.arange(200) < 20)
    elif kind == "outlier":
        X[:, 0] += labels
        X[labels.argmax(), 0] = 1e4
    y = np.eye(n_classes)[labels][:, 1 if n_classes == 2 else 0 :]
    groups = make_groups(runs(4, 1), exempt=[0])
    loss = "logistic" if n_classes == 2 else "multinomial"
    found = Problem(X, y, groups, loss).solve(alpha)
    assert found.outcome.converged
    assert found.separated == (kind in ("complete", "one level"))


@pytest.mark.parametrize("loss", LOSSES[3:])
@pytest.mark.parametrize("factor", [1e-12, 1e12, 1e60])
def test_the_unit_of_a_positive_target_changes_only_the_intercept(loss, factor):
    rng = np.random.default_rng(5)
    X = correlated(rng, 80, 6)
    groups, y = make_groups(runs(6, 2), exempt=[0]), make_target(rng, X, loss)
    plain = Problem(X, y, groups, loss).solve(0.02, tol=1e-12)
    alpha = 0.02 * factor ** (2 - POWERS[loss])
    found = Problem(X, factor * y, groups, loss).solve(alpha, tol=1e-12)
    assert found.outcome.converged
    assert_allclose(found.coef, plain.coef, atol=1e-5)
    assert_allclose(found.intercept, plain.intercept + np.log(factor), atol=1e-5)


@pytest.mark.parametrize("loss", ["poisson", "tweedie"])
def test_zero_counts(loss):
    rng = np.random.default_rng(6)
    X = correlated(rng, 80, 4)
    groups, y = make_groups(runs(4, 1), exempt=[3]), make_target(rng, X, loss)
    assert not Problem(X, y, groups, loss).solve(0.01).separated
    X[:, 3] = (y[:, 0] == 0) & (np.arange(80) < 20)
    found = Problem(X, y, groups, loss).solve(0.01)
    assert found.outcome.converged
    assert found.separated
    empty = Problem(X, 0 * y, groups, loss).solve(0.01)
    assert empty.outcome.converged
    assert not empty.coef.any()
    assert 0 < np.exp(empty.intercept[0]) < 1e-100


@pytest.mark.parametrize("alpha", [1e-12, 1e-17, 1e-30])
def test_a_penalty_below_rounding_gives_least_squares(alpha):
    rng = np.random.default_rng(7)
    X = correlated(rng, 300, 6)
    y = make_target(rng, X, "squared_error")
    found = Problem(X, y, make_groups(runs(6, 2))).solve(alpha, tol=1e-9)
    assert found.outcome.converged
    expected = np.linalg.lstsq(X - X.mean(axis=0), y, rcond=None)[0]
    assert_allclose(found.coef, expected.T, atol=1e-4)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("l1_ratio", [0, 0.5])
def test_timestamps_in_a_group_with_ordinary_columns(loss, l1_ratio):
    rng = np.random.default_rng(8)
    X = correlated(rng, 200, 6)
    y, groups = make_target(rng, X, loss), make_groups(runs(6, 3))
    objectives = []
    for offset, scale in [(0, 1e6), (1.7e18, 1e15)]:  # both escape the penalty
        stamped = np.column_stack([offset + scale * X[:, 0], X[:, 1:]])
        outcome = (
            Problem(stamped, y, groups, loss, l1_ratio=l1_ratio).solve(0.02).outcome
        )
        assert outcome.converged
        objectives.append(outcome.state.objective)
    assert_allclose(*objectives, rtol=2e-6)


@pytest.mark.parametrize("unit", [1e6, 1e12])
def test_a_wide_lasso_with_a_huge_target(unit):
    rng = np.random.default_rng(9)
    X = rng.standard_normal((60, 300))
    y = unit * make_target(rng, X, "squared_error")
    problem = Problem(X, y, make_groups(runs(300, 1)))
    found = problem.solve(1.0, max_iter=3000)
    assert found.outcome.converged
    # So small a penalty leaves the interpolant of least l1 norm.
    centred = X - X.mean(axis=0)
    target = (y[:, 0] - y.mean()) / unit
    least = linprog(np.ones(600), A_eq=np.hstack([centred, -centred]), b_eq=target).fun
    assert_allclose(np.abs(found.coef).sum() / unit, least, rtol=1e-3)
    assert problem.solve(1.0, max_iter=5).n_iter == 5  # warm-ups count


@pytest.mark.parametrize("form", FORMS)
def test_a_column_that_varies_only_by_rounding_is_constant(form):
    rng = np.random.default_rng(10)
    totals = rng.dirichlet(np.ones(5), 3000).sum(axis=1)
    stamps = 1.7e18 + 1e6 * rng.standard_normal(3000)
    X = np.column_stack([totals, stamps, rng.standard_normal((3000, 70))])
    assert np.ptp(totals) > 0
    expected = np.append(0, (X - X[0]).std(axis=0)[1:])
    assert_allclose(column_deviations(form(X), np.ones(3000)), expected)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_certifies_unpenalised_columns_over_many_tied_rows(ties):
    rng = np.random.default_rng(11)
    X = rng.standard_normal((40_000, 3))
    times = np.round(20 - X[:, 0] - X[:, 1] + 2 * rng.standard_normal(len(X)))
    y = np.column_stack([times, rng.random(len(X)) < 0.8])
    model = GroupLassoPLCox(weights=[0, 1, 1], ties=ties).fit(X, y)
    assert model.dual_gap_ <= model.tol * model.objective_


def nearly_interpolating_problem(seed):
    rng = np.random.default_rng(seed)
    X = correlated(rng, 20, 24)
    y = 1e6 * make_target(rng, X, "squared_error")
    return Problem(X * 10 ** rng.uniform(0, 9, 24), y, make_groups(runs(24, 1)))


@pytest.mark.parametrize("seed", range(8))
def test_a_wide_lasso_with_columns_over_nine_orders(seed):
    problem = nearly_interpolating_problem(seed)
    found = problem.solve(0.01)
    assert found.outcome.converged
    # So small a penalty leaves the interpolant of least l1 norm.
    centred = problem.X - problem.X.mean(axis=0)
    units = centred.std(axis=0)
    least = linprog(
        np.tile(1e6 / units, 2),
        A_eq=np.hstack([centred / units, -centred / units]),
        b_eq=(problem.y[:, 0] - problem.y.mean()) / 1e6,
    ).fun
    assert_allclose(found.outcome.state.objective, 0.01 * least, rtol=1e-3)


@pytest.mark.parametrize("seed", [10, 13, 17, 23, 44, 50])
def test_multinomial_intercepts_reach_their_optimum_amid_outliers(seed):
    rng = np.random.default_rng(seed)
    shares = np.array([78, 1, 1, 14, 4, 1, 1]) / 100
    y = np.eye(7)[:, np.r_[np.arange(7), rng.choice(7, 193, p=shares)]].copy()
    scores = rng.standard_normal((7, 3)) @ rng.standard_cauchy((3, 200))
    scores *= 10.0 ** rng.integers(4)
    loss = MultinomialLoss(y, np.full(200, 1 / 200), True)
    loss.evaluate_at(scores)
    chances = softmax(scores + np.array(loss.intercept)[:, None], axis=0)
    assert_allclose(chances.mean(axis=1), y.mean(axis=1), atol=1e-8)
