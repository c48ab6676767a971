"""The smooth term f. These objects hold data only, so runs may share them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from .._common.parameters import check_flag
from .._common.sparse import densified
from ._inputs import Vector, as_answer, as_float64_matrix, as_number, as_vector
from ._solver._block_solver import RunVectors
from ._solver._models import QuadraticFormModel, SumOfSquaresModel, TermModel
from ._solver._python_model import PythonModel

Offsets = NDArray[np.intp]

_LARGEST_DECOMPOSED = 300  # beyond this size eigenvalues give way to cheap bounds
_EIGENVALUE_ROUNDING = 1e-13  # of the largest, for a matrix of that size
_ENTRIES_PER_CHUNK = 2**22  # keeps each NumPy call short, so that Ctrl-C gets through


class Term(ABC):
    """What ``minimize`` asks of f. ``offsets`` are the edges of the blocks."""

    convex: bool
    _size: int | None = None

    @abstractmethod
    def _model(self, point: RunVectors, offsets: Offsets) -> TermModel:
        """Return the state of a new run."""

    @abstractmethod
    def _lipschitz(self, offsets: Offsets) -> Vector:
        """Return L_i for each block."""

    def _diagonal(self) -> Vector | None:
        """Return the Hessian's diagonal, if it is known."""
        return None


class Quadratic(Term):
    """The function ``x @ P @ x / 2 + q @ x``, convex or not.

    A step reads only the rows of ``P`` whose variables it moves.

    Parameters
    ----------
    P : array-like or sparse matrix of shape (n, n)
        Only its symmetric part matters. A symmetric float64 matrix is not copied.
    q : array-like of shape (n,), optional
        The coefficients of the linear term; zero by default.
    convex : bool, optional
        Whether ``P`` is positive semidefinite, which decides if a result's message says
        "optimal" or "stationary". By default this is tested for up to 300 variables,
        and not assumed for more.

    Examples
    --------
    >>> from sklearn_adapl.optimize import Quadratic
    >>> Quadratic([[2, 0], [0, 4]], [1, -1]).fun([1, 1])
    3.0
    """

    def __init__(
        self, P: Any, q: ArrayLike | None = None, *, convex: bool | None = None
    ) -> None:
        matrix = as_float64_matrix(P, "P")
        size = self._size = matrix.shape[0]
        if matrix.shape != (size, size):
            raise ValueError(f"P must be square, got shape {matrix.shape}.")
        self._matrix = _symmetric_part(matrix)
        self._linear = np.zeros(size) if q is None else as_vector(q, "q", size)
        if convex is None:
            convex = size <= _LARGEST_DECOMPOSED and _is_semidefinite(self._matrix)
        self.convex = check_flag("convex", convex)

    def fun(self, x: ArrayLike) -> float:
        """Return the value at ``x``.

        Parameters
        ----------
        x : array-like of shape (n,)
            The values of all variables.
        """
        x = as_vector(x, "x", self._size)
        return float(x @ (0.5 * (self._matrix @ x) + self._linear))

    def grad(self, x: ArrayLike) -> Vector:
        """Return the gradient at ``x``.

        Parameters
        ----------
        x : array-like of shape (n,)
            The values of all variables.
        """
        return self._matrix @ as_vector(x, "x", self._size) + self._linear

    def _model(self, point: RunVectors, offsets: Offsets) -> TermModel:
        return QuadraticFormModel(point, self._matrix, self._linear)

    def _diagonal(self) -> Vector:
        return np.abs(self._matrix.diagonal())

    def _lipschitz(self, offsets: Offsets) -> Vector:
        return np.array([_norm(self._matrix[a:b, a:b]) for a, b in pairwise(offsets)])


class LeastSquares(Term):
    """The function ``|A @ x - b|^2 / 2``.

    ``A.T @ A`` is never formed: a step reads only its own block's columns.

    Parameters
    ----------
    A : array-like or sparse matrix of shape (m, n)
        The matrix. It is copied unless it is float64 and in Fortran order or CSC.
    b : array-like of shape (m,)
        The target.

    Examples
    --------
    >>> from sklearn_adapl.optimize import LeastSquares
    >>> LeastSquares([[1, 2]], [1]).fun([1, 1])
    2.0
    """

    convex = True

    def __init__(self, A: Any, b: ArrayLike) -> None:
        matrix = as_float64_matrix(A, "A", "csc")
        self._size = matrix.shape[1]
        self._target = as_vector(b, "b", matrix.shape[0])
        is_sparse = sparse.issparse(matrix)
        self._columns: Any = matrix.T if is_sparse else _by_rows(matrix.T)

    def fun(self, x: ArrayLike) -> float:
        """Return the value at ``x``.

        Parameters
        ----------
        x : array-like of shape (n,)
            The values of all variables.
        """
        residual = self._residual(x)
        return float(0.5 * residual @ residual)

    def grad(self, x: ArrayLike) -> Vector:
        """Return the gradient at ``x``.

        Parameters
        ----------
        x : array-like of shape (n,)
            The values of all variables.
        """
        return self._columns @ self._residual(x)

    def _residual(self, x: ArrayLike) -> Vector:
        return self._columns.T @ as_vector(x, "x", self._size) - self._target

    def _model(self, point: RunVectors, offsets: Offsets) -> TermModel:
        return SumOfSquaresModel(point, self._columns, self._target)

    def _diagonal(self) -> Vector:
        with np.errstate(over="ignore"):
            if sparse.issparse(self._columns):
                return self._columns.power(2).sum(axis=1)
            return np.einsum("ij,ij->i", self._columns, self._columns)

    def _lipschitz(self, offsets: Offsets) -> Vector:
        parts = (self._columns[a:b] for a, b in pairwise(offsets))
        return np.array(
            [
                _norm(part @ part.T)
                if part.shape[0] <= _LARGEST_DECOMPOSED
                else _norm(part) ** 2
                for part in parts
            ]
        )


class Smooth(Term):
    """Any differentiable Python function, convex or not.

    Unless it is convex, a small gap shows a stationary point, not a minimum.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns the value. It may be infinite or NaN on part of the blocks,
        as a log is on their boundary.
    grad : callable
        ``grad(x)`` returns the whole gradient, which may be infinite too. It is called
        only where ``fun`` is finite.
    block_grad : callable, optional
        ``block_grad(x, i)`` returns the part for block ``i``, if that is cheaper. Its
        ``x`` is read-only, while ``fun`` and ``grad`` get a copy.
    lipschitz : float or array-like of shape (n_blocks,), optional
        Lipschitz constants of the block gradients, needed only by ``step="lipschitz"``.
        The classic method needs the constant of the whole gradient. If given one per
        block, it uses their sum, which is valid for a convex function.
    convex : bool, default=False
        Lets a result's message say "optimal" instead of "stationary".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_adapl.optimize import Simplex, Smooth, minimize
    >>> f = Smooth(lambda x: np.exp(x).sum(), np.exp, convex=True)
    >>> minimize(f, [Simplex(2)], x0=[1, 0]).x.round(6)
    array([0.5, 0.5])
    """

    def __init__(
        self,
        fun: Callable[[Vector], float],
        grad: Callable[[Vector], ArrayLike],
        block_grad: Callable[[Vector, int], ArrayLike] | None = None,
        lipschitz: ArrayLike | None = None,
        *,
        convex: bool = False,
    ) -> None:
        functions = {"fun": fun, "grad": grad, "block_grad": block_grad or grad}
        for name, function in functions.items():
            if not callable(function):
                raise TypeError(f"{name} must be callable, got {function!r}.")
        self.fun, self.grad, self.block_grad = fun, grad, block_grad
        self.lipschitz = None
        if lipschitz is not None:
            self.lipschitz = as_vector(lipschitz, "lipschitz")
            if (self.lipschitz < 0).any():
                raise ValueError(f"lipschitz must not be negative, got {lipschitz}.")
        self.convex = check_flag("convex", convex)

    def _is_finite(self, x: Vector) -> bool:
        return bool(np.isfinite(as_number(self.fun(x.copy()), "fun")))

    def _evaluate(self, x: Vector) -> tuple[float, Vector] | None:
        """Return the value and the gradient, or None unless both are finite."""
        value = as_number(self.fun(x.copy()), "fun")
        if not np.isfinite(value):
            return None
        gradient = as_answer(self.grad(x.copy()), "grad", len(x))
        return (value, gradient) if np.isfinite(gradient).all() else None

    def _model(self, point: RunVectors, offsets: Offsets) -> TermModel:
        def value_of(x: Vector) -> float:
            return as_number(self.fun(x.copy()), "fun")

        def gradient_of(x: Vector, block: int) -> Vector:
            if block < 0 or self.block_grad is None:
                return as_answer(self.grad(x.copy()), "grad", len(x))
            x.flags.writeable = False
            size = offsets[block + 1] - offsets[block]
            return as_answer(self.block_grad(x, block), f"block_grad(x, {block})", size)

        return PythonModel(point, value_of, gradient_of, self.block_grad is not None)

    def _lipschitz(self, offsets: Offsets) -> Vector:
        n_blocks = len(offsets) - 1
        if self.lipschitz is None:
            raise ValueError(
                'step="lipschitz" needs constants: pass Smooth(..., lipschitz=...), or '
                "choose another step."
            )
        if n_blocks == 1:
            return self.lipschitz.sum(keepdims=True)
        if len(self.lipschitz) not in (1, n_blocks):
            raise ValueError(
                f"lipschitz must be one number or one per block ({n_blocks}), got "
                f"{len(self.lipschitz)}."
            )
        return np.resize(self.lipschitz, n_blocks)


def _row_chunks(matrix: Vector) -> list[slice]:
    height = max(1, _ENTRIES_PER_CHUNK // matrix.shape[1])
    return [slice(row, row + height) for row in range(0, len(matrix), height)]


def _by_rows(matrix: Vector) -> Vector:
    if matrix.flags.c_contiguous:
        return matrix
    copy = np.empty(matrix.shape)
    for rows in _row_chunks(matrix):
        copy[rows] = matrix[rows]
    return copy


def _symmetric_part(matrix: Any) -> Any:
    if sparse.issparse(matrix):
        mirror = matrix.T.tocsr()
        parts = ("indptr", "indices", "data")
        if all(np.array_equal(getattr(matrix, p), getattr(mirror, p)) for p in parts):
            return matrix
        return 0.5 * matrix + 0.5 * mirror
    chunks = _row_chunks(matrix)
    if all(np.array_equal(matrix[rows], matrix.T[rows]) for rows in chunks):
        return _by_rows(matrix.T if matrix.flags.f_contiguous else matrix)
    symmetric = np.empty(matrix.shape)
    for rows in chunks:
        symmetric[rows] = 0.5 * matrix[rows] + 0.5 * matrix.T[rows]
    return symmetric


def _is_semidefinite(matrix: Any) -> bool:
    eigenvalues = np.linalg.eigvalsh(densified(matrix))
    return bool(eigenvalues[0] >= -_EIGENVALUE_ROUNDING * eigenvalues[-1])


def _norm(matrix: Any) -> float:
    """Return the spectral norm of a small matrix, or a bound on that of a large one."""
    if max(matrix.shape) <= _LARGEST_DECOMPOSED:
        return float(np.linalg.norm(densified(matrix), 2))
    sizes = abs(matrix)
    by_sums = sizes.sum(axis=0).max() * sizes.sum(axis=1).max()
    return float(np.sqrt(min(by_sums, (sizes * sizes).sum())))
