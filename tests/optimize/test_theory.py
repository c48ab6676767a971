"""The paper's statements as properties of seeded random problems."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from optimize.helpers import FAST_KINDS, PAPER, random_problem

from sklearn_adapl.optimize import Quadratic, Simplex, minimize

seeds = st.integers(0, 10_000)
kinds = st.lists(st.sampled_from(FAST_KINDS), min_size=2, max_size=4)
fractions = st.floats(0.1, 0.9)


def trace(problem, term="dense", n_steps=30, **options):
    """Return the points from the start on, the states of the steps, and the result."""
    start = minimize(problem.f(), problem.blocks, tol=1e300).x
    states = []
    result = minimize(
        problem.f(term),
        problem.blocks,
        start,
        callback=lambda state: states.append(state) or state.nit == n_steps,
        **options,
    )
    return [start, *(state.x for state in states)], states, result


@pytest.mark.parametrize("step", ["armijo", "gradient", "lipschitz"])
@given(seeds, kinds, fractions, fractions, st.sampled_from(["dense", "blockwise"]))
def test_each_step_descends_as_3_1_demands(step, seed, kinds, beta, theta, term):
    problem = random_problem(seed, kinds)
    options = {"step": step, "direction": "vertex", "beta": beta, "theta": theta}
    points, states, _ = trace(problem, term, **options)
    for before, state in zip(points, states, strict=False):
        part, gap = problem.parts[state.block], problem.block_gaps(before)[state.block]
        assert state.block_gap == pytest.approx(gap, abs=1e-10)
        assert state.block_gap >= state.threshold
        assert 0 < state.step_length <= 1
        descent = problem.objective(before) - problem.objective(state.x)
        assert descent >= beta * state.step_length * gap - 1e-12
        assert not np.delete(state.x - before, part).any()


@given(seeds, kinds, fractions, fractions)
def test_armijo_takes_the_first_length_that_passes(seed, kinds, beta, theta):
    problem = random_problem(seed, kinds)
    points, states, _ = trace(problem, beta=beta, theta=theta, **PAPER)
    for before, state in zip(points, states, strict=False):
        power = np.log(state.step_length) / np.log(theta)
        assert power == pytest.approx(round(power))
        if state.step_length < 1:
            longer = before + (state.x - before) / theta
            descent = problem.objective(before) - problem.objective(longer)
            assert descent < beta * state.step_length / theta * state.block_gap + 1e-12


@given(seeds, st.lists(st.sampled_from(FAST_KINDS[:11]), min_size=2, max_size=4))
def test_exact_steps_minimise_along_the_direction(seed, kinds):
    problem = random_problem(seed, kinds)
    points, states, _ = trace(problem, n_steps=8, step="exact", direction="vertex")
    for before, state in zip(points, states, strict=False):
        direction = (state.x - before) / state.step_length
        lengths = np.append(np.linspace(0, 1, 11), min(1, 1.01 * state.step_length))
        values = [problem.objective(before + t * direction) for t in lengths]
        assert problem.objective(state.x) <= min(values) + 1e-9


@given(seeds, kinds, fractions, st.sampled_from([PAPER, {"direction": "pairwise"}]))
def test_a_stage_ends_with_every_gap_below_its_threshold(seed, kinds, nu, options):
    problem = random_problem(seed, kinds)
    points, _, result = trace(problem, n_steps=200, nu=nu, delta0=2.0, **options)
    for stage in result.history[:-1]:
        gaps = problem.block_gaps(points[stage["steps"]])
        assert gaps.max() < stage["threshold"] + 1e-12
        assert stage["gap"] == pytest.approx(gaps.sum(), abs=1e-10)
        power = np.log(stage["threshold"] / 2) / np.log(nu)
        assert power == pytest.approx(round(power))


@given(seeds, kinds, st.sampled_from([{}, PAPER, {"method": "classic"}]))
def test_the_gap_bounds_the_distance_from_the_optimum(seed, kinds, options):
    problem = random_problem(seed, kinds)
    history = trace(problem, n_steps=100, **options)[2].history
    assert (history["objective"] - problem.optimum() <= history["gap"] + 1e-7).all()


@given(seeds, st.integers(2, 5), st.integers(2, 5))
def test_theorem_5_1_the_oracle_finds_a_sharp_solution(seed, n_blocks, size):
    rng, n = np.random.default_rng(seed), n_blocks * size
    solution = np.eye(size)[rng.integers(size, size=n_blocks)].ravel()
    root = rng.normal(size=(n, n))
    P = root @ root.T + np.eye(n)
    # At the solution every other vertex of a block costs at least 0.5 more.
    f = Quadratic(P, (1 - solution) * rng.uniform(0.5, 1, n) - P @ solution)
    block, points = Simplex(size), [np.full(n, 1 / size)]
    result = minimize(
        f, [block] * n_blocks, tol=1e-6, callback=lambda s: points.append(s.x), **PAPER
    )
    found = []
    for stage in result.history:
        gradients = f.grad(points[stage["steps"]]).reshape(n_blocks, size)
        answer = np.concatenate([block.oracle(gradient) for gradient in gradients])
        found.append(np.array_equal(answer, solution))
        # The proof's condition for the answer to be the solution.
        distance = np.linalg.norm(points[stage["steps"]] - solution)
        assert found[-1] or np.linalg.norm(P, 2) * distance >= 0.5 / np.sqrt(2)
    assert found[-1]


@given(seeds, st.integers(2, 5), fractions, fractions)
def test_theorem_5_2_bounds_the_steps(seed, n, beta, nu):
    problem = random_problem(seed, ["simplex"] * n, size=6, rows_per_column=3)
    P = problem.A.T @ problem.A
    L = max(np.linalg.norm(P[part, part], 2) for part in problem.parts)
    squared_diameter = 8  # of a simplex whose total is 2
    # The proof needs every phi_i at the start to be at most delta_0.
    delta0 = problem.block_gaps(np.full(6 * n, 1 / 3)).max()
    result = minimize(
        problem.f(),
        problem.blocks,
        step="lipschitz",
        direction="vertex",
        beta=beta,
        thresholds=(delta0 * nu**stage for stage in itertools.count(1)),
        tol=0.02,
    )
    C1 = squared_diameter * L * n / (2 * beta * (1 - beta) * delta0)
    history = result.history[:-1]
    errors = history["objective"] - problem.optimum()
    for steps, error in zip(history["steps"], errors, strict=True):
        if error > 1e-6:  # V(error) counts at least this stage's and earlier steps
            assert steps <= C1 * (n * delta0 / error - 1) / (1 - nu)
    per_stage = np.diff(history["steps"], prepend=0)
    assert (per_stage <= C1 / nu * delta0 / history["threshold"]).all()
