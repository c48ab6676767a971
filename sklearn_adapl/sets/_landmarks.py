"""Means over sets: of their points, and of their points' images on landmarks.

With L the landmarks' kernel matrix and k(x) a point's kernel values against them, the
Nystroem image of x is (L + jitter)^(-1/2) k(x). It is linear in k(x), so the values are
averaged over a set first, and the matrix is applied once per set.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._common.arrays import Floats, Indices
from .._common.batches import chunks, values_per_row
from .._set_data._sets import Sets
from ..engine._interrupt import poll
from ..svm import Kernel, kernel_sums, kernel_values

# A batch of points, or of their sets' rows, takes 16 MB at most.
_BATCH_VALUES = 2**21
# Relative to the diagonal. It bounds the error on landmarks, and is far above rounding.
_JITTER = 1e-10
# An eigenvalue this far below zero, relative to the largest, is not due to rounding.
_INDEFINITE = 1e-5
# Points drawn per landmark; where nearly all are repeats, the rare ones are left out.
_DRAWS_PER_LANDMARK = 50


def choose_landmarks(sets: Sets, count: int, seed: int) -> tuple[Any, Indices]:
    """Draw points, distinct as far as possible, giving every set the same chance.

    Also return the set that each came from, or -1 if several sets hold that point.
    """
    sizes = np.diff(sets.pointers)
    owners = np.arange(sets.n_sets).repeat(sizes)
    if count >= len(sets.rows):
        return sets.points[sets.rows], owners
    arrivals = np.random.default_rng(seed).exponential(size=len(sets.rows))
    arrivals *= sizes[owners]
    n_drawn = min(_DRAWS_PER_LANDMARK * count, len(arrivals))
    drawn = np.argpartition(arrivals, n_drawn - 1)[:n_drawn]
    first_seen: dict[bytes, int] = {}
    repeats = []
    for entry in drawn[np.argsort(arrivals[drawn])].tolist():
        first = first_seen.setdefault(
            _fingerprint(sets.points, sets.rows[entry]), entry
        )
        if first != entry:
            repeats.append(entry)
            if owners[first] != owners[entry]:
                owners[first] = owners[entry] = -1
        elif len(first_seen) == count:
            break
    chosen = [*first_seen.values(), *repeats][:count]
    return sets.points[sets.rows[chosen]], owners[chosen]


def _fingerprint(points: Any, row: int) -> bytes:
    if not sparse.issparse(points):
        return points[row].tobytes()
    stored = slice(*points.indptr[row : row + 2])
    return points.indices[stored].tobytes() + points.data[stored].tobytes()


def set_means(sets: Sets) -> Any:
    """Return one float64 row per set; sparse points give sparse rows."""
    if sparse.issparse(sets.points):
        sizes = np.diff(sets.pointers)
        shares = (1 / sizes).repeat(sizes)
        averaging = sparse.csr_array((shares, sets.rows, sets.pointers))
        return _with_short_indices(type(sets.points)(averaging @ sets.points))

    def sum_runs(points: Any, shares: Floats, cuts: Indices) -> Floats:
        return sparse.csr_array((shares, np.arange(len(shares)), cuts)) @ points

    return _average(sets, sum_runs, sets.points.shape[1])


def _with_short_indices(matrix: Any) -> Any:
    """Use 32-bit indices where they fit; many of scikit-learn's solvers need them."""
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    matrix.sort_indices()
    return matrix


def mean_kernel(kernel: Kernel, sets: Sets, landmarks: Any) -> Floats:
    """Return each set's mean kernel value against each landmark."""

    def sum_runs(points: Any, shares: Floats, cuts: Indices) -> Floats:
        return kernel_sums(kernel, landmarks, points, shares[None], cuts)[:, :, 0].T

    with np.errstate(all="ignore"):
        return _finite(_average(sets, sum_runs, landmarks.shape[0]))


def kernel_matrix(kernel: Kernel, points: Any, others: Any = None) -> Floats:
    """Return the kernel values between rows of ``points``, or those and ``others``."""
    with np.errstate(all="ignore"):
        return _finite(
            kernel_values(kernel, points, points if others is None else others)
        )


def _finite(values: Floats) -> Floats:
    if not np.isfinite(values.sum()):
        raise ValueError("The kernel values of X overflow. Rescale the data.")
    return values


def _average(
    sets: Sets, sum_runs: Callable[[Any, Floats, Indices], Floats], width: int
) -> Floats:
    """Average over each set, in batches of points that may begin and end within one.

    ``sum_runs(points, shares, cuts)`` gives a weighted sum for each run between cuts.
    """
    means = np.zeros((sets.n_sets, width))
    values_each = max(width, values_per_row(sets.points))
    for batch in chunks(len(sets.rows), values_each, _BATCH_VALUES):
        first = np.searchsorted(sets.pointers, batch.start, side="right") - 1
        last = np.searchsorted(sets.pointers, batch.stop)
        ends = sets.pointers[first : last + 1]
        cuts = ends.clip(batch.start, batch.stop) - batch.start
        shares = (1 / np.diff(ends)).repeat(np.diff(cuts))
        means[first:last] += sum_runs(sets.points[sets.rows[batch]], shares, cuts)
    return means


def inverse_root(gram: Floats) -> Floats:
    """Return the symmetric root, with which each column belongs to one landmark."""
    eigenvalues, vectors = linalg.eigh(gram, driver="evd", check_finite=False)
    if eigenvalues[0] < -_INDEFINITE * abs(eigenvalues[-1]):
        raise ValueError(
            "kernel is not positive semi-definite on X, so no dot products equal its "
            f"values: the landmarks' kernel matrix has the eigenvalue "
            f"{eigenvalues[0]:.3g}. If X is sparse and far from 0, centre it."
        )
    vectors *= (np.abs(eigenvalues) + _jitter(gram)) ** -0.25
    return vectors @ vectors.T


def triangular_inverse_root(gram: Floats) -> Floats:
    """Return a root that gives the same dot products as `inverse_root`, far sooner."""
    shifted = gram + _jitter(gram) * np.eye(len(gram))
    factor, failed = linalg.lapack.dpotrf(shifted.T, overwrite_a=True)
    if failed:
        return inverse_root(gram)
    return linalg.lapack.dtrtri(factor, overwrite_c=True)[0]


def _jitter(gram: Floats) -> float:
    return _JITTER * float(gram.diagonal().mean()) or 1.0


def embed(kernel: Kernel, sets: Sets, landmarks: Any, root: Floats) -> Floats:
    """Return the mean image of each set's points."""
    means = mean_kernel(kernel, sets, landmarks)
    for batch in chunks(len(means), len(root)):
        means[batch] = means[batch] @ root
    return means


def without_own_landmarks(rows: Floats, owners: Indices, root: Floats) -> Floats:
    """Return the row that each set would get had it given no landmark, as a new set.

    Its own landmarks let a set be represented better, and longer, than any new one.
    Their rows of ``root`` span what the other landmarks' images do not reach.
    """
    rows = rows.copy()
    for owner in np.unique(owners[owners >= 0]):
        poll()
        basis = np.linalg.qr(root[owners == owner].T)[0]
        rows[owner] -= basis @ (rows[owner] @ basis)
    return rows
