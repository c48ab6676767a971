"""Many models in one call, and the counters."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from sklearn.metrics.pairwise import rbf_kernel
from svm.solver.helpers import LINEAR, Problem, random_sets, settings

from sklearn_adapl.engine._types import Reason
from sklearn_adapl.svm._solver import Kernel
from sklearn_adapl.svm._solver._solve import solve_subproblems
from sklearn_adapl.svm._solver._subproblems import REST
from sklearn_adapl.svm._solver._subproblems import Problem as Subproblems

RBF = Kernel("rbf", 0.2)
PAIRS = np.array(list(combinations(range(5), 2)))
AGAINST_REST = np.array([[code, REST] for code in range(5)])


def five_classes(subproblems, n_sets=150, largest=3):
    """Sets in no order of class, of which some are left out."""
    rng = np.random.default_rng(0)
    codes = rng.integers(-1, 5, n_sets)
    sizes = rng.integers(1, largest + 1, n_sets)
    points = 2 * np.eye(5)[codes].repeat(sizes, axis=0)
    points += rng.normal(size=points.shape)
    pointers, bounds = np.r_[0, sizes.cumsum()], rng.uniform(0.5, 3, n_sets)
    return Subproblems(
        points, np.arange(len(points)), pointers, codes, bounds, subproblems
    )


@pytest.mark.parametrize("kernel", [LINEAR, RBF], ids=["linear", "rbf"])
@pytest.mark.parametrize("subproblems", [PAIRS, AGAINST_REST], ids=["ovo", "ovr"])
@pytest.mark.parametrize("cache_size", [0.01, 200])
def test_each_model_is_the_optimum_of_its_own_problem(kernel, subproblems, cache_size):
    problem = five_classes(subproblems)
    options = settings(kernel, 5, tol=1e-7, cache_size=cache_size)
    found = solve_subproblems(problem, options, None)
    weights = found.weights.as_matrix(len(problem.points)).toarray()
    gram = Problem(problem.points, None, None, kernel=kernel).gram()
    assert found.converged.all()
    for model, subproblem in enumerate(subproblems):
        signs = problem.signs(subproblem)
        point_signs = signs.repeat(problem.sizes)
        alpha = weights[model] * point_signs
        assert (alpha >= 0).all()
        assert not weights[model, point_signs == 0].any()
        starts = problem.pointers[:-1]
        assert (np.add.reduceat(alpha, starts) <= problem.bounds * (1 + 1e-12)).all()
        assert abs(weights[model].sum()) < 1e-11
        scores = gram @ weights[model]
        margins = point_signs * (scores + found.intercept[model])
        hinge = np.maximum(1 - np.minimum.reduceat(margins, starts), 0) * abs(signs)
        norm = weights[model] @ scores
        primal = norm / 2 + problem.bounds @ hinge
        assert primal == pytest.approx(found.objective[model], rel=1e-9)
        assert primal - (alpha.sum() - norm / 2) <= 1.01e-7 * primal


@pytest.mark.parametrize("kernel", [LINEAR, RBF], ids=["linear", "rbf"])
@pytest.mark.parametrize("cache_size", [0.5, 200])
def test_a_model_does_not_depend_on_those_solved_before_it(kernel, cache_size):
    problem = five_classes(PAIRS, 1500)
    options = settings(kernel, 5, cache_size=cache_size)
    together = solve_subproblems(problem, options, None)
    for model in (4, 9):
        alone = solve_subproblems(
            replace(problem, subproblems=PAIRS[[model]]), options, None
        )
        np.testing.assert_array_equal(
            alone.weights.values, together.weights.model(model).values
        )


def test_the_pairs_of_a_class_share_its_kernel_values():
    counted = []

    def counting(A, B):
        counted.append(len(A) * len(B))
        return rbf_kernel(A, B, gamma=0.2)

    counting.diagonal = lambda points: np.ones(len(points))
    problem, options = five_classes(PAIRS, 600, 1), settings(Kernel(counting), 5)
    solve_subproblems(problem, options, None)
    together = sum(counted)
    counted.clear()
    for pair in PAIRS:
        solve_subproblems(replace(problem, subproblems=pair[None]), options, None)
    assert together < 0.8 * sum(counted)


def test_an_easy_problem_computes_few_rows():
    problem = random_sets(6000, largest=1, apart=6.0)
    counted = []

    def counting(A, B):
        counted.append(len(A) * len(B))
        return rbf_kernel(A, B, gamma=0.02)

    solution = replace(problem, kernel=Kernel(counting)).solve()
    assert solution.converged
    assert sum(counted) < 0.05 * 6000**2


@pytest.mark.parametrize("max_iter", [1, 2, 3, 5, 8, 1000])
def test_warm_up_fits_count_as_sweeps(max_iter):
    problem = random_sets(40_000, 3, 1)
    solution = problem.solve(max_iter=max_iter)
    history = solution.history
    assert solution.n_iter == history["sweeps"][-1] <= max_iter
    assert solution.converged or solution.reason is Reason.MAX_SWEEPS
    assert (np.diff(history["sweeps"]) >= 0).all()
    primal, dual = problem.objectives(solution)
    assert primal - dual <= solution.gap + 1e-9 * primal
    signed = solution.alpha * problem.signs
    np.testing.assert_allclose(solution.coef, signed @ problem.points, atol=1e-7)
    if max_iter == 1000:  # the first rows are those of a sample
        assert solution.converged
        assert history["block_gradients"][1] < 10_000


@pytest.mark.parametrize("kernel", [LINEAR, RBF], ids=["linear", "rbf"])
def test_without_shrinking_every_sweep_looks_at_every_set(kernel):
    problem = random_sets(300, kernel=kernel)
    solution = problem.solve(shrinking=False)
    problem.assert_certified(solution)
    assert solution.history["block_gradients"][-1] == 300 * solution.n_iter


@pytest.mark.parametrize("kernel", [LINEAR, RBF], ids=["linear", "rbf"])
def test_the_threshold_falls_in_stages(kernel):
    history = random_sets(300, kernel=kernel).solve(1e-8).history[1:]
    assert history["stage"][-1] > 2
    assert (np.diff(history["threshold"]) <= 0).all()
