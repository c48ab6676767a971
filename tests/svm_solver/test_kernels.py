"""Kernel values, the cache, and threads."""

import gc
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics.pairwise import pairwise_kernels, rbf_kernel
from svm_solver.helpers import LINEAR, random_sets

from sklearn_adapl.engine._interrupt import cancelled_by
from sklearn_adapl.svm._solver import Kernel, kernel_scores
from sklearn_adapl.svm._solver._rows import products_to_rbf

RBF = Kernel("rbf", 0.1)


@pytest.mark.parametrize("name", ["linear", "rbf", "poly", "sigmoid"])
@pytest.mark.parametrize("left", [np.float32, sparse.csr_array])
@pytest.mark.parametrize("right", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("density", [0.03, 0.5])
def test_scores_equal_those_of_the_whole_matrix(name, left, right, density):
    rng = np.random.default_rng(0)
    data = rng.integers(1, 4, (900, 30)) * (rng.random((900, 30)) < density) / 4
    points, support = data[:300], data[300:]
    coefficients = rng.normal(size=(3, 600))
    parameters = {"gamma": 0.3, "degree": 5, "coef0": -0.5}
    matrix = pairwise_kernels(points, support, name, filter_params=True, **parameters)
    scores = kernel_scores(
        Kernel(name, **parameters), left(points), right(support), coefficients
    )
    np.testing.assert_allclose(scores, matrix @ coefficients.T, rtol=1e-10, atol=1e-11)


def test_no_support_vectors_score_zero():
    scores = kernel_scores(RBF, np.ones((4, 2)), np.empty((0, 2)), np.empty((1, 0)))
    np.testing.assert_array_equal(scores, np.zeros((4, 1)))


def test_own_exponential_is_right_to_two_ulps():
    distances = np.r_[0, np.logspace(-20, np.log10(229), 20_000)]
    values = np.zeros((1, len(distances)))
    products_to_rbf(values, np.zeros(1), distances, 1.0)
    np.testing.assert_array_max_ulp(values[0], np.exp(-distances), maxulp=2)


@pytest.mark.parametrize("n_rows", [0, 5, 100])
@pytest.mark.parametrize("C", [1.0, 1e4])
def test_a_small_cache_gives_the_same_model(n_rows, C):
    problem = random_sets(50, kernel=RBF, C=C)
    small = problem.solve(1e-10, cache_size=8 * n_rows * len(problem.points) / 2**20)
    expected = problem.scores(problem.solve(1e-10))
    np.testing.assert_allclose(problem.scores(small), expected, atol=1e-6)


@pytest.mark.parametrize("cache_size", [1, 200])
@pytest.mark.parametrize("n_features", [2, 15])
def test_dropped_columns_and_low_rank_starts_are_certified(cache_size, n_features):
    problem = random_sets(1100, n_features, 3, apart=0.7, kernel=RBF, C=3.0)
    problem.assert_certified(problem.solve(1e-7, cache_size=cache_size), 1e-7)


def test_memory_stays_near_the_cache_and_is_freed_at_once():
    problem = random_sets(3000, 15, 3, kernel=RBF)  # its whole matrix takes 290 MB
    gc.disable()
    tracemalloc.start()
    try:
        assert problem.solve(cache_size=10).outcome.converged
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
    cancel = threading.Event()

    def cancelling(A, B):
        cancel.set()
        return rbf_kernel(A, B)

    problem = random_sets(kernel=Kernel(cancelling))
    with cancelled_by((cancel,)), pytest.raises(KeyboardInterrupt):
        problem.solve()
    assert problem.solve().outcome.converged
