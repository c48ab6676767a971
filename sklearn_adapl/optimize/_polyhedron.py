"""Linear programs over one block, by HiGHS through SciPy.

HiGHS drops matrix entries of 1e-9 or less, takes bounds of 1e20 or more for infinite,
and meets rows and reduced costs to an absolute 1e-7. So it is given a scaled program,
and its answer is checked against the rows as they were given, and refined.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, section 6.3.
A. M. Gleixner, D. E. Steffy and K. Wolter, Iterative Refinement for Linear Programming,
ZIB Report 15-15, 2015.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from ._inputs import NO_BOUND, Vector, as_bounds, as_rows, as_vector
from ._scaling import equilibrate, rescaled

_TOLERANCE = 1e-7  # HiGHS's for rows, which here is relative to their terms
_ROUNDING = 1e-13  # relative to its terms, a row's error that is not worth refining
_REFINEMENTS = 4  # each gains seven digits
_LEAST_ENTRY = 2.0**-26  # safely above what HiGHS drops
_MOST_LIFT = 2.0**14  # of a row for the sake of that; more would magnify its rounding
_MOST_ENTRY = 2.0**24  # in a column with a far larger one HiGHS may miss a descent
_COST_SIZE = 1e4  # to which costs are scaled, so that smaller ones count too
_ZERO_COST = 1e-11  # of the largest: HiGHS's tolerance over _COST_SIZE
_DISTANT = 1e5  # times the nearest limit; beyond it mixtures lose the digits of tol
_WIDE_COSTS = 1e6  # a ratio at which the least cost keeps only five digits in one solve
_MOST_COST = 1e9  # beyond this its rounding exceeds HiGHS's tolerance
_WIDE_LIMITS = 1e4  # times the typical one, from where on that may be the wrong unit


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
            highs.append(np.where((high < NO_BOUND) | (kind == "eq"), high, np.inf))
    if size is None:
        raise ValueError("A polytope needs A_ub or A_eq; for bounds alone use Box.")
    matrices.append(sparse.csr_array((0, size)))
    stacked = sparse.csr_array(sparse.vstack(matrices))
    return stacked, np.concatenate(lows), np.concatenate(highs)


class Polyhedron:
    """The set ``low <= matrix @ x <= high, lower <= x <= upper``, for a CSR matrix.

    Each row is an equality, or has no ``low``.
    """

    def __init__(
        self,
        matrix: Any,
        low: Vector,
        high: Vector,
        lower: Vector,
        upper: Vector,
        scaling: tuple[Vector, Vector] | None = None,
    ) -> None:
        self.matrix, self.low, self.high = matrix, low, high
        self.lower, self.upper = lower, upper
        self._magnitudes = abs(matrix)
        factors, self.units = scaling or equilibrate(matrix, high, lower, upper)
        least = factors * _extreme_terms(np.minimum, matrix, self.units)
        lift = 2 ** np.ceil(np.log2(_LEAST_ENTRY / least))
        self._row_factors = factors * np.where(lift > _MOST_LIFT, 1, lift.clip(min=1))
        most = _MOST_ENTRY / _extreme_terms(np.maximum, matrix, self.units)
        self._row_factors = np.minimum(self._row_factors, 2 ** np.ceil(np.log2(most)))
        self._floors = _extreme_terms(np.minimum, matrix, np.minimum(self.units, 1.0))
        # How far out each limit lies; negative if it keeps x away from 0.
        self._distances = np.concatenate(
            [factors * high, -lower / self.units, upper / self.units]
        )
        self._distances[: len(low)][low == high] = -abs(factors * high)[low == high]
        largest = abs(self._distances[np.isfinite(self._distances)]).max(initial=0.0)
        self._scales = [1.0]
        if largest > _WIDE_LIMITS:
            self._scales.append(_power_of_two(largest))

    def __getstate__(self) -> dict[str, Any]:
        # The rest is derived, and some of it is SciPy's own objects, which may change.
        kept = "matrix", "low", "high", "lower", "upper"
        return {name: getattr(self, name) for name in kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Version 0.1 stored another scaling, and bounds beyond NO_BOUND.
        bounds = np.column_stack([state["lower"], state["upper"]])
        rows = (sparse.csr_array(state["matrix"]), state["low"], state["high"])
        Polyhedron.__init__(self, *rows, *as_bounds(bounds, len(bounds)))

    def any_point(self) -> Vector | None:
        """Return a point of the set, or None if it is empty."""
        return self.vertex(np.zeros(len(self.lower)))

    def vertex(self, cost: Vector, terms: Vector | None = None) -> Vector | None:
        """Minimise over the set; None if it is empty or there is no minimum.

        A cost that is a sum counts as zero if it is rounding beside its ``terms``.
        """
        nearest_zero = np.clip(0.0, self.lower, self.upper)
        if ((self.lower > self.upper) | np.isinf(nearest_zero)).any():
            return None
        terms = np.abs(cost) if terms is None else terms
        cost = np.where(np.abs(cost) > _ZERO_COST * terms, cost, 0.0)
        if not len(self.low):
            end = np.where(cost > 0, self.lower, self.upper)
            point = np.where(cost != 0, end, nearest_zero)
            return point if np.isfinite(point).all() else None
        cost, terms = cost * self.units, terms * self.units
        if terms.max() > _WIDE_COSTS * terms[cost != 0].min(initial=np.inf):
            return self._refine_costs(cost, terms)
        return self._solve(cost * (_COST_SIZE / (terms.max() or 1.0)))[0]

    def inner_point(self) -> Vector | None:
        """Return a point that meets strictly all inequalities that any point does."""
        if (x := self.any_point()) is None:
            return None
        # From x, the directions that gain slack in the tight inequalities form a cone.
        # So the largest sum of gains capped at 1 has them all at 1, or stuck at 0.
        size, is_equality = len(x), self.low == self.high
        identity = sparse.eye_array(size)
        rows = sparse.csr_array(sparse.vstack([self._scaled, identity, -identity]))
        slacks = self._row_factors * self.slacks(x)[1]
        slacks = np.append(slacks, [self.upper - x, x - self.lower] / self.units)
        is_equality = np.append(is_equality, np.zeros(2 * size, dtype=bool))
        tight = np.flatnonzero((slacks <= 0) | is_equality)
        gains = np.where(is_equality[tight], 0.0, 1.0)
        found = milp(
            np.append(np.zeros(size), -gains),
            constraints=LinearConstraint(
                _for_highs(sparse.hstack([rows[tight], sparse.eye_array(len(tight))])),
                np.where(is_equality[tight], 0.0, -np.inf),
                0.0,
            ),
            bounds=Bounds(
                np.append(np.full(size, -np.inf), np.zeros(len(tight))),
                np.append(np.full(size, np.inf), gains),
            ),
        )
        if found.x is None:
            return x
        direction, loose = found.x[:size], (slacks > 0) & ~is_equality
        direction[np.abs(direction) < _TOLERANCE] = 0
        crowding = ((rows @ direction)[loose] / slacks[loose]).max(initial=0.0)
        inner = x + self.units * direction * (0.5 / crowding if crowding else 1.0)
        return inner if self.contains(inner) else x

    @cached_property
    def recession_cone(self) -> "Polyhedron":
        """The directions in which the set is unbounded, within a box."""
        return Polyhedron(
            self.matrix,
            np.where(np.isfinite(self.low), 0.0, -np.inf),
            np.where(np.isfinite(self.high), 0.0, np.inf),
            np.where(np.isfinite(self.lower), 0.0, -self.units),
            np.where(np.isfinite(self.upper), 0.0, self.units),
            (self._row_factors, self.units),
        )

    def within(self, lower: Vector | float, upper: Vector | float) -> "Polyhedron":
        """Return the part of the set within a box."""
        bounds = np.maximum(self.lower, lower), np.minimum(self.upper, upper)
        return Polyhedron(self.matrix, self.low, self.high, *bounds)

    def about(self, origin: Vector) -> "Polyhedron":
        """Return the set of the shifts that lead from ``origin`` into this one."""
        rows, bounds = self.matrix @ origin, (self.lower - origin, self.upper - origin)
        return Polyhedron(self.matrix, self.low - rows, self.high - rows, *bounds)

    def part(self, rows: Any, variables: Any) -> "Polyhedron":
        """Return the set of some variables under rows that hold no others."""
        return Polyhedron(
            self.matrix[rows][:, variables],
            self.low[rows],
            self.high[rows],
            self.lower[variables],
            self.upper[variables],
            (self._row_factors[rows], self.units[variables]),
        )

    def relaxations(self) -> Iterator["Polyhedron"]:
        """Yield the set without its distant limits, then with more, then itself."""
        sizes = np.sort(np.abs(self._distances))
        sizes = sizes[(sizes > 0) & (sizes < np.inf)]
        nearest = max(-self._distances.min(), sizes[0] if len(sizes) else 0.0)
        while len(sizes := sizes[sizes > _DISTANT * nearest]):
            is_near = self._distances <= _DISTANT * nearest
            limits = np.concatenate([self.high, -self.lower, self.upper])
            ends = np.cumsum([len(self.high), len(self.lower)])
            high, below, upper = np.split(np.where(is_near, limits, np.inf), ends)
            yield Polyhedron(self.matrix, self.low, high, -below, upper)
            nearest = sizes[0]
        yield self

    def misses(self, x: Vector) -> Vector:
        """Return by how much x misses each row; negative if there is slack."""
        rows = self.matrix @ x
        return np.maximum(self.low - rows, rows - self.high)

    def violations(self, x: Vector) -> Vector:
        """Return by how much x misses each row, then bound, relative to its terms.

        Near zero, a row counts as large as its least term is when each variable is 1,
        or its unit if that is less.
        """
        terms = np.maximum(self._magnitudes @ np.abs(x), self._floors)
        sizes = np.maximum(np.abs(x), np.minimum(self.units, 1.0))
        outside = np.abs(x - np.clip(x, self.lower, self.upper))
        return np.append(self.misses(x) / terms, outside / sizes)

    def contains(self, x: Vector, tolerance: float = _TOLERANCE) -> bool:
        return bool(self.violations(x).max() <= tolerance)

    def cleaned(self, x: Vector, share: float) -> Vector:
        """Return x within its bounds, and 0 where it is below a share of its unit."""
        x = np.where(np.abs(x) > share * self.units, x, 0.0)
        return np.clip(x, self.lower, self.upper)

    def slacks(self, x: Vector) -> tuple[Vector, Vector]:
        """Return ``low`` and ``high`` less the rows at x, and 0 for mere rounding."""
        rows, rounding = self.matrix @ x, _ROUNDING * (self._magnitudes @ np.abs(x))
        below, above = self.low - rows, self.high - rows
        below[abs(below) <= rounding] = above[abs(above) <= rounding] = 0
        return below, above

    def _scaled_miss(self, x: Vector) -> float:
        below, above = self.slacks(x)
        return float((self._row_factors * np.maximum(below, -above)).max(initial=0.0))

    def _refine_costs(self, cost: Vector, terms: Vector) -> Vector | None:
        """Solve again with magnified reduced costs, while any has the wrong sign."""
        rows = self._with_slacks
        cost, terms = (np.pad(part, (0, len(self.low))) for part in (cost, terms))
        size, least = terms.max(), _ZERO_COST * terms[cost != 0].min()
        prices, reduced = np.zeros(len(self.low)), cost
        for _ in range(_REFINEMENTS):
            magnified = np.clip(reduced * (_COST_SIZE / size), -_MOST_COST, _MOST_COST)
            x, found = self._solve(magnified)
            if x is None:
                break
            prices += found * (size / _COST_SIZE)
            reduced = cost - prices @ rows
            noise = np.maximum(_ROUNDING * (terms + abs(prices) @ abs(rows)), least)
            reduced[np.abs(reduced) <= noise] = 0
            below, above = self.slacks(x)
            can_fall = np.append(x > self.lower, above > 0)
            can_rise = np.append(x < self.upper, below < 0)
            is_wrong = np.where(reduced > 0, can_fall, can_rise)
            if not (size := np.abs(reduced[is_wrong]).max(initial=0)):
                break
        return x

    @cached_property
    def _scaled(self) -> Any:
        return _for_highs(rescaled(self.matrix, self._row_factors, self.units))

    @cached_property
    def _with_slacks(self) -> Any:
        return sparse.hstack([self._scaled, sparse.eye_array(len(self.low))], "csc")

    @cached_property
    def _usual_limits(self) -> tuple[LinearConstraint, Bounds]:
        """SciPy's checks of these cost a tenth of a small solve, so they are kept."""
        return self._limits(np.zeros(len(self.lower)), 1.0)

    def _limits(self, origin: Vector, scale: float) -> tuple[LinearConstraint, Bounds]:
        units, factors = scale * self.units, self._row_factors / scale
        below, above = self.slacks(origin) if origin.any() else (self.low, self.high)
        rows = LinearConstraint(self._scaled, factors * below, factors * above)
        return rows, Bounds(
            (self.lower - origin) / units, (self.upper - origin) / units
        )

    def _solve(self, cost: Vector) -> tuple[Vector | None, Any]:
        """Solve in typical units and, failing that, in those of the largest limit."""
        for scale in self._scales:
            x, prices = self._solve_near(np.zeros(len(self.lower)), scale, cost)
            for _ in range(_REFINEMENTS):
                if x is None:
                    break
                if not (miss := self._scaled_miss(x)):
                    return x, prices
                if not self._scaled_miss(clean := self.cleaned(x, _ROUNDING * scale)):
                    return clean, prices
                scale = _power_of_two(max(miss, _ROUNDING * scale))
                if (refined := self._solve_near(x, scale, cost))[0] is None:
                    break
                x, prices = refined
            if x is not None and self.contains(x):
                return x, prices
        return None, None

    def _solve_near(
        self, origin: Vector, scale: float, cost: Vector
    ) -> tuple[Vector | None, Any]:
        """Let HiGHS find the shift from ``origin``, in ``scale`` times the units.

        If the slacks have costs too, the rows' prices are returned with the point.
        """
        is_usual = scale == 1 and not origin.any()
        rows, bounds = self._usual_limits if is_usual else self._limits(origin, scale)
        least, most, options = bounds.lb, bounds.ub, {"presolve": False}
        if len(cost) == len(origin):  # milp has less overhead, but gives no prices
            found = milp(cost, constraints=rows, bounds=bounds, options=options)
        else:
            ends = np.append(least, -rows.ub), np.append(most, -rows.lb)
            found = linprog(
                cost,
                A_eq=self._with_slacks,
                b_eq=np.zeros(len(self.low)),
                bounds=np.column_stack(ends),
                options=options,
            )
        if found.status != 0:
            return None, None
        shift = found.x[: len(origin)]
        x = origin + scale * self.units * shift
        x[np.abs(x) <= _ROUNDING * np.abs(origin)] = 0
        x = np.where(shift <= least, self.lower, np.where(shift >= most, self.upper, x))
        prices = found.eqlin.marginals if "eqlin" in found else None
        return np.clip(x, self.lower, self.upper), prices


def _extreme_terms(pick: np.ufunc, matrix: Any, sizes: Vector) -> Vector:
    """Return each row's least or largest term at these sizes of x; 1 if it is empty."""
    picked, filled = np.ones(matrix.shape[0]), np.diff(matrix.indptr) > 0
    terms = np.abs(matrix.data) * sizes[matrix.indices]
    picked[filled] = pick.reduceat(terms, matrix.indptr[:-1][filled])
    return picked


def _power_of_two(size: float) -> float:
    return 2.0 ** round(np.log2(size))


def _for_highs(matrix: Any) -> Any:
    matrix = sparse.csc_array(matrix)
    matrix.indices = matrix.indices.astype(np.int32)
    matrix.indptr = matrix.indptr.astype(np.int32)
    return matrix


class Polytope:
    """The bounded set ``A_ub @ x <= b_ub, A_eq @ x == b_eq`` within ``bounds``.

    Each oracle call is a linear program for HiGHS and takes about a millisecond or
    more, so prefer another block where one describes the set.

    Parameters
    ----------
    A_ub : array-like or sparse matrix of shape (n_inequalities, size), optional
        The rows of the inequalities.
    b_ub : array-like of shape (n_inequalities,), optional
        Their upper limits. A value of 1e20 or more means no limit.
    A_eq : array-like or sparse matrix of shape (n_equalities, size), optional
        The rows of the equalities.
    b_eq : array-like of shape (n_equalities,), optional
        Their values.
    bounds : pair, sequence of pairs or scipy.optimize.Bounds, default=(0, None)
        ``(lower, upper)`` for all variables, or for each. None means no bound, and so
        does 1e20 or more as an upper bound, or its negative as a lower one.

    Attributes
    ----------
    size : int
        The number of variables.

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
            raise ValueError("The polytope is empty: no point meets its constraints.")

    def oracle(self, gradient: ArrayLike) -> Vector:
        """Return a vertex y that minimises ``gradient @ y``.

        Parameters
        ----------
        gradient : array-like of shape (size,)
            The block's part of the gradient of the smooth term.
        """
        vertex = self._set.vertex(as_vector(gradient, "gradient", self.size))
        if vertex is None:
            raise ValueError(
                "The polytope is unbounded, so its oracle has no answer. Give its "
                "variables finite bounds."
            )
        return vertex

    def contains(self, x: ArrayLike) -> bool:
        """Say whether ``x`` lies in the set, up to 1e-7 of each row's terms.

        Parameters
        ----------
        x : array-like of shape (size,)
            The values of the block's variables.
        """
        return self._set.contains(as_vector(x, "x", self.size))

    def __repr__(self) -> str:
        return f"Polytope(<{len(self._set.low)} rows, {self.size} variables>)"
