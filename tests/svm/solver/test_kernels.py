"""Kernel values, the cache, and threads."""

import gc
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics.pairwise import pairwise_kernels, rbf_kernel
from svm.solver.helpers import LINEAR, random_sets

from sklearn_adapl.engine._interrupt import polled
from sklearn_adapl.svm._predict._expansions import kernel_values
from sklearn_adapl.svm._solver import Kernel
from sklearn_adapl.svm._solver.spaces._gram import limit_lanes

RBF = Kernel("rbf", 0.1)


@pytest.fixture(params=[8, 4, 2, 1])
def lanes(request):
    """Run on each build of the vector loops that this processor has."""
    yield limit_lanes(request.param)
    limit_lanes(8)


@pytest.mark.parametrize("name", ["rbf", "poly", "sigmoid"])
@pytest.mark.parametrize("storage", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize("count", [1, 7, 77])
def test_values_equal_those_of_scikit_learn(lanes, name, storage, count):
    rng = np.random.default_rng(0)
    points = rng.integers(1, 4, (100, 30)) * (rng.random((100, 30)) < 0.2) / 4
    parameters = {"gamma": 0.3, "degree": 5, "coef0": -0.5}
    matrix = pairwise_kernels(points, metric=name, filter_params=True, **parameters)
    rows, columns = rng.permutation(100)[:count], rng.permutation(100)[:count]
    values = kernel_values(
        Kernel(name, **parameters), storage(points[rows]), storage(points[columns])
    )
    np.testing.assert_allclose(values, matrix[np.ix_(rows, columns)], atol=1e-13)


def test_own_exponential_is_right_to_two_ulps(lanes):
    points = np.r_[0, np.logspace(-10, np.log10(15), 20_000)]
    values = kernel_values(Kernel("rbf"), points[:, None], np.zeros((1, 1)))
    np.testing.assert_array_max_ulp(values[:, 0], np.exp(-(points**2)), maxulp=2)


def test_own_tanh_is_right_to_four_ulps(lanes):
    points = np.r_[0, np.logspace(-300, 300, 2000), np.linspace(0, 20, 20_000)]
    points = np.r_[points, -points]
    values = kernel_values(Kernel("sigmoid"), points[:, None], np.ones((1, 1)))
    np.testing.assert_array_max_ulp(values[:, 0], np.tanh(points), maxulp=4)


@pytest.mark.parametrize("largest", [1, 4])
def test_every_build_of_the_loops_is_certified(lanes, largest):
    problem = random_sets(101, largest=largest, kernel=RBF, C=10.0)
    problem.assert_certified(problem.solve(1e-8), 1e-8)


@pytest.mark.parametrize("n_rows", [0, 5, 100])
@pytest.mark.parametrize("C", [1.0, 1e4])
def test_a_small_cache_gives_the_same_model(n_rows, C):
    problem = random_sets(50, kernel=RBF, C=C)
    small = problem.solve(1e-10, cache_size=8 * n_rows * len(problem.points) / 2**20)
    expected = problem.scores(problem.solve(1e-10))
    np.testing.assert_allclose(problem.scores(small), expected, atol=1e-6)


@pytest.mark.parametrize("cache_size", [1, 200])
@pytest.mark.parametrize("n_features", [2, 15])
def test_dropped_columns_are_certified(cache_size, n_features):
    problem = random_sets(1100, n_features, 3, apart=0.7, kernel=RBF, C=3.0)
    problem.assert_certified(problem.solve(1e-7, cache_size=cache_size), 1e-7)


def test_rows_survive_the_growth_of_the_cache():
    # Sparse rows are dear, so all are kept: 39 MB, where the cache starts with 24.
    problem = random_sets(2200, 40, 1, apart=0.0, kernel=RBF)
    problem.points = sparse.csr_array(problem.points)
    problem.assert_certified(problem.solve(shrinking=False))


def test_memory_stays_near_the_cache_and_is_freed_at_once():
    problem = random_sets(3000, 15, 3, kernel=RBF)  # its whole matrix takes 290 MB
    gc.disable()
    tracemalloc.start()
    try:
        assert problem.solve(cache_size=10).converged
        left, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert peak < 25e6
    assert left < 2e6


def test_a_function_serves_as_kernel():
    problem = random_sets(kernel=RBF)
    own = replace(problem, kernel=Kernel(lambda A, B: rbf_kernel(A, B, gamma=0.1)))
    problem.assert_certified(own.solve(1e-9), 1e-9)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda A, B: np.ones(len(A)), ValueError, "must return a matrix of shape"),
        (lambda A, B: np.nan * A @ B.T, ValueError, "NaN or infinity"),
        (lambda A, B: 1j * A @ B.T, TypeError, "real numbers"),
        (lambda A, B: None, TypeError, "real numbers"),
    ],
)
def test_a_faulty_function_is_refused(function, error, message):
    with pytest.raises(error, match=message):
        random_sets(kernel=Kernel(function)).solve()


@pytest.mark.parametrize("kernel", [LINEAR, RBF], ids=["linear", "rbf"])
def test_concurrent_runs_repeat_the_serial_ones_exactly(kernel):
    problems = [random_sets(300, seed=seed, kernel=kernel, C=30.0) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        solutions = list(pool.map(lambda problem: problem.solve(), problems))
    for problem, solution in zip(problems, solutions, strict=True):
        np.testing.assert_array_equal(solution.alpha, problem.solve().alpha)


def test_a_cancelled_run_stops_and_the_next_one_works():
    def cancel():
        raise KeyboardInterrupt

    def slow(A, B):
        time.sleep(0.06)  # polls listen ten times a second
        return rbf_kernel(A, B)

    problem = random_sets(10, kernel=Kernel(slow))
    with polled(cancel), pytest.raises(KeyboardInterrupt):
        problem.solve()
    assert problem.solve().converged
