"""Faulty problems get an error or a status that names the fault."""

import numpy as np
import pytest
from optimize.helpers import FAST_KINDS, KINDS, UserCube, random_problem
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from sklearn_adapl.optimize import (
    Box,
    CappedSimplex,
    ConvexHull,
    ElasticNet,
    L1Norm,
    L2Ball,
    LeastSquares,
    Polytope,
    Quadratic,
    Simplex,
    Smooth,
    block_linprog,
    minimize,
)

F = Quadratic(np.eye(3), [1, -1, 0.5])
SMOOTH = Smooth(F.fun, F.grad)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Simplex(0), "size must be at least 1"),
        (lambda: Simplex(2.5), "size must be an integer"),
        (lambda: Simplex(2, upper=0.4), "empty"),
        (lambda: CappedSimplex(2, -1), "total must be greater"),
        (lambda: Box([0, 2], [1, 1]), "lower exceeds upper at position 1"),
        (lambda: Box(0, np.inf), "upper contains infinity"),
        (lambda: Box([0, 0], [1, 1, 1]), "one number or 3"),
        (lambda: L2Ball(2, np.nan), "radius must be finite"),
        (lambda: L1Norm(2, -1, 0, 1), "weight must be at least 0"),
        (lambda: ElasticNet(2, 1, 0), "l2 must be greater than 0"),
        (lambda: ConvexHull([[0, np.nan]]), "points contains NaN"),
        (lambda: Polytope([[1, 1]], [-1]), "empty"),
        (lambda: Polytope([[1, 1]]), "given together"),
        (lambda: Polytope(), "needs A_ub or A_eq"),
        (lambda: minimize(F, [Polytope([[1, -1, 1]], [1])]), "unbounded"),
        (lambda: Quadratic(np.ones((2, 3))), "P must be square"),
        (lambda: Quadratic(np.eye(2), [1]), r"q must have shape \(2,\)"),
        (lambda: Quadratic([[np.inf]]), "P contains infinity"),
        (lambda: LeastSquares(np.eye(2), [1, np.nan]), "b contains NaN"),
        (lambda: Smooth(sum, None), "grad must be callable"),
        (lambda: Smooth(sum, sum, lipschitz=-1), "lipschitz must not be negative"),
        (lambda: minimize(sum, [Simplex(3)]), "Wrap a Python function"),
        (lambda: minimize(F, Simplex(3)), "list of blocks"),
        (lambda: minimize(F, []), "blocks is empty"),
        (lambda: minimize(F, [3]), r"blocks\[0\] must have"),
        (lambda: minimize(F, [Simplex(2)] * 2), "add up to 4, but f has 3"),
        (lambda: minimize(SMOOTH, [Simplex(3)], [1, 0]), "x0 has 2 entries"),
        (lambda: minimize(Quadratic([[1e300]]), [Box(1e9, 2e9)]), "overflowed"),
    ],
)
def test_faulty_objects(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newton"}, "method must be one of"),
        ({"step": 1}, "step must be one of"),
        ({"direction": "away"}, "direction must be one of"),
        ({"scan": "random"}, "scan must be one of"),
        ({"tol": -1}, "tol must be at least 0"),
        ({"max_iter": 1.5}, "max_iter must be an integer"),
        ({"nu": 1}, "nu must be less than 1"),
        ({"beta": 0}, "beta must be greater than 0"),
        ({"theta": 1}, "theta must be less than 1"),
        ({"delta0": 0}, "delta0 must be greater than 0"),
        ({"thresholds": [50, 60]}, r"thresholds\[1\] must be at most 50"),
        ({"thresholds": [1], "nu": 0.5}, "not both"),
        ({"callback": 3}, "callback must be callable"),
        ({"step": "lipschitz"}, "needs constants"),
        ({"x0": [1, np.nan, 0]}, "x0 contains NaN"),
    ],
)
def test_faulty_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(SMOOTH, [Simplex(3)], **options)


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"elastic net", *FAST_KINDS[11:]}))
def test_an_infeasible_start_names_its_block(kind):
    problem = random_problem(0, ["box", kind])
    with pytest.raises(ValueError, match=r"x0\[4:8\] lies outside blocks\[1\]"):
        minimize(problem.f(), problem.blocks, [0, 0, 0, 0, 9, 0, -8, 0])


def test_an_oracle_alone_reveals_a_start_that_is_too_good():
    with pytest.raises(ValueError, match="x0 lies outside the block"):
        minimize(Quadratic(np.eye(3), [-9, 0, 0]), [UserCube(3)], [5, 0, 0])


@pytest.mark.parametrize(
    ("oracle", "message"),
    [
        (lambda g: g[:2], r"blocks\[0\] \(UserCube\) must return an array of shape"),
        (lambda g: g[:, None], r"got shape \(3, 1\)"),
        (lambda g: g * np.nan, "NaN or infinity"),
        (lambda g: None, "must return real numbers"),
        (lambda g: np.sign(g), "does not minimise"),
    ],
)
def test_faulty_oracles(oracle, message):
    block = UserCube(3)
    block.oracle = oracle
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(F, [block], np.zeros(3))


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (Smooth(lambda x: x, F.grad), "fun must return one real number"),
        (Smooth(lambda x: np.nan, F.grad), "fun returned nan"),
        (Smooth(F.fun, lambda x: x[:2]), r"grad must return an array of shape \(3,\)"),
        (Smooth(F.fun, lambda x: x * np.nan), "grad returned NaN"),
        (Smooth(F.fun, F.grad, lambda x, i: x), r"block_grad\(x, \d\) must return"),
    ],
)
def test_faulty_functions(f, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(f, [Box(-1, 1, 2), Box(-1, 1)])


@pytest.mark.parametrize("step", ["auto", "armijo", "gradient", "lipschitz", "exact"])
@pytest.mark.parametrize("method", ["adaptive", "classic"])
@pytest.mark.parametrize("fault", ["sign", "shift"])
def test_a_wrong_gradient_fails_the_line_search(step, method, fault):
    problem = random_problem(0, ["simplex", "box", "user cube"])
    f = problem.f("smooth")
    wrong = {
        "sign": lambda x: -f.grad(x),
        "shift": lambda x: f.grad(x) + 5 * np.cos(np.arange(12)),
    }
    faulty = Smooth(f.fun, wrong[fault], lipschitz=f.lipschitz)
    with pytest.warns(ConvergenceWarning, match="grad is the gradient of fun"):
        result = minimize(faulty, problem.blocks, step=step, method=method)
    assert (result.success, result.status) == (False, 3)


@pytest.mark.parametrize("place", ["fun", "grad", "block_grad", "oracle", "value"])
@pytest.mark.parametrize("after", [0, 7])
@pytest.mark.parametrize("kind", [ZeroDivisionError, StopIteration])
def test_a_users_exception_arrives_unchanged(place, after, kind):
    problem = random_problem(0, ["user ridge", "box"] * 2, shared=3)
    f, error, calls = problem.f("blockwise"), kind("mine"), []
    owner = problem.blocks[0] if place in ("oracle", "value") else f
    function = getattr(owner, place)

    def failing(*arguments):
        calls.append(None)
        if len(calls) > after:
            raise error
        return function(*arguments)

    setattr(owner, place, failing)
    with pytest.raises(kind) as caught:
        minimize(f, problem.blocks)
    assert caught.value is error


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_matrix])
@pytest.mark.parametrize("fault", ["index", "negative", "pointer"])
@pytest.mark.parametrize(
    "use",
    [
        Quadratic,
        ConvexHull,
        lambda A: LeastSquares(A, np.ones(3)),
        lambda A: Polytope(A, np.ones(3)),
        lambda A: block_linprog(np.ones(3), A, np.ones(3), blocks=[0, 1, 2]),
    ],
)
def test_malformed_sparse_matrices(layout, fault, use):
    matrix = layout(np.eye(3))
    if fault == "pointer":
        matrix.indptr[-1] = 99
    else:
        matrix.indices[1] = 10**6 if fault == "index" else -1
    with pytest.raises(ValueError, match="malformed sparse matrix"):
        use(matrix)
