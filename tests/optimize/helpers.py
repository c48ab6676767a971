"""Random problems, each stated a second time for cvxpy."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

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
    Polytope,
    Quadratic,
    Simplex,
    Smooth,
)

PAPER = {"step": "armijo", "direction": "vertex"}


class UserCube:
    def __init__(self, size):
        self.size = size

    def oracle(self, gradient):
        return np.where(gradient > 0, -1.0, 1.0)


class UserBall(UserCube):
    def oracle(self, gradient):
        return -gradient / np.linalg.norm(gradient)


class UserRidge(UserCube):
    def oracle(self, gradient):
        return -gradient

    def value(self, x):
        return x @ x / 2


class UserLasso(UserCube):
    def oracle(self, gradient):
        return -np.sign(gradient) * (np.abs(gradient) > 0.5)

    def value(self, x):
        return 0.5 * np.abs(x).sum()


def hull(n, x, rng):
    points = rng.normal(size=(3 * n, n))
    w = cp.Variable(3 * n, nonneg=True)
    return ConvexHull(points), 0, [x == points.T @ w, cp.sum(w) == 1]


def polytope(n, x, rng):
    A, b = rng.normal(size=(n, n)), rng.uniform(0.1, 1, n)
    return Polytope(A, b, bounds=(-1, 1)), 0, [A @ x <= b, cp.abs(x) <= 1]


# Each returns the block, its h_i and its constraints.
KINDS = {
    "simplex": lambda n, x, rng: (Simplex(n, 2.0), 0, [x >= 0, cp.sum(x) == 2]),
    "simplex with upper": lambda n, x, rng: (
        Simplex(n, 0.3 * n, upper=0.7),
        0,
        [x >= 0, x <= 0.7, cp.sum(x) == 0.3 * n],
    ),
    "capped": lambda n, x, rng: (CappedSimplex(n, 1.5), 0, [x >= 0, cp.sum(x) <= 1.5]),
    "capped with upper": lambda n, x, rng: (
        CappedSimplex(n, upper=0.25),
        0,
        [x >= 0, x <= 0.25, cp.sum(x) <= 1],
    ),
    "box": lambda n, x, rng: (Box(-0.5, np.ones(n)), 0, [x >= -0.5, x <= 1]),
    "l1 ball": lambda n, x, rng: (L1Ball(n, 2.0), 0, [cp.norm1(x) <= 2]),
    "l2 ball": lambda n, x, rng: (L2Ball(n, 1.5), 0, [cp.norm2(x) <= 1.5]),
    "l1 norm": lambda n, x, rng: (
        L1Norm(n, 0.4, -1, 2),
        0.4 * cp.norm1(x),
        [x >= -1, x <= 2],
    ),
    "l2 norm": lambda n, x, rng: (
        L2Norm(n, 0.8, 2.0),
        0.8 * cp.norm2(x),
        [cp.norm2(x) <= 2],
    ),
    "elastic net": lambda n, x, rng: (
        ElasticNet(n, 0.3, 0.6),
        0.3 * cp.norm1(x) + 0.3 * cp.sum_squares(x),
        [],
    ),
    "hull": hull,
    "polytope": polytope,
    "user cube": lambda n, x, rng: (UserCube(n), 0, [cp.abs(x) <= 1]),
    "user ball": lambda n, x, rng: (UserBall(n), 0, [cp.norm2(x) <= 1]),
    "user ridge": lambda n, x, rng: (UserRidge(n), cp.sum_squares(x) / 2, []),
    "user lasso": lambda n, x, rng: (UserLasso(n), cp.norm1(x) / 2, [cp.abs(x) <= 1]),
}
FAST_KINDS = [kind for kind in KINDS if kind != "polytope"]
TERMS = [
    "dense",
    "sparse",
    "least squares",
    "sparse least squares",
    "smooth",
    "blockwise",
]


@dataclass
class Problem:
    """|A x - b|^2 / 2 - |b|^2 / 2 over the blocks."""

    A: np.ndarray
    b: np.ndarray
    blocks: list
    parts: list
    reference: cp.Problem

    def f(self, term="dense"):
        A, b = self.A, self.b
        P, q = A.T @ A, -A.T @ b
        if term in ("dense", "sparse"):
            return Quadratic(P if term == "dense" else sparse.csr_array(P), q)
        if term.endswith("least squares"):
            return LeastSquares(sparse.csr_array(A) if "sparse" in term else A, b)
        return Smooth(
            lambda x: x @ (P @ x / 2 + q),
            lambda x: P @ x + q,
            (lambda x, i: P[self.parts[i]] @ x + q[self.parts[i]])
            if term == "blockwise"
            else None,
            lipschitz=np.linalg.norm(P, 2),
        )

    def objective(self, x):
        h = sum(
            block.value(x[part])
            for block, part in zip(self.blocks, self.parts, strict=True)
            if hasattr(block, "value")
        )
        return (np.sum((self.A @ x - self.b) ** 2) - self.b @ self.b) / 2 + h

    def block_gaps(self, x):
        gradient = self.A.T @ (self.A @ x - self.b)
        gaps = []
        for block, part in zip(self.blocks, self.parts, strict=True):
            y = block.oracle(gradient[part])
            h = getattr(block, "value", lambda point: 0)
            gaps.append(gradient[part] @ (x[part] - y) + h(x[part]) - h(y))
        return np.array(gaps)

    def optimum(self):
        return self.reference.solve(solver="CLARABEL", tol_gap_rel=1e-10)


def random_problem(seed, kinds, size=4, rows_per_column=1.5, shared=0.0):
    """``shared`` adds a common factor to all columns, which couples them strongly."""
    rng = np.random.default_rng(seed)
    n = size * len(kinds)
    m = max(1, int(rows_per_column * n))
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.7)
    A = (A + shared * rng.normal(size=(m, 1))) / np.sqrt(m)
    b = rng.normal(size=m)
    x = cp.Variable(n)
    parts = [slice(start, start + size) for start in range(0, n, size)]
    blocks, terms, constraints = zip(
        *(KINDS[k](size, x[part], rng) for k, part in zip(kinds, parts, strict=True)),
        strict=True,
    )
    objective = (cp.sum_squares(A @ x - b) - b @ b) / 2 + sum(terms)
    rows = [row for rows in constraints for row in rows]
    return Problem(A, b, list(blocks), parts, cp.Problem(cp.Minimize(objective), rows))
