"""Data on which first-order steps alone, or careless rounding, would fail."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from svm.solver.helpers import (
    LINEAR,
    Problem,
    bundled,
    one_point_sets,
    public_sets,
    random_sets,
    standardised,
)

from sklearn_adapl.engine._types import Reason
from sklearn_adapl.svm._solver import Kernel

EVERY_C = (1e-6, 1e-3, 1.0, 1e3, 1e6)
both_kernels = pytest.mark.parametrize(
    "kernel", [LINEAR, Kernel("rbf", 0.2)], ids=["linear", "rbf"]
)


def assert_certified_for_every_c(problem, values=EVERY_C):
    for C in values:
        case = replace(problem, C=C)
        case.assert_certified(case.solve(), rounding=1e-6)


@pytest.mark.parametrize("name", ["breast_cancer", "wine", "diabetes", "iris"])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_unscaled_bundled_data(name, fit_intercept, kernel):
    problem = bundled(name)
    problem.kernel = Kernel(kernel, 1 / problem.points.var() / problem.points.shape[1])
    assert_certified_for_every_c(replace(problem, fit_intercept=fit_intercept))


@pytest.mark.parametrize("name", ["musk1", "elephant", "japanese_vowels_train"])
@pytest.mark.parametrize("scale", [np.asarray, standardised])
def test_public_sets(data_dir, name, scale):
    problem = public_sets(data_dir, name)
    assert_certified_for_every_c(replace(problem, points=scale(problem.points)))


@both_kernels
def test_duplicates_within_and_across_classes(kernel):
    problem = random_sets(kernel=kernel)
    rng = np.random.default_rng(0)
    problem.points = problem.points[rng.integers(0, 40, len(problem.points))]
    assert_certified_for_every_c(problem)


@both_kernels
@pytest.mark.parametrize("value", [0.0, 3.7])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_identical_points_leave_only_the_intercept(kernel, value, storage):
    problem = random_sets(kernel=kernel)
    problem.points = storage(np.full_like(problem.points, value))
    solution = problem.solve(1e-10)
    problem.assert_certified(solution, 1e-10)
    np.testing.assert_allclose(problem.scores(solution), -1, atol=1e-8)


def test_overlapping_hulls_collapse_to_zero():
    problem = random_sets(apart=0.0, largest=1)
    corners = 9 * np.r_[np.eye(5), -np.eye(5)]
    points = (problem.points[:, None] + corners).reshape(-1, 5)
    problem = Problem(points, 10 * np.arange(61), problem.signs)
    assert_certified_for_every_c(problem)
    assert np.abs(problem.solve(1e-10).coef).max() < 1e-9


@both_kernels
def test_an_offset_and_constant_columns_change_nothing(kernel):
    problem = random_sets(kernel=kernel, C=10.0)
    far = np.c_[problem.points + 1e7, np.full(len(problem.points), 0.1 + 1e9)]
    expected, solution = problem.solve(1e-10), replace(problem, points=far).solve(1e-10)
    assert solution.converged
    np.testing.assert_allclose(solution.alpha, expected.alpha, atol=1e-4)
    if kernel is LINEAR:
        assert solution.coef[-1] == 0


@both_kernels
def test_single_points_beside_sets_of_a_thousand(kernel):
    rng = np.random.default_rng(0)
    sizes = np.r_[1000, 1000, np.ones(30, dtype=int)]
    signs = np.resize([1.0, -1.0], 32)
    points = rng.normal(size=(2030, 4)) * 0.5 + np.repeat(signs, sizes)[:, None]
    problem = Problem(points, np.r_[0, np.cumsum(sizes)], signs, kernel=kernel)
    assert_certified_for_every_c(problem, (1e-6, 1.0, 1e6))


@pytest.mark.parametrize("largest", [1, 4])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_tall_data_with_columns_of_all_scales(largest, fit_intercept):
    problem = random_sets(20_000, 8, largest, apart=0.5, fit_intercept=fit_intercept)
    problem.points *= np.logspace(-2, 5, 8)
    problem.points[:, 1] = np.arange(len(problem.points)) == 77  # missed by samples
    assert_certified_for_every_c(problem, (1e-4, 100.0))


def test_wide_sparse_data_beside_unscaled_columns():
    rng = np.random.default_rng(0)
    levels = (rng.zipf(1.3, (2500, 4)) % 800 + 800 * np.arange(4)).ravel()
    one_hot = sparse.csr_array(
        (np.ones(10_000), levels, 4 * np.arange(2501)), shape=(2500, 3200)
    )
    numbers = rng.normal(size=(2500, 2))
    truth = one_hot @ rng.normal(size=3200) + numbers[:, 0] + rng.normal(size=2500)
    points = sparse.hstack([one_hot, numbers * [1000, 10] + [5000, 40]], format="csr")
    problem = one_point_sets(points, truth > np.median(truth))
    problem.assert_certified(problem.solve())


@both_kernels
def test_a_tiny_stiff_problem_needs_few_sweeps(kernel):
    problem = one_point_sets(
        np.ones((2, 1)), [True, False], C=1e6, kernel=kernel, fit_intercept=False
    )
    problem.assert_certified(problem.solve(max_iter=1000))


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_kernel_of_rank_four_with_a_huge_c(fit_intercept):
    problem = random_sets(600, 1, 1, apart=0.2, C=1e6, fit_intercept=fit_intercept)
    problem.kernel = Kernel("poly", 1.0, 3, 1.0)
    problem.assert_certified(problem.solve(max_iter=5000), rounding=1e-5)


def test_more_columns_than_points_with_a_common_factor():
    problem = random_sets(80, 2000, 2, apart=0.0, C=1e3, fit_intercept=False)
    problem.points += 50 * problem.points[:, :1]
    problem.assert_certified(problem.solve(1e-9), 1e-9, rounding=1e-7)


@both_kernels
def test_zero_tolerance_ends_at_the_limit_of_rounding(kernel):
    solution = random_sets(kernel=kernel).solve(0.0)
    assert solution.reason in (Reason.STALLED, Reason.CONVERGED)
    assert solution.gap < 1e-12 * solution.objective


@pytest.mark.parametrize("name", ["linear", "poly"])
def test_overflow_is_reported(name):
    problem = random_sets(kernel=Kernel(name))
    problem.points *= 1e200
    assert problem.solve().reason is Reason.NOT_FINITE


def test_distances_that_overflow_give_the_identity_as_rbf_kernel():
    problem = random_sets(kernel=Kernel("rbf"))
    identity = replace(
        problem, points=np.eye(len(problem.points)), kernel=Kernel("precomputed")
    )
    problem.points *= 1e200
    np.testing.assert_allclose(
        problem.solve(1e-10).alpha, identity.solve(1e-10).alpha, atol=1e-5
    )


@pytest.mark.parametrize("gamma", [0.05, 1.0, 20.0])
@pytest.mark.parametrize("coef0", [-1.0, 0.0, 1.0])
@pytest.mark.parametrize("C", [0.1, 1e3])
def test_sigmoid_kernel_reaches_a_stationary_point(gamma, coef0, C):
    problem = random_sets(kernel=Kernel("sigmoid", gamma, coef0=coef0), C=C)
    problem.assert_certified(problem.solve())


@settings(max_examples=120)
@given(
    n_sets=st.integers(2, 40),
    n_features=st.integers(1, 30),
    largest=st.sampled_from([1, 3, 12]),
    seed=st.integers(0, 1000),
    log_scale=st.integers(-8, 8),
    log_c=st.integers(-6, 6),
    name=st.sampled_from(["linear", "rbf", "poly"]),
    fit_intercept=st.booleans(),
    rounded=st.booleans(),
    storage=st.sampled_from([np.asarray, np.float32, sparse.csr_array]),
    shrinking=st.booleans(),
    cache_size=st.sampled_from([200, 0.01]),
)
def test_any_problem_ends_feasible_and_finite(
    n_sets,
    n_features,
    largest,
    seed,
    log_scale,
    log_c,
    name,
    fit_intercept,
    rounded,
    storage,
    shrinking,
    cache_size,
):
    scale = 10.0**log_scale
    problem = random_sets(
        n_sets, n_features, largest, seed, fit_intercept=fit_intercept
    )
    problem.points = storage(
        scale * (problem.points.round() if rounded else problem.points)
    )
    problem.kernel = Kernel(name, 1 / (n_features * scale**2), 2, 1.0)
    problem.C = 10.0**log_c * np.random.default_rng(seed).choice(
        [0.01, 1, 1, 30], n_sets
    )
    solution = problem.solve(max_iter=5000, shrinking=shrinking, cache_size=cache_size)
    # Beyond this, the sum that makes w cancels more digits than float64 has to spare.
    if name != "linear" or log_c + 2 * log_scale <= 10:
        problem.assert_certified(solution, rounding=1e-5)
    else:
        assert np.isfinite(problem.objectives(solution)).all()
