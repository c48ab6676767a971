"""``block_linprog`` against HiGHS on the whole program."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optimize.linprog.programs import FLAVOURS, random_program, read_program
from scipy import sparse
from scipy.optimize import Bounds, linprog, milp
from sklearn.exceptions import ConvergenceWarning

from sklearn_adapl.optimize import _polyhedron, block_linprog


def assert_matches_highs(program, labels):
    # Without presolve HiGHS tells infeasible from unbounded.
    reference = linprog(**program, options={"presolve": False})
    if reference.status == 4:  # but that of SciPy 1.13 may then give up
        reference = linprog(**program)
    result = block_linprog(**program, blocks=labels)
    assert result.status == reference.status
    if result.success:
        assert result.fun == pytest.approx(reference.fun, rel=1e-7, abs=1e-7)
        assert result.bound == pytest.approx(reference.fun, rel=1e-7, abs=1e-7)
        assert result.violation <= 1e-6
        x, (lower, upper) = result.x, program["bounds"].T
        assert ((lower <= x) & (x <= upper)).all()
        assert (program["A_ub"] @ x <= program["b_ub"] + 1e-6).all()
        np.testing.assert_allclose(program["A_eq"] @ x, program["b_eq"], atol=1e-6)
    return result, reference


@pytest.mark.parametrize("name", ["book_dantzig", "book_lasdon", "four_sea"])
def test_published_programs(data_dir, name):
    program, labels, optimum = read_program(data_dir / "lp" / f"{name}.npz")
    assert assert_matches_highs(program, labels)[0].fun == pytest.approx(optimum, 1e-7)


@pytest.mark.parametrize("flavour", FLAVOURS)
@settings(max_examples=8)
@given(st.integers(0, 10_000), st.integers(1, 6), st.integers(2, 6))
def test_small_random_programs(flavour, seed, n_blocks, n_common):
    assert_matches_highs(*random_program(seed, n_blocks, flavour, n_common))


@pytest.mark.parametrize(("n_blocks", "n_common"), [(200, 4), (15, 30)])
def test_larger_programs(n_blocks, n_common):
    assert_matches_highs(*random_program(1, n_blocks, "boxed", n_common))


def test_prices_are_the_marginals_and_give_the_bound():
    program, labels = random_program(3, 5)
    result, reference = assert_matches_highs(program, labels)
    ub, eq = result.common_ub, result.common_eq
    assert (ub.tolist(), eq.tolist()) == ([15, 16], [0, 1])
    marginals = np.append(reference.ineqlin.marginals[ub], reference.eqlin.marginals)
    np.testing.assert_allclose(result.prices, marginals, atol=1e-6)

    with pytest.warns(ConvergenceWarning, match="Reached max_iter"):
        early = block_linprog(**program, blocks=labels, max_iter=result.nit - 2)
    rows = sparse.vstack([program["A_ub"][ub], sparse.csr_array(program["A_eq"])])
    limits = np.append(program["b_ub"][ub], program["b_eq"])
    relaxed = linprog(
        program["c"] - early.prices @ rows,
        program["A_ub"][:15],
        program["b_ub"][:15],
        bounds=program["bounds"],
    )
    assert (early.status, early.nit) == (1, result.nit - 2)
    assert early.bound == pytest.approx(relaxed.fun + early.prices @ limits)
    assert early.bound < reference.fun


@settings(max_examples=12)
@given(st.integers(0, 99), st.integers(-8, 8), st.integers(-8, 8), st.integers(-8, 8))
def test_units_change_nothing(seed, cost_power, row_power, x_power):
    program, labels = random_program(seed, 3, FLAVOURS[seed % 4])
    optimum = linprog(**program).fun
    cost, row, extent = 10.0 ** np.array([cost_power, row_power, x_power])
    factors = {"c": cost, "A_ub": row, "A_eq": row, "bounds": extent}
    scaled = {k: v * factors.get(k, row * extent) for k, v in program.items()}
    result = block_linprog(**scaled, blocks=labels)
    assert result.fun / cost / extent == pytest.approx(optimum, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("limit", [1e6, 1e12, 1e30])
@pytest.mark.parametrize("flavour", ["boxed", "free"])
def test_a_row_with_a_huge_limit_is_harmless(limit, flavour):
    program, labels = random_program(2, 4, flavour)
    optimum = linprog(**program).fun
    program["A_ub"] = sparse.vstack([program["A_ub"], sparse.csr_array([[0.3] * 16])])
    program["b_ub"] = np.append(program["b_ub"], limit)
    assert block_linprog(**program, blocks=labels).fun == pytest.approx(optimum, 1e-7)


def test_highs_sees_single_blocks_only(monkeypatch):
    sizes = set()

    def watched(cost, **options):
        sizes.add(len(cost))
        return milp(cost, **options)

    monkeypatch.setattr(_polyhedron, "milp", watched)
    program, labels = random_program(0, 5, "free")
    assert block_linprog(**program, blocks=labels).success
    assert sizes == {4}


@pytest.mark.parametrize(
    ("program", "status", "message"),
    [
        ({"A_ub": [[0, 1]], "b_ub": [-1]}, 2, "block 'b' has no point"),
        ({"bounds": [(2, 1), (0, 1)]}, 2, "block 'a' has no point"),
        ({"A_eq": [[1, 1]], "b_eq": [3], "bounds": (0, 1)}, 2, "common rows"),
        ({"A_eq": [[1, 1]], "b_eq": [2.00001], "bounds": (0, 1)}, 2, "common rows"),
        ({"A_eq": [[1, -1], [1, -1]], "b_eq": [0, 1]}, 2, "common rows"),
        ({"A_ub": [[0, 0]], "b_ub": [-1]}, 2, "common rows"),
        ({"A_eq": [[1, -1]], "b_eq": [1]}, 3, "unbounded"),
        ({}, 3, "unbounded"),
    ],
)
def test_programs_without_a_solution(program, status, message):
    result = block_linprog([-1, -2], **program, blocks=["a", "b"])
    assert (result.status, result.success, result.x) == (status, False, None)
    assert message in result.message


@pytest.mark.parametrize(
    ("program", "x"),
    [
        ({"A_ub": [[1, 1]], "b_ub": [4]}, [0, 4]),
        ({"A_eq": [[1, 1], [1, -1]], "b_eq": [1, 5], "bounds": (None, None)}, [3, -2]),
        ({"A_eq": [[1, 1]], "b_eq": [2 + 1e-9], "bounds": (0, 1)}, [1, 1]),
        ({"A_ub": [[1, 1]], "b_ub": [0]}, [0, 0]),
        ({"bounds": Bounds(0, [1, 2])}, [1, 2]),
        ({"A_ub": [], "b_ub": [], "bounds": (0, 1)}, [1, 1]),
    ],
)
def test_small_programs_by_hand(program, x):
    result = block_linprog([-1, -2], **program, blocks=[7, 3])
    np.testing.assert_allclose(result.x, x, atol=1e-7)


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ({"blocks": [0]}, "one label per variable"),
        ({"blocks": [0, None]}, "blocks contains NaN or a missing value"),
        ({"c": [1, np.inf]}, "c contains infinity"),
        ({"A_ub": [[1, 1, 1]], "b_ub": [1]}, "A_ub has 3 columns for 2"),
        ({"A_eq": [[1, 1]], "b_eq": [1, 2]}, r"b_eq must have shape \(1,\)"),
        ({"A_eq": [[1, 1]]}, "given together"),
        ({"bounds": [(0, 1)] * 3}, "bounds must be one"),
        ({"tol": 0}, "tol must be greater than 0"),
    ],
)
def test_bad_input(faults, message):
    with pytest.raises(ValueError, match=message):
        block_linprog(**{"c": [1, 1], "blocks": [0, 1], **faults})
