"""The block library. These objects hold data only, so runs may share them."""

import math
from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from .._common.parameters import check_integer, check_real
from .._common.sparse import densified
from ._inputs import Vector, as_float64_matrix, as_vector
from ._solver._atoms import HullSolver
from ._solver._block_solver import BlockSolver, RunVectors
from ._solver._closed_form import L1BallSolver, L2BallSolver, SeparableSolver, SumSolver

_SUM_ROUNDING = 1e-12  # lets upper = total / size pass
_START_TOLERANCE = 1e-9  # as in the solvers
_PIVOTS = 30  # per point; SciPy's 3 are too few for a point on a face


class Block(Protocol):
    """The interface of a block: a convex set X_i with an optional convex penalty h_i.

    Any object with ``size`` and ``oracle`` will do. A block with a penalty also needs
    ``value(x)``, which returns h_i(x). An optional ``contains(x)`` lets ``minimize``
    refuse an infeasible ``x0`` at once.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_adapl.optimize import LeastSquares, minimize
    >>> class Permutahedron:
    ...     size = 3
    ...     def oracle(self, gradient):
    ...         return np.argsort(np.argsort(-gradient))
    >>> minimize(LeastSquares(np.eye(3), [5, 1, 1]), [Permutahedron()]).x.round(6)
    array([2. , 0.5, 0.5])
    """

    @property
    def size(self) -> int:
        """The number of variables."""

    def oracle(self, gradient: Vector) -> ArrayLike:
        """Return a point y of X_i that minimises ``gradient @ y + h_i(y)``.

        Parameters
        ----------
        gradient : ndarray of shape (size,)
            The block's part of the gradient of the smooth term.
        """


class CompiledBlock(ABC):
    """A block that runs without Python. Its public methods use the same solver."""

    size: int

    @abstractmethod
    def _solver(self, keeps_atoms: bool) -> BlockSolver:
        """Return the state of a new run."""

    def oracle(self, gradient: ArrayLike) -> Vector:
        """Return a point y of the set that minimises ``gradient @ y + value(y)``.

        Parameters
        ----------
        gradient : array-like of shape (size,)
            The block's part of the gradient of the smooth term.
        """
        solver, point = self._solver_at(np.zeros(self.size))
        np.asarray(point.g)[:] = as_vector(gradient, "gradient", self.size)
        solver.call_oracle()
        return np.array(point.y)

    def value(self, x: ArrayLike) -> float:
        """Return the block's penalty at ``x``, which is 0 for a plain set.

        Parameters
        ----------
        x : array-like of shape (size,)
            The values of the block's variables.
        """
        return self._solver_at(x)[0].call_value()

    def contains(self, x: ArrayLike) -> bool:
        """Say whether ``x`` lies in the set, up to a relative 1e-9.

        Parameters
        ----------
        x : array-like of shape (size,)
            The values of the block's variables.
        """
        return self._solver_at(x)[0].accept_start()

    def _solver_at(self, x: ArrayLike) -> tuple[BlockSolver, RunVectors]:
        solver, point = self._solver(False), RunVectors(self.size)
        solver.bind(point, 0, self.size)
        np.asarray(point.x)[:] = as_vector(x, "x", self.size)
        return solver, point

    def __repr__(self) -> str:
        with np.printoptions(threshold=6):
            fields = (f"{name}={value!r}" for name, value in vars(self).items())
            return f"{type(self).__name__}({', '.join(fields)})"


def is_compiled(kind: Any) -> bool:
    """A subclass with its own oracle or value must be asked in Python."""
    return (
        issubclass(kind, CompiledBlock)
        and kind.oracle is CompiledBlock.oracle
        and kind.value is CompiledBlock.value
    )


class _Sum(CompiledBlock):
    _exactly: bool

    def __init__(
        self, size: int, total: float = 1.0, *, upper: float | None = None
    ) -> None:
        self.size = check_integer("size", size, at_least=1)
        self.total = check_real("total", total, above=0)
        self.upper = None if upper is None else check_real("upper", upper, above=0)
        if self._exactly and upper and size * upper < total * (1 - _SUM_ROUNDING):
            raise ValueError(
                f"The simplex is empty: {size} variables of at most upper={upper} "
                f"cannot add up to total={total}."
            )

    def _solver(self, keeps_atoms: bool) -> BlockSolver:
        return SumSolver(self.total, self.upper or math.inf, self._exactly)


class Simplex(_Sum):
    """The set ``x >= 0, sum(x) == total``.

    Parameters
    ----------
    size : int
        The number of variables.
    total : float, default=1.0
        Their sum.
    upper : float, optional
        A bound on each variable.

    Examples
    --------
    >>> from sklearn_adapl.optimize import Simplex
    >>> Simplex(3, upper=0.75).oracle([3, 1, 2])
    array([0.  , 0.75, 0.25])
    """

    _exactly = True


class CappedSimplex(_Sum):
    """The set ``x >= 0, sum(x) <= total``, as in the dual of a support vector machine.

    Parameters
    ----------
    size : int
        The number of variables.
    total : float, default=1.0
        The cap on their sum.
    upper : float, optional
        A bound on each variable.

    Examples
    --------
    >>> from sklearn_adapl.optimize import CappedSimplex
    >>> CappedSimplex(3, total=2).oracle([3, -1, 2])
    array([0., 2., 0.])
    """

    _exactly = False


def _box_bounds(lower: Any, upper: Any, size: int | None) -> tuple[Vector, Vector]:
    low, high = as_vector(lower, "lower"), as_vector(upper, "upper")
    size = max(len(low), len(high)) if size is None else size
    size = check_integer("size", size, at_least=1)
    if {len(low), len(high)} - {1, size}:
        raise ValueError(
            f"lower and upper must each be one number or {size}, got {len(low)} and "
            f"{len(high)}."
        )
    low, high = np.full(size, low), np.full(size, high)
    if (low > high).any():
        raise ValueError(f"lower exceeds upper at position {np.argmax(low > high)}.")
    return low, high


class Box(CompiledBlock):
    """The set ``lower <= x <= upper``.

    Parameters
    ----------
    lower, upper : float or array-like
        Finite bounds.
    size : int, optional
        The number of variables, if both bounds are single numbers.

    Examples
    --------
    >>> from sklearn_adapl.optimize import Box
    >>> Box(0, [1, 2]).oracle([1, -1])
    array([0., 2.])
    """

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, size: int | None = None
    ) -> None:
        self.lower, self.upper = _box_bounds(lower, upper, size)
        self.size = len(self.lower)

    def _solver(self, keeps_atoms: bool) -> BlockSolver:
        return SeparableSolver(*_sized(self.size, self.lower, self.upper), 0.0, 0.0)


def _sized(size: int, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """Guard compiled code against bounds that were replaced after construction."""
    return np.full(size, lower, dtype=float), np.full(size, upper, dtype=float)


class _Ball(CompiledBlock):
    def __init__(self, size: int, radius: float = 1.0) -> None:
        self.size = check_integer("size", size, at_least=1)
        self.radius = check_real("radius", radius, above=0)


class L1Ball(_Ball):
    """The set ``sum(abs(x)) <= radius``.

    Parameters
    ----------
    size : int
        The number of variables.
    radius : float, default=1.0
        The bound on their norm.

    Examples
    --------
    >>> from sklearn_adapl.optimize import L1Ball
    >>> L1Ball(2).oracle([1, -3])
    array([0., 1.])
    """

    def _solver(self, keeps_atoms: bool) -> BlockSolver:
        return L1BallSolver(self.radius)


class L2Ball(_Ball):
    """The set ``norm(x) <= radius``.

    Parameters
    ----------
    size : int
        The number of variables.
    radius : float, default=1.0
        The bound on their norm.

    Examples
    --------
    >>> from sklearn_adapl.optimize import L2Ball
    >>> L2Ball(2, radius=5).oracle([3, -4])
    array([-3.,  4.])
    """

    def _solver(self, keeps_atoms: bool) -> BlockSolver:
        return L2BallSolver(self.radius, 0.0)


class L1Norm(CompiledBlock):
    """The term ``weight * sum(abs(x))`` on the box ``lower <= x <= upper``.

    Parameters
    ----------
    size : int
        The number of variables.
    weight : float
        The factor of the norm.
    lower, upper : float or array-like
        Bounds on the variables. The method needs them to be finite.

    Examples
    --------
    >>> from sklearn_adapl.optimize import L1Norm
    >>> L1Norm(2, weight=1, lower=-5, upper=5).oracle([0.5, -3])
    array([0., 5.])
    """

    def __init__(
        self, size: int, weight: float, lower: ArrayLike, upper: ArrayLike
    ) -> None:
        self.size = check_integer("size", size, at_least=1)
        self.weight = check_real("weight", weight, at_least=0)
        self.lower, self.upper = _box_bounds(lower, upper, size)

    def _solver(self, keeps_atoms: bool) -> BlockSolver:
        bounds = _sized(self.size, self.lower, self.upper)
        return SeparableSolver(*bounds, self.weight, 0.0)


class L2Norm(_Ball):
    """The term ``weight * norm(x)`` on the ball ``norm(x) <= radius``.

    Parameters
    ----------
    size : int
        The number of variables.
    weight : float
        The factor of the norm.
    radius : float
        A bound on the norm. The method needs it to be finite.

    Examples
    --------
    >>> from sklearn_adapl.optimize import L2Norm
    >>> L2Norm(2, weight=2, radius=10).value([3, 4])
    10.0
    """

    def __init__(self, size: int, weight: float, radius: float) -> None:
        super().__init__(size, radius)
        self.weight = check_real("weight", weight, at_least=0)

    def _solver(self, keeps_atoms: bool) -> BlockSolver:
        return L2BallSolver(self.radius, self.weight)


class ElasticNet(CompiledBlock):
    """The term ``l1 * sum(abs(x)) + l2 / 2 * sum(x**2)`` on all of space.

    Parameters
    ----------
    size : int
        The number of variables.
    l1 : float
        The factor of the l1 norm.
    l2 : float
        The factor of half the squared l2 norm. It must be positive, because the block
        has no bounds (Remark 3.1 of the paper).

    Examples
    --------
    >>> from sklearn_adapl.optimize import ElasticNet
    >>> ElasticNet(2, l1=1, l2=2).oracle([0.5, -3])
    array([0., 1.])
    """

    def __init__(self, size: int, l1: float, l2: float) -> None:
        self.size = check_integer("size", size, at_least=1)
        self.l1 = check_real("l1", l1, at_least=0)
        self.l2 = check_real("l2", l2, above=0)

    def _solver(self, keeps_atoms: bool) -> BlockSolver:
        upper = np.full(self.size, np.inf)
        return SeparableSolver(-upper, upper, self.l1, self.l2)


class ConvexHull(CompiledBlock):
    """The convex hull of given points.

    Parameters
    ----------
    points : array-like of shape (n_points, size)
        One point in each row.

    Attributes
    ----------
    size : int
        The number of variables.

    Examples
    --------
    >>> from sklearn_adapl.optimize import ConvexHull
    >>> ConvexHull([[0, 0], [2, 1], [1, 3]]).oracle([-1, 0])
    array([2., 1.])
    """

    def __init__(self, points: ArrayLike) -> None:
        matrix = as_float64_matrix(points, "points")
        self.points = np.array(densified(matrix), order="C")
        self.size = self.points.shape[1]

    def contains(self, x: ArrayLike) -> bool:
        """Say whether ``x`` lies in the set, up to a relative 1e-9.

        Parameters
        ----------
        x : array-like of shape (size,)
            The values of the block's variables.
        """
        offsets = self.points - as_vector(x, "x", self.size)
        offsets /= np.abs(self.points).max() or 1.0
        system = np.vstack([offsets.T, np.ones(len(offsets))])
        goal = np.append(np.zeros(self.size), 1.0)
        weights = nnls(system, goal, maxiter=_PIVOTS * len(offsets))[0]
        return bool(np.abs(system @ weights - goal).max() <= _START_TOLERANCE)

    def _solver(self, keeps_atoms: bool) -> BlockSolver:
        points = np.reshape(self.points, (-1, self.size))
        return HullSolver(points, keeps_atoms)
