"""Scales, layouts, threads, pickles, progress and Ctrl-C."""

import _thread
import pickle
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from optimize.helpers import KINDS, PAPER, random_problem
from optimize.linprog.programs import random_program
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from sklearn_adapl.optimize import (
    Box,
    CappedSimplex,
    ConvexHull,
    ElasticNet,
    L1Ball,
    L1Norm,
    L2Ball,
    L2Norm,
    LeastSquares,
    Quadratic,
    Simplex,
    Smooth,
    block_linprog,
    minimize,
)


def read_only(matrix):
    matrix = matrix.copy()
    matrix.flags.writeable = False
    return matrix


def with_duplicates(matrix):
    half = sparse.coo_array(matrix / 2)
    places = (np.tile(half.row, 2), np.tile(half.col, 2))
    return sparse.coo_array((np.tile(half.data, 2), places), matrix.shape)


def with_wide_indices(matrix):
    wide = sparse.csr_array(matrix)
    wide.indices, wide.indptr = wide.indices.astype(int), wide.indptr.astype(int)
    return wide


LAYOUTS = [
    np.asfortranarray,
    np.ndarray.tolist,
    read_only,
    lambda matrix: np.repeat(matrix, 2, axis=1)[:, ::2],
    lambda matrix: matrix.astype(np.float32),
    lambda matrix: matrix.astype(np.int16),
    sparse.csc_matrix,
    sparse.lil_array,
    with_duplicates,
    with_wide_indices,
]
powers = st.integers(-8, 8).map(lambda power: 10.0**power)


@settings(max_examples=40)
@given(st.integers(0, 999), st.sampled_from(LAYOUTS), st.integers(1, 9), st.booleans())
def test_layouts_and_types_change_nothing(seed, layout, n_rows, as_quadratic):
    rng = np.random.default_rng(seed)
    A, b = rng.integers(-3, 4, (n_rows, 6)) * 1.0, rng.normal(size=n_rows)
    blocks = [Simplex(3), Box(-1, 1, 2), L1Ball(1)]
    # A triangle with the same symmetric part as A.T @ A.
    triangle = np.triu(A.T @ A) + np.triu(A.T @ A, 1)
    given_matrix = layout(triangle if as_quadratic else A)
    before = pickle.dumps(sparse.coo_array(given_matrix).toarray())
    f = (
        Quadratic(given_matrix, -A.T @ b)
        if as_quadratic
        else LeastSquares(given_matrix, b)
    )
    reference = minimize(LeastSquares(A, b), blocks)
    value = minimize(f, blocks).fun + as_quadratic * b @ b / 2
    assert value == pytest.approx(reference.fun, abs=2e-8)
    assert pickle.dumps(sparse.coo_array(given_matrix).toarray()) == before


def scaled_blocks(extent, height):
    """Every compiled block, for x of size ``extent`` and values of size ``height``."""
    slope = height / extent
    return [
        Simplex(3, extent),
        CappedSimplex(3, extent, upper=0.6 * extent),
        Box(-extent, extent, 3),
        L1Ball(3, extent),
        L2Ball(3, extent),
        L1Norm(3, slope, -extent, extent),
        L2Norm(3, slope, extent),
        ElasticNet(3, slope, slope / extent),
        ConvexHull(extent * np.sin(np.arange(15.0) ** 2).reshape(5, 3)),
    ]


@settings(max_examples=40)
@given(st.integers(0, 999), powers, powers, st.booleans())
def test_units_change_nothing(seed, extent, unit, smooth):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(20, 27)), 3 * rng.normal(size=20)
    f = LeastSquares(A * unit / extent, b * unit)
    f = Smooth(f.fun, f.grad) if smooth else f
    result = minimize(f, scaled_blocks(extent, unit**2), tol=1e-8 * unit**2)
    reference = minimize(LeastSquares(A, b), scaled_blocks(1, 1))
    assert result.fun / unit**2 == pytest.approx(reference.fun, abs=2e-8)


@settings(max_examples=60)
@given(st.integers(0, 999), powers, powers, powers, st.integers(0, 4))
@example(seed=27, a=10.0, b=1.0, extent=1000.0, spread=3)  # the residual drifts
def test_any_scales_give_a_true_certificate_or_a_warning(seed, a, b, extent, spread):
    rng = np.random.default_rng(seed)
    A = a * rng.normal(size=(20, 27)) * 10 ** rng.uniform(-spread, spread, 27)
    f, blocks = LeastSquares(A, b * rng.normal(size=20)), scaled_blocks(extent, 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = minimize(f, blocks, rtol=1e-8, max_iter=2_000)
    assert [w.category for w in caught] == [ConvergenceWarning] * (not result.success)
    assert np.isfinite([*result.x, result.fun, result.gap]).all()
    gap = size = 0
    for block, x, g in zip(
        blocks, result.x.reshape(-1, 3), f.grad(result.x).reshape(-1, 3), strict=True
    ):
        assert block.contains(x)
        y = block.oracle(g)
        gap += g @ (x - y) + block.value(x) - block.value(y)
        size += np.abs(x).max() + np.abs(y).max() + extent
    rounding = 1e-14 * size * (abs(A).T @ (abs(A) @ abs(result.x) + 3 * b)).max()
    assert result.gap == pytest.approx(gap, rel=1e-6, abs=rounding + 1e-13)
    assert result.history["gap"][-1] == result.gap


@pytest.mark.parametrize("term", ["dense", "sparse", "sparse least squares"])
def test_objects_are_reusable_picklable_and_safe_in_threads(term):
    problem = random_problem(0, list(KINDS), size=2)
    f, blocks = problem.f(term), problem.blocks
    stored = pickle.dumps((f, blocks))
    serial = minimize(f, blocks, tol=1e-4)
    copies = [(f, blocks), (f, blocks), pickle.loads(stored)]
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(lambda copy: minimize(*copy, tol=1e-4), copies):
            np.testing.assert_array_equal(result.x, serial.x)
    assert pickle.loads(pickle.dumps(serial)).fun == serial.fun


def test_linear_programs_in_threads():
    program, labels = random_program(0, 4, "free")
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(
            lambda _: block_linprog(**program, blocks=labels).x, range(3)
        )
    assert all(np.array_equal(first, other) for other in others)


def test_functions_cannot_disturb_the_solver():
    def scribbling(function):
        def call(x):
            answer = function(x.copy())
            x[:] = np.nan
            return answer

        return call

    problem = random_problem(0, ["box", "user cube"])
    f, x0 = problem.f("smooth"), np.zeros(8)
    expected = minimize(f, problem.blocks, x0).x
    problem.blocks[1].oracle = scribbling(problem.blocks[1].oracle)
    result = minimize(Smooth(scribbling(f.fun), scribbling(f.grad)), problem.blocks, x0)
    np.testing.assert_array_equal(result.x, expected)
    assert not x0.any()


def test_verbose_shows_the_gap_against_the_tolerance(capsys):
    problem, (program, labels) = random_problem(0, ["box"]), random_program(0, 2)
    minimize(problem.f(), problem.blocks)
    assert capsys.readouterr() == ("", "")
    minimize(problem.f(), problem.blocks, verbose=1)
    block_linprog(**program, blocks=labels, verbose=1)
    shown = capsys.readouterr().err
    assert "minimize: stage" in shown
    assert "(tolerance 1.00e-08), converged" in shown
    assert "block_linprog, costs: stage" in shown


@pytest.mark.parametrize("solver", ["adaptive", "classic", "linprog"])
def test_ctrl_c_stops_a_solve_and_a_later_one_works(solver):
    problem = random_problem(0, ["box"] * 30, size=10)
    f, (program, labels) = problem.f(), random_program(0, 200, "free", 20)
    timer = threading.Timer(0.2, _thread.interrupt_main)
    started = time.process_time()
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        if solver == "linprog":
            block_linprog(**program, blocks=labels)
        else:
            minimize(f, problem.blocks, method=solver, tol=0, max_iter=10**8, **PAPER)
    assert time.process_time() - started < 1.2
    assert minimize(f, problem.blocks).success
