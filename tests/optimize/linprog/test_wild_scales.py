"""Linear programs and polytopes whose numbers span many orders of magnitude."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optimize.linprog.programs import (
    DISGUISES,
    fixed_charge_program,
    in_other_units,
    random_program,
    shifted,
    with_penalties,
    with_specks,
)
from scipy.optimize import linprog

from sklearn_adapl.optimize import LeastSquares, Polytope, block_linprog, minimize

seeds = st.integers(0, 10_000)


def assert_feasible(program, x):
    lower, upper = program["bounds"].T
    assert ((lower <= x) & (x <= upper)).all()
    for kind in ("ub", "eq"):
        rows, limits = program[f"A_{kind}"], program[f"b_{kind}"]
        misses = rows @ x - limits
        terms = np.abs(rows) @ np.abs(x) + np.abs(limits) + 1e-8 * (limits == 0)
        assert ((misses if kind == "ub" else abs(misses)) <= 1e-7 * terms).all()


@pytest.mark.parametrize("disguise", DISGUISES)
@settings(max_examples=3)
@given(seeds, st.sampled_from(["boxed", "free", "open"]))
def test_a_disguised_program_keeps_its_optimum(disguise, seed, flavour):
    # A speck could open a ray, which would change the optimum.
    plain, labels = random_program(
        seed, 3, "boxed" if disguise is with_specks else flavour
    )
    program, labels, optimum_of = disguise(plain, labels, np.random.default_rng(seed))
    result = block_linprog(**program, blocks=labels)
    optimum = optimum_of(linprog(**plain).fun)
    assert result.success
    assert result.fun == pytest.approx(optimum, rel=1e-6, abs=0)
    assert result.bound == pytest.approx(optimum, rel=1e-6, abs=0)
    assert_feasible(program, result.x)


def test_offsets_that_cancel_in_the_objective():
    plain, labels, offset = *random_program(3, 3, "free"), 1e10
    c, shift = plain["c"], offset * np.random.default_rng(3).normal(size=len(labels))
    shift = (shift - c * (c @ shift) / (c @ c)).round()
    program, labels, optimum_of = shifted(plain, labels, shift)
    result, reference = block_linprog(**program, blocks=labels), linprog(**plain)
    assert result.success
    # The limits themselves are rounded at about 1e-15 of the offset.
    assert result.fun == pytest.approx(optimum_of(reference.fun), abs=1e-13 * offset)
    np.testing.assert_allclose(result.x - shift, reference.x, atol=1e-13 * offset)


@pytest.mark.parametrize("limit", [3.3, 1e30])
def test_a_row_whose_entries_are_mostly_tiny(limit):
    rows = [
        [-0.9712, -0.1973, 1.245, 1.749, 0],
        [2.309e-13, 1.106, 2.384e-13, 4.345e-13, 0],
        [1, 1, 1, 1, 1],
        [1, 2, 1, 2, 1],
        [2, 1, 2, 1, 1],
    ]
    program = [1.261, -0.452, -1.401, 1.316, 1], rows, [0.864, limit, 36, 99, 99]
    result = block_linprog(*program, blocks=[0, 0, 0, 0, 1])
    assert result.fun == pytest.approx(linprog(*program).fun)


@pytest.mark.parametrize("seed", [40, 51, 59, 73, 174])
def test_most_costs_are_huge_penalties(seed):
    plain, labels = random_program(seed, 3, "degenerate")
    program, labels, _ = with_penalties(plain, labels, np.random.default_rng(seed))
    result = block_linprog(**program, blocks=labels)
    assert result.fun == pytest.approx(linprog(**plain).fun, rel=1e-6)


@settings(max_examples=5)
@given(seeds)
def test_units_do_not_change_the_verdict(seed):
    plain, labels = random_program(seed, 3, "wild")
    program, labels, _ = in_other_units(plain, labels, np.random.default_rng(seed))
    status = linprog(**plain, options={"presolve": False}).status
    assert block_linprog(**program, blocks=labels).status == status


@pytest.mark.parametrize("link_is_common", [False, True])
@pytest.mark.parametrize("power", [6, 9, 12])
def test_big_m_rows(power, link_is_common):
    program, labels, optimum = fixed_charge_program(power, 10.0**power, link_is_common)
    result = block_linprog(**program, blocks=labels)
    assert result.fun == pytest.approx(optimum, rel=1e-7)
    assert_feasible(program, result.x)


@pytest.mark.parametrize("blocks", [[0, 0, 1], [0, 1, 2], [0, 0, 0]])
@pytest.mark.parametrize(
    ("c", "row", "limits", "upper", "optimum"),
    [
        ([-1, 0, -1], [1, -1e9, 0], [0, 5], [1e10, 0.5, 1], -5e8 - 1),
        ([-1, -1, -1], [1, 2**30, 0], [2**32, 5], [None, 4, 1], -(2**32) - 1),
        ([-1, -2, -1], [1, 1, 0], [4, 3], [1e30, 1e20, 1e30], -7),
        ([-1, -2, -1], [1, 1, 0], [4, 1e30], [1e19, 1e15, 2], -10),
        ([-1e-9, -1, 0], [1, 1, 0], [1e12, 3], [None, None, 1], -1003),
    ],
)
def test_wide_rows_by_hand(c, row, limits, upper, optimum, blocks):
    bounds = [(0, end) for end in upper]
    result = block_linprog(c, [row, [0, 1, 1]], limits, bounds=bounds, blocks=blocks)
    assert result.fun == pytest.approx(optimum, rel=1e-8)
    assert len(result.prices) == len(result.common_ub)


@pytest.mark.parametrize(("bound", "status"), [(1e19, 0), (1e20, 3)])
def test_bounds_end_where_they_do_in_highs(bound, status):
    program = {"c": [-1, 1], "A_ub": [[-1, 1]], "b_ub": [1], "bounds": (0, bound)}
    result, reference = block_linprog(**program, blocks=[0, 1]), linprog(**program)
    assert result.status == reference.status == status
    assert result.fun == pytest.approx(reference.fun)


@pytest.mark.parametrize("disguise", DISGUISES)
@settings(max_examples=10)
@given(seeds)
def test_a_polytopes_oracle_finds_the_optimum(disguise, seed):
    plain, labels = random_program(seed, 2)
    program, _, optimum_of = disguise(plain, labels, np.random.default_rng(seed))
    cost = program.pop("c")
    polytope = Polytope(**program)
    vertex = polytope.oracle(cost)
    optimum = optimum_of(linprog(**plain).fun)
    assert cost @ vertex == pytest.approx(optimum, rel=1e-8, abs=0)
    assert polytope.contains(vertex)
    assert_feasible(program, vertex)


@pytest.mark.parametrize("row_unit", [1e-12, 1, 1e6])
def test_contains_judges_each_row_by_its_own_terms(row_unit):
    rows = row_unit * np.array([[1, -1e9, 0], [0, 1, 1]])
    polytope = Polytope(rows, [0, row_unit], bounds=[(0, 1e10), (0, 0.5), (0, 2)])
    assert polytope.contains([5e8, 0.5, 0.5 + 1e-9])
    for outside in ([1, 0, 0], [6e8, 0.5, 0], [5e8, 0.5, 0.501], [5e8, 0.501, 0]):
        assert not polytope.contains(outside)


def test_minimize_over_bytes_and_gigabytes():
    disk = Polytope([[1, 2**30]], [2**32], bounds=(0, 1e30))
    f = LeastSquares(np.diag([2.0**-30, 1]), [4, 2])
    np.testing.assert_allclose(minimize(f, [disk]).x, [3 * 2**30, 1], rtol=1e-7)
