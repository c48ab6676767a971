"""The solver against cvxpy and SVC."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from sklearn.svm import SVC
from svm.solver.helpers import (
    LINEAR,
    bundled,
    one_point_sets,
    random_sets,
    standardised,
)

from sklearn_adapl.engine._loop import threshold_off
from sklearn_adapl.engine._types import Reason
from sklearn_adapl.svm._solver import Kernel

CONVEX = [LINEAR, Kernel("rbf", 0.2), Kernel("poly", 0.2, 3, 1.0)]
each_kernel = pytest.mark.parametrize("kernel", CONVEX, ids=lambda kernel: kernel.name)


@each_kernel
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("C", [0.01, 100.0])
def test_gap_bounds_the_error_at_every_tolerance(kernel, fit_intercept, C):
    weights = np.random.default_rng(0).uniform(0.1, 3, 40)
    problem = random_sets(40, C=C * weights, kernel=kernel, fit_intercept=fit_intercept)
    optimum = problem.optimum()
    for tol in (0.5, 1e-2, 1e-4, 1e-10):
        solution = problem.solve(tol)
        problem.assert_certified(solution, tol)
        assert solution.objective - optimum <= solution.gap + 1e-7 * optimum
    assert solution.objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("kernel", [*CONVEX, Kernel("sigmoid", 0.01)], ids=str)
def test_one_point_sets_give_the_decisions_of_svc(kernel):
    problem = bundled("wine")
    problem = replace(problem, points=standardised(problem.points), kernel=kernel)
    peer = SVC(kernel=kernel.name, gamma=kernel.gamma, coef0=kernel.coef0, tol=1e-9)
    expected = peer.fit(problem.points, problem.signs).decision_function(problem.points)
    # SVC holds its kernel in single precision.
    np.testing.assert_allclose(
        problem.scores(problem.solve(1e-10)), expected, atol=2e-5
    )


def test_intercept_is_the_middle_of_its_optimal_interval():
    points = np.array([[0.0], [1.0], [3.0], [7.0]])
    problem = one_point_sets(points, [False, False, True, True], C=1e-3)
    expected = SVC(kernel="linear", C=1e-3).fit(points, problem.signs).intercept_[0]
    assert problem.solve(1e-12).intercept == pytest.approx(expected, abs=1e-9)


@each_kernel
def test_whole_weights_equal_repeated_points(kernel):
    problem = random_sets(30, largest=1, kernel=kernel)
    counts = np.random.default_rng(0).integers(1, 4, 30)
    weighted = replace(problem, C=counts.astype(float))
    repeated = one_point_sets(
        problem.points.repeat(counts, axis=0),
        problem.signs.repeat(counts) > 0,
        kernel=kernel,
    )
    np.testing.assert_allclose(
        weighted.scores(weighted.solve(1e-12)).repeat(counts),
        repeated.scores(repeated.solve(1e-12)),
        atol=1e-9,
    )


@each_kernel
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("index", [None, np.int32, np.int64])
def test_every_storage_gives_the_same_model(kernel, dtype, index):
    problem = random_sets(n_features=40, kernel=kernel, C=10.0)
    points = problem.points.astype(np.float32).astype(dtype)
    points[np.abs(points) < 2] = 0
    points[3] = 0
    problem.points = points.astype(np.float64)
    expected = problem.scores(problem.solve(1e-11))
    if index is not None:
        points = sparse.csr_array(points)
        points.indices = points.indices.astype(index)
        points.indptr = points.indptr.astype(index)
    (points if index is None else points.data).flags.writeable = False
    solution = replace(problem, points=points).solve(1e-11)
    np.testing.assert_allclose(problem.scores(solution), expected, atol=1e-7)


@pytest.mark.parametrize("name", ["linear", "rbf", "precomputed"])
def test_rows_select_points_in_any_order(name):
    problem = random_sets(kernel=Kernel("linear" if name == "linear" else "rbf", 0.2))
    count = len(problem.points)
    rows = np.random.default_rng(0).permutation(2 * count)[:count]
    if name == "precomputed":
        table = np.full((2 * count, 2 * count), np.nan)
        table[np.ix_(rows, rows)] = problem.gram()
    else:
        table = np.full((2 * count, 5), np.nan)
        table[rows] = problem.points
    scattered = replace(problem, points=table, kernel=Kernel(name, 0.2))
    solution = scattered.solve(1e-8, rows=rows, cache_size=1)
    problem.assert_certified(solution, 1e-8)


@each_kernel
@pytest.mark.parametrize("factor", [0.1, 1.0, 10.0])
def test_warm_start_is_made_feasible_for_new_bounds(kernel, factor):
    problem = random_sets(kernel=kernel)
    first = problem.solve(1e-8)
    changed = replace(problem, C=np.where(problem.signs > 0, factor, 1.0))
    earlier = first.alpha.copy()
    second = changed.solve(1e-6, start=first.alpha)
    changed.assert_certified(second, 1e-6)
    assert (second.n_iter == 0) == (factor == 1)
    np.testing.assert_array_equal(first.alpha, earlier)


@each_kernel
@pytest.mark.parametrize("max_iter", [1, 3])
def test_a_run_cut_short_still_has_a_true_gap(kernel, max_iter):
    problem = random_sets(kernel=kernel, C=100.0)
    solution = problem.solve(max_iter=max_iter)
    primal, dual = problem.objectives(solution)
    assert (solution.reason, solution.n_iter) == (Reason.MAX_SWEEPS, max_iter)
    drift = 0.0
    if kernel is not LINEAR:  # the gap allows for rounding in the running scores
        error = 4 * np.finfo(float).eps * problem.gram().max() * solution.alpha.sum()
        drift = error * problem.bounds.sum()
    assert solution.gap == pytest.approx(primal - dual + drift, rel=1e-9)


@each_kernel
@pytest.mark.parametrize("shrinking", [True, False])
def test_the_threshold_saves_steps(kernel, shrinking):
    problem = random_sets(300, kernel=kernel, C=0.1)
    with threshold_off():
        plain = problem.solve(shrinking=shrinking)
    problem.assert_certified(plain)
    assert not plain.history["threshold"].any()
    adaptive = problem.solve(shrinking=shrinking)
    assert adaptive.history["steps"][-1] < plain.history["steps"][-1]


@each_kernel
def test_shrinking_saves_block_gradients_without_the_threshold(kernel):
    problem = random_sets(300, kernel=kernel, C=0.1)
    with threshold_off():
        shrunk, full = problem.solve(), problem.solve(shrinking=False)
    assert full.history["block_gradients"][-1] == 300 * full.n_iter
    assert shrunk.history["block_gradients"][-1] < 300 * shrunk.n_iter
