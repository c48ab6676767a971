"""Problems large enough for the fast paths, judged by optimality conditions."""

from concurrent.futures import ThreadPoolExecutor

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
from scipy import sparse
from scipy.special import expit, softmax

from sklearn_adapl.engine._loop import threshold_off

LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "float32": lambda X: X.astype(np.float32),
    "reversed": lambda X: X[::-1].copy()[::-1],
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "sparse": lambda X: sparse.csc_array(X * (abs(X) > 1.5)),
}


def make_problem(n_rows, n_columns, size, loss="squared_error", layout="rows"):
    rng = np.random.default_rng(0)
    X = correlated(rng, n_rows, n_columns, 0.7)
    groups = make_groups(runs(n_columns, size))
    y, weights = make_target(rng, X, loss), rng.uniform(0.5, 2, n_rows)
    return Problem(LAYOUTS[layout](X), y, groups, loss, weights)


def assert_optimal(problem, alpha, solution, rtol=1e-4):
    assert solution.outcome.converged
    scores = problem.dense @ solution.coef.T + solution.intercept
    if problem.loss in POWERS:
        means = np.exp(scores)
        errors = (problem.y - means) * means ** (1 - POWERS[problem.loss])
    elif problem.loss == "squared_error":
        errors = problem.y - scores
    else:
        binary = problem.loss == "logistic"
        errors = problem.y - (expit(scores) if binary else softmax(scores, axis=1))
    residual = errors.T * problem.weights / problem.weights.sum()
    np.testing.assert_allclose(residual.sum(axis=1), 0, atol=1e-9)
    cuts = problem.groups.pointers[1:-1]
    pulls = np.split(residual @ problem.dense, cuts, axis=1)
    coefs = np.split(solution.coef, cuts, axis=1)
    for pull, coef, weight in zip(pulls, coefs, problem.groups.weights, strict=True):
        pull = pull / (alpha * weight)
        if coef.any():
            assert np.linalg.norm(pull - coef / np.linalg.norm(coef)) < 100 * rtol
        assert np.linalg.norm(pull) <= 1 + rtol


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("loss", LOSSES[:4])
@pytest.mark.parametrize("shape", [(103, 2000, 7), (2501, 90, 4)])
def test_every_shape_and_layout(shape, loss, layout):
    problem = make_problem(*shape, loss, layout)
    alpha = 0.03 * problem.solver().alpha_max()
    assert_optimal(problem, alpha, problem.solve(alpha, tol=1e-11))


@pytest.mark.parametrize(
    ("size", "layout"), [(768, "rows"), (1100, "rows"), (400, "sparse")]
)
def test_groups_wider_than_the_data_is_tall(size, layout):
    problem = make_problem(60, 2 * size, size, layout=layout)
    alpha = 0.05 * problem.solver().alpha_max()
    assert_optimal(problem, alpha, problem.solve(alpha, tol=1e-9))


@pytest.mark.parametrize("loss", ["squared_error", "logistic"])
@pytest.mark.parametrize("trouble", ["huge", "tiny", "mixed", "offset", "collinear"])
def test_data_beyond_single_precision(trouble, loss):
    problem = make_problem(2501, 90, 4, loss)
    X = problem.X
    problem.X = {
        "huge": X * 1e40,
        "tiny": X * 1e-40,
        "mixed": X * 10.0 ** (np.arange(90) % 7 - 3),
        "offset": X + 1e4,
        "collinear": X[:, :1] + 1e-3 * X,
    }[trouble]
    alpha = 1e-4 * problem.solver().alpha_max()
    assert_optimal(problem, alpha, problem.solve(alpha, tol=1e-8), rtol=1e-2)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_path_in_any_order(loss):
    problem = make_problem(103, 2000, 7, loss)
    solver = problem.solver()
    for share in [*np.geomspace(1, 0.05, 8), 0.2, 2, 0.1, 0.1]:
        alpha = share * solver.alpha_max()
        assert_optimal(problem, alpha, solver.solve(alpha, tol=1e-10, max_iter=5000))


@pytest.mark.parametrize("loss", LOSSES)
def test_a_warm_start_at_the_solution_needs_no_sweep(loss):
    problem = make_problem(60, 40, 4, loss)
    found = problem.solve(0.02, tol=1e-10)
    solver = problem.solver()
    solver.start_from(found.coef, found.intercept)
    assert solver.solve(0.02, tol=1e-8, max_iter=100).n_iter == 0


def test_the_threshold_saves_block_gradients():
    problem = make_problem(103, 2000, 7)
    adaptive = problem.solve(0.1, tol=1e-10)
    with threshold_off():
        plain = problem.solve(0.1, tol=1e-10)
    assert_optimal(problem, 0.1, plain)
    counts = [found.outcome.state.n_block_gradients for found in (adaptive, plain)]
    assert counts[0] < counts[1] / 2


def test_threads_do_not_disturb_each_other():
    problem = make_problem(103, 2000, 7, "logistic")
    alphas = [0.05, 0.02, 0.01, 0.03]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(problem.solve, alphas))
    for alpha, found in zip(alphas, together, strict=True):
        np.testing.assert_allclose(found.coef, problem.solve(alpha).coef, atol=1e-12)


@pytest.mark.parametrize("layout", ["rows", "columns", "sparse"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_the_first_pass_finds_bad_values_in_rows_without_weight(layout, value):
    problem = make_problem(20, 8, 2)
    problem.X[5, 3], problem.sample_weight[5] = value, 0
    problem.X = (sparse.csc_array if layout == "sparse" else LAYOUTS[layout])(problem.X)
    with pytest.raises(ValueError, match="row 5, column 3"):
        problem.solver()


def test_rare_classes_with_outlying_values():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 4))
    labels = (X[:, 0] > 0).astype(int) + (X[:, 1] > 1)
    for k in (0, 1):
        labels[5 * k : 5 * k + 5] = 3 + k
        X[5 * k : 5 * k + 5, 2 + k] += 300
    groups = make_groups(runs(4, 1))
    problem = Problem(X / X.std(axis=0), np.eye(5)[labels], groups, "multinomial")
    assert_optimal(problem, 1e-4, problem.solve(1e-4, tol=1e-9, max_iter=1000))


def test_a_wide_fit_has_stages_with_falling_thresholds():
    history = make_problem(103, 2000, 7).solve(0.02).outcome.history[1:]
    firsts = np.unique(history["stage"], return_index=True)[1]
    assert len(firsts) >= 3
    assert (np.diff(history["threshold"][firsts]) < 0).all()
    assert (np.diff(history["threshold"]) <= 0).all()


def test_exactly_the_groups_that_pass_the_threshold_are_visited():
    problem = make_problem(103, 2000, 1)
    alpha = 0.05 * problem.solver().alpha_max()
    found = problem.solve(alpha, max_iter=1)
    start, end = found.outcome.history
    shares = problem.weights / problem.weights.sum()
    dual_norms = abs((shares * (problem.y[:, 0] - shares @ problem.y)) @ problem.X)
    gaps = start["objective"] * (dual_norms / alpha - 1 + 0.07)
    passed = gaps >= end["threshold"] * (1 - 1e-9)
    assert end["block_gradients"] == passed.sum() < (gaps > 0).sum()
    assert not found.active[~passed].any()
