"""Kernels, evaluated in rectangles through matrix products."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...engine._interrupt import raise_if_cancelled
from ._rows import products_to_rbf
from ._types import Floats, Indices

# A tile of kernel values should stay in the processor's cache between its passes.
_TILE_VALUES = 2**17
_TILE_SIDE = 512
# Sparse points are multiplied as dense ones if that is faster and takes little room.
_DENSE_ENOUGH = 0.08
_MOST_DENSIFIED = 2**23
_COPIED_VALUES = 2**20


@dataclass(frozen=True)
class Kernel:
    """A kernel as in ``SVC``: a name, or a function of two matrices of points."""

    name: str | Callable[[Any, Any], Any]
    gamma: float = 1.0
    degree: int = 3
    coef0: float = 0.0


class Columns:
    """Some rows of ``points``, packed for kernel evaluations against other points."""

    def __init__(self, kernel: Kernel, points: Any, rows: Indices) -> None:
        self._kernel = kernel
        self._rows = rows
        self.most_rows = sys.maxsize  # for one call of `against`, to bound its copy
        if kernel.name == "precomputed":
            return
        packed = points[rows]
        if sparse.issparse(packed) and not callable(kernel.name):
            size = packed.shape[0] * packed.shape[1]
            if size <= min(_MOST_DENSIFIED, packed.nnz / _DENSE_ENOUGH):
                packed = packed.toarray()
        if not sparse.issparse(packed):
            self.most_rows = max(_COPIED_VALUES // points.shape[1], 16)
        if callable(kernel.name):
            self._packed = packed
            return
        packed = packed.astype(np.float64, copy=False)
        self._origin = None
        if kernel.name == "rbf":
            if not sparse.issparse(packed):
                # Distances come from inner products, which lose digits far from 0.
                self._origin = packed[:: 1 + len(rows) // 64].mean(axis=0)
                packed -= self._origin
            self._norms = squared_norms(packed)
        self._packed = packed.T.tocsr() if sparse.issparse(packed) else packed.T

    def against(self, points: Any, rows: Indices, out: Floats | None = None) -> Floats:
        """Return the kernel's values, with one row for each of ``points[rows]``."""
        kernel = self._kernel
        if out is None:
            out = np.empty((len(rows), len(self._rows)))
        if kernel.name == "precomputed":
            out[:] = points[rows[:, None], self._rows]
        elif callable(kernel.name):
            out[:] = _checked(kernel.name(points[rows], self._packed), out.shape)
        else:
            self._evaluate(points[rows].astype(np.float64, copy=False), out)
        return out

    def _evaluate(self, left: Any, out: Floats) -> None:
        kernel = self._kernel
        if sparse.issparse(self._packed):
            if sparse.issparse(left):
                (left @ self._packed).toarray(out=out)
            else:
                out[:] = left @ self._packed
        else:
            left = left.toarray() if sparse.issparse(left) else left
            if self._origin is not None:
                left -= self._origin
            np.matmul(left, self._packed, out=out)
        if kernel.name == "rbf":
            products_to_rbf(out, squared_norms(left), self._norms, kernel.gamma)
        elif kernel.name != "linear":
            out *= kernel.gamma
            out += kernel.coef0
            if kernel.name == "poly":
                _raise_to(out, kernel.degree)
            else:
                np.tanh(out, out=out)


def _raise_to(values: Floats, degree: int) -> None:
    """Take a power in place by squaring, which is many times faster than ``pow``."""
    if degree == 0:
        values[:] = 1.0
        return
    base = values.copy()
    for bit in f"{degree:b}"[1:]:
        values *= values
        if bit == "1":
            values *= base


def _checked(result: Any, shape: tuple[int, ...]) -> Floats:
    values = np.asarray(result.toarray() if sparse.issparse(result) else result)
    if values.dtype.kind not in "fiub":
        raise TypeError(
            f"The kernel function must return real numbers, got dtype {values.dtype}."
        )
    if values.shape != shape:
        raise ValueError(
            f"The kernel function was given {shape[0]} and {shape[1]} points, so it "
            f"must return a matrix of shape {shape}, but it returned {values.shape}."
        )
    if not np.isfinite(values).all():
        raise ValueError("The kernel function returned NaN or infinity.")
    return values


def squared_norms(points: Any) -> Floats:
    if sparse.issparse(points):
        return np.asarray(points.multiply(points).sum(axis=1)).ravel()
    return np.einsum("ij,ij->i", points, points)


def expand(
    kernel: Kernel,
    points: Any,
    rows: Indices,
    support: Any,
    support_rows: Indices,
    coefficients: Floats,
    check_in: Callable[[], None],
) -> Floats:
    """Return ``K(points[rows], support[support_rows]) @ coefficients`` in tiles."""
    scores = np.zeros((len(rows), *coefficients.shape[1:]))
    # Slicing sparse matrices and calling user code cost much for each tile.
    stretch = 4 if sparse.issparse(support) or callable(kernel.name) else 1
    width = min(_TILE_SIDE * stretch, max(len(support_rows), 1))
    height = _TILE_VALUES * stretch**2 // width
    if kernel.name != "precomputed" and not sparse.issparse(points):
        height = min(height, max(_COPIED_VALUES // points.shape[1], 16))
    tile = np.empty(min(height, len(rows)) * width)
    for first in range(0, len(support_rows), width):
        part = coefficients[first : first + width]
        columns = Columns(kernel, support, support_rows[first : first + width])
        height = min(height, columns.most_rows)
        for top in range(0, len(rows), height):
            check_in()
            chunk = rows[top : top + height]
            out = tile[: len(chunk) * len(part)].reshape(len(chunk), len(part))
            scores[top : top + height] += columns.against(points, chunk, out) @ part
    return scores


def kernel_scores(
    kernel: Kernel, points: Any, support_vectors: Any, coefficients: Any
) -> Floats:
    """Return ``K(points, support_vectors) @ coefficients.T`` in bounded memory."""
    if sparse.issparse(coefficients):
        coefficients = coefficients.toarray()
    return expand(
        kernel,
        points,
        np.arange(points.shape[0]),
        support_vectors,
        np.arange(support_vectors.shape[0]),
        np.ascontiguousarray(np.transpose(coefficients), dtype=np.float64),
        raise_if_cancelled,
    )
