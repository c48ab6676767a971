"""Factors of matrices that may be singular."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpstrf


def pivoted_cholesky(
    matrix: NDArray[np.float64], units: NDArray[np.float64], tol: float = -1.0
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Return R, of full row rank, and the order in which ``R.T @ R`` is the matrix.

    The matrix is positive semidefinite, and is overwritten. It is pivoted with its rows
    and columns divided by their ``units``, where a pivot below ``tol`` counts as zero.
    The default is LAPACK's estimate of rounding.
    """
    if not matrix.size:
        return matrix, np.empty(0, np.intp)
    units = np.where(units > 0, units, 1)
    matrix /= units
    matrix /= units[:, None]
    factor, pivots, rank, _ = dpstrf(matrix.T, tol=tol, overwrite_a=True)
    order = pivots.astype(np.intp) - 1
    factor = np.triu(factor[:rank])
    factor *= units[order]
    return factor, order
