"""Landmarks, and the mean image of each set's points on them.

With L the landmarks' kernel matrix and k(x) a point's kernel values against them, the
Nystroem image of x is (L + jitter)^(-1/2) k(x). It is linear in k(x), so the values are
averaged over a set first, and the matrix is applied once per set.
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._common.arrays import Floats, Indices
from .._common.batches import chunks
from .._set_data._means import average_over_sets
from .._set_data._sets import Sets
from ..engine._interrupt import poll
from ..svm import Kernel, kernel_sums, kernel_values, rough_values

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


def mean_kernel(
    kernel: Kernel, sets: Sets, landmarks: Any, rough: bool = False
) -> Floats:
    """Return each set's mean kernel value against each landmark."""

    def sum_runs(points: Any, shares: Floats, cuts: Indices) -> Floats:
        if rough:
            sums = sparse.csr_array(
                (shares.astype(np.float32), np.arange(len(shares)), cuts)
            )
            return sums @ rough_values(kernel, points, landmarks)
        return kernel_sums(kernel, landmarks, points, shares[None], cuts)[:, :, 0].T

    with np.errstate(all="ignore"):
        return _finite(average_over_sets(sets, sum_runs, landmarks.shape[0]))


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


def embed(
    kernel: Kernel, sets: Sets, landmarks: Any, root: Floats, rough: bool = False
) -> Floats:
    """Return the mean image of each set's points, if ``rough`` in single precision."""
    means = mean_kernel(kernel, sets, landmarks, rough)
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
