"""The gap bounds the error under every mix of options, converged or not."""

import numpy as np
import pytest
from group_lasso.solver.helpers import (
    LOSSES,
    Problem,
    correlated,
    make_groups,
    make_target,
    random_problem,
    runs,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

# Multinomial problems in which unpenalised columns separate some of the rows.
PARTLY_SEPARABLE = [113, 312, 386, 677, 864, 1188]


@pytest.mark.parametrize(
    ("seed", "losses"),
    [(seed, LOSSES[:3]) for seed in [*range(80), *PARTLY_SEPARABLE]]
    + [(seed, LOSSES[3:]) for seed in range(45)],
)
def test_gap_bounds_the_distance_to_cvxpy_at_every_stage(seed, losses):
    problem, alpha = random_problem(seed, losses)
    optimum = problem.optimum(alpha)
    for max_iter in (0, 1, 3):
        problem.check(alpha, problem.solve(alpha, max_iter=max_iter), optimum)
    solution = problem.solve(alpha, max_iter=1000)
    assert solution.outcome.converged
    problem.check(alpha, solution, optimum)


@pytest.mark.parametrize("seed", range(40))
def test_alpha_max_is_the_edge_of_the_null_model(seed):
    problem, _ = random_problem(seed)
    groups, solver = problem.groups, problem.solver()
    penalised = ~groups.exempt & ((groups.weights > 0) | (problem.l1_ratio > 0))
    edge = solver.alpha_max()
    if edge > 1e-6:
        below = solver.solve(0.99 * edge, tol=1e-11, max_iter=1000)
        assert below.active[penalised].any()
    at_edge = solver.solve(edge or 1.0, tol=1e-6, max_iter=1000)
    assert at_edge.outcome.converged
    assert at_edge.n_iter == 0
    assert not at_edge.active[penalised].any()


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("l1_ratio", [0, 0.5])
def test_tight_tolerances_are_reached(loss, l1_ratio):
    rng = np.random.default_rng(0)
    X = correlated(rng, 80, 200, 0.8)
    groups = make_groups(runs(200, 5))
    problem = Problem(X, make_target(rng, X, loss), groups, loss, l1_ratio=l1_ratio)
    assert problem.solve(0.01, tol=1e-12).outcome.converged


@pytest.mark.parametrize("loss", LOSSES)
def test_an_impossible_tolerance_ends_soon(loss):
    rng = np.random.default_rng(0)
    X = correlated(rng, 50, 20)
    problem = Problem(X, make_target(rng, X, loss), make_groups(runs(20, 4)), loss)
    solution = problem.solve(0.01, tol=0)
    assert solution.n_iter < 3000
    assert solution.outcome.state.gap < 1e-13


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("alpha", [1e-3, 1e-7])
def test_weights_over_twelve_orders(loss, alpha):
    rng = np.random.default_rng(1)
    X = correlated(rng, 150, 24)
    groups = make_groups(runs(24, 3), [*np.logspace(-6, 6, 7), np.inf])
    problem = Problem(X, make_target(rng, X, loss), groups, loss)
    solution = problem.solve(alpha, tol=1e-9)
    assert solution.outcome.converged
    problem.check(alpha, solution)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("positive", [False, True])
def test_strongly_correlated_unpenalised_columns(loss, positive):
    rng = np.random.default_rng(2)
    X = correlated(rng, 200, 40, 0.99999)
    groups = make_groups(runs(40, 2), exempt=range(12))
    problem = Problem(X, make_target(rng, X, loss), groups, loss, positive=positive)
    solution = problem.solve(1e-4)
    assert solution.outcome.converged
    problem.check(1e-4, solution)


def test_many_unpenalised_sparse_columns_give_least_squares():
    rng = np.random.default_rng(3)
    levels = np.r_[np.arange(3200), rng.integers(3200, size=5000)]
    X = sparse.csc_array((np.ones(len(levels)), (np.arange(len(levels)), levels)))
    y = rng.standard_normal(len(levels))
    solution = Problem(X, y[:, None], make_groups([np.arange(3200)])).solve(
        0, tol=1e-12
    )
    assert solution.outcome.converged
    means = np.bincount(levels, y) / np.bincount(levels)
    np.testing.assert_allclose(solution.coef[0] + solution.intercept, means, atol=1e-4)


def test_unpenalised_multinomial_coefficients_are_centred():
    rng = np.random.default_rng(4)
    X = correlated(rng, 30, 6)
    groups = make_groups(runs(6, 2), exempt=[0])
    y = make_target(rng, X, "multinomial", noise=0.1)
    coef = Problem(X, y, groups, "multinomial").solve(0.01).coef
    np.testing.assert_allclose(coef[:, :2].sum(axis=0), 0, atol=1e-10)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_alpha_max_is_zero_when_unpenalised_columns_interpolate(scale):
    rng = np.random.default_rng(5)
    X = scale * correlated(rng, 4, 12)
    groups = make_groups(runs(12, 4), exempt=[0])
    problem = Problem(X, rng.standard_normal((4, 1)), groups)
    assert problem.solver().alpha_max() == 0
    assert problem.solve(scale).outcome.converged


@given(st.integers(0, 10**6), st.integers(-8, 8))
def test_scaling_X_and_alpha_alike_keeps_the_objective(seed, exponent):
    problem, alpha = random_problem(seed)
    plain = problem.solve(alpha).outcome
    scale = 2.0 ** (3 * exponent)
    problem.X, problem.ridge = problem.X * scale, problem.ridge * scale**2
    scaled = problem.solve(alpha * scale).outcome
    assert scaled.converged
    apart = abs(scaled.state.objective - plain.state.objective)
    assert apart <= max(scaled.state.gap, plain.state.gap) + 1e-12


def collinear_problem(seed, n_rows, loss, kind):
    rng = np.random.default_rng(seed)
    others = rng.standard_normal((n_rows, 20))
    a, b = rng.standard_normal((2, n_rows))
    levels = np.eye(4)[rng.integers(4, size=n_rows)]
    X = np.c_[levels if kind == "levels" else np.c_[a, a, b, 3 * b], others]
    groups = make_groups(runs(24, 2), exempt=[0, 1])
    return Problem(X, make_target(rng, X, loss), groups, loss)


@pytest.mark.parametrize("loss", LOSSES[:4])
@pytest.mark.parametrize("kind", ["levels", "copies"])
@pytest.mark.parametrize(("n_rows", "n_seeds"), [(200, 12), (9000, 2)])
def test_collinear_unpenalised_columns_do_not_drift(n_rows, n_seeds, kind, loss):
    for seed in range(n_seeds):
        solution = collinear_problem(seed, n_rows, loss, kind).solve(0.01)
        assert solution.outcome.converged
        assert solution.n_iter < 100
        assert abs(solution.coef).max() < 20


@pytest.mark.parametrize("loss", LOSSES[:4])
def test_the_first_fit_of_unpenalised_columns_is_counted(loss):
    rng = np.random.default_rng(6)
    X = correlated(rng, 100, 12, 0.9)
    groups = make_groups(runs(12, 2), exempt=[0, 1])
    problem = Problem(X, make_target(rng, X, loss), groups, loss)
    null = problem.solve(problem.solver().alpha_max())
    history = null.outcome.history
    assert not null.active[2:].any()
    assert null.n_iter == history["sweeps"][-1] > 0
    assert history["objective"][0] > history["objective"][-1]
    for max_iter in (1, 2):  # it leaves sweeps for the other groups
        cut = problem.solve(1e-3, max_iter=max_iter)
        assert cut.n_iter == max_iter
        assert cut.active[2:].any()
        problem.check(1e-3, cut)
