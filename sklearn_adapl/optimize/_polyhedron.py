"""Linear programs over one block, by HiGHS through SciPy."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from ._inputs import Vector, as_bounds, as_rows, as_vector

_HIGHS_TOLERANCE = 1e-7  # absolute, for rows and for reduced costs
_COST_SIZE = 1e4  # to which costs are scaled, so that smaller ones count too
_INFEASIBLE = 2


def stack_rows(
    A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, size: int | None
) -> tuple[Any, Vector, Vector]:
    """Return the rows as ``low <= matrix @ x <= high``, inequalities first."""
    matrices, lows, highs = [], [np.empty(0)], [np.empty(0)]
    for kind, matrix, limits in (("ub", A_ub, b_ub), ("eq", A_eq, b_eq)):
        if checked := as_rows(matrix, limits, kind, size):
            rows, high = checked
            size = rows.shape[1]
            matrices.append(rows)
            lows.append(high if kind == "eq" else np.full_like(high, -np.inf))
            highs.append(high)
    if size is None:
        raise ValueError("A polytope needs A_ub or A_eq; for bounds alone use Box.")
    matrices.append(sparse.csr_array((0, size)))
    stacked = sparse.csr_array(sparse.vstack(matrices))
    return stacked, np.concatenate(lows), np.concatenate(highs)


class Polyhedron:
    """The set ``low <= matrix @ x <= high, lower <= x <= upper``."""

    def __init__(
        self, matrix: Any, low: Vector, high: Vector, lower: Vector, upper: Vector
    ) -> None:
        # HiGHS's tolerances are absolute, so rows and x are brought near size 1.
        scale = 1 / row_norms(matrix)
        self.matrix = sparse.csc_array(sparse.diags_array(scale) @ matrix)
        self.matrix.indices = self.matrix.indices.astype(np.int32)
        self.matrix.indptr = self.matrix.indptr.astype(np.int32)
        self.low, self.high = scale * low, scale * high
        self.lower, self.upper = lower, upper
        sizes = np.abs(np.concatenate([self.high, lower, upper]))
        sizes = sizes[(sizes > 0) & (sizes < np.inf)]
        typical = np.clip(1.0, sizes.min(), sizes.max()) if len(sizes) else 1.0
        self._unit = 2.0 ** round(np.log2(typical))  # a power of 2 rounds nothing

    def any_point(self) -> Vector | None:
        """Return a point of the set, or None if it is empty."""
        if self._bounds_conflict():
            return None
        if not len(self.low):
            return self._nearest_zero()
        result = self._solve(np.zeros(len(self.lower)))
        return None if result.status == _INFEASIBLE else self._point(result)

    def vertex(self, cost: Vector, cost_size: float) -> Vector | None:
        """Minimise over the set; None if it is empty or there is no minimum.

        Costs below about 1e-11 of ``cost_size`` count as zero.
        """
        if self._bounds_conflict():
            return None
        if not len(self.low):
            end = np.where(cost > 0, self.lower, self.upper)
            point = np.where(abs(cost) > 1e-11 * cost_size, end, self._nearest_zero())
            return point if np.isfinite(point).all() else None
        result = self._solve(cost * (_COST_SIZE / cost_size))
        return self._point(result) if result.status == 0 else None

    def recession_cone(self) -> "Polyhedron":
        """Return the directions in which the set is unbounded, within the unit box."""
        return Polyhedron(
            self.matrix,
            np.where(np.isfinite(self.low), 0.0, -np.inf),
            np.zeros_like(self.high),
            np.where(np.isfinite(self.lower), 0.0, -1.0),
            np.where(np.isfinite(self.upper), 0.0, 1.0),
        )

    def near(self, x: Vector, distance: float) -> "Polyhedron":
        """Return the part of the set within a box about ``x``."""
        lower = np.maximum(self.lower, x - distance)
        upper = np.minimum(self.upper, x + distance)
        return Polyhedron(self.matrix, self.low, self.high, lower, upper)

    def contains(self, x: Vector) -> bool:
        rows = self.matrix @ x
        excesses = (self.low - rows, rows - self.high, self.lower - x, x - self.upper)
        allowed = _HIGHS_TOLERANCE * max(self._unit, np.abs(x).max())
        return bool(np.concatenate(excesses).max() <= allowed)

    def _bounds_conflict(self) -> bool:
        return bool(((self.lower > self.upper) | np.isinf(self._nearest_zero())).any())

    def _nearest_zero(self) -> Vector:
        return np.clip(0.0, self.lower, self.upper)

    def _solve(self, cost: Vector) -> OptimizeResult:
        # Without integers milp solves the same LP as linprog, with less overhead.
        unit = self._unit
        return milp(
            cost,
            constraints=LinearConstraint(
                self.matrix, self.low / unit, self.high / unit
            ),
            bounds=Bounds(self.lower / unit, self.upper / unit),
            options={"presolve": False},
        )

    def _point(self, result: OptimizeResult) -> Vector:
        if result.x is None:
            raise RuntimeError(f"HiGHS failed on a block: {result.message}")
        return np.clip(self._unit * result.x, self.lower, self.upper)


def row_norms(matrix: Any) -> Vector:
    """Return the Euclidean norms of a sparse matrix's rows, with 1 for an empty row."""
    norms = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    return np.where(norms > 0, norms, 1.0)


class Polytope:
    """The bounded set ``A_ub @ x <= b_ub, A_eq @ x == b_eq`` within ``bounds``.

    Each oracle call is a linear program for HiGHS and takes about a millisecond or
    more, so prefer another block where one describes the set.

    Parameters
    ----------
    A_ub, b_ub, A_eq, b_eq : array-like or sparse matrix, optional
        The rows, as in :func:`scipy.optimize.linprog`.
    bounds : pair or sequence of pairs, default=(0, None)
        Bounds on the variables, as there; None is no bound.

    Examples
    --------
    >>> from sklearn_adapl.optimize import Polytope
    >>> Polytope(A_ub=[[1, 2]], b_ub=[4]).oracle([-1, -1])
    array([4., 0.])
    """

    def __init__(
        self,
        A_ub: Any = None,
        b_ub: ArrayLike | None = None,
        A_eq: Any = None,
        b_eq: ArrayLike | None = None,
        bounds: Any = (0, None),
    ) -> None:
        matrix, low, high = stack_rows(A_ub, b_ub, A_eq, b_eq, None)
        self.size: int = matrix.shape[1]
        self._set = Polyhedron(matrix, low, high, *as_bounds(bounds, self.size))
        if self._set.any_point() is None:
            raise ValueError("The polytope is empty: no point meets rows and bounds.")

    def oracle(self, gradient: ArrayLike) -> Vector:
        """Return a vertex y that minimises ``gradient @ y``."""
        cost = as_vector(gradient, "gradient", self.size)
        vertex = self._set.vertex(cost, np.abs(cost).max() or 1.0)
        if vertex is None:
            raise ValueError(
                "The polytope is unbounded, so its oracle has no answer. Give its "
                "variables finite bounds."
            )
        return vertex

    def contains(self, x: ArrayLike) -> bool:
        """Say whether ``x`` lies in the set, up to HiGHS's tolerance of 1e-7."""
        return self._set.contains(as_vector(x, "x", self.size))

    def __repr__(self) -> str:
        return f"Polytope(<{len(self._set.low)} rows, {self.size} variables>)"
