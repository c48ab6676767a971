"""Sparse matrices, checked and converted. SciPy crashes on bad indices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


def check_sparse_structure(matrix: Any, name: str) -> None:
    """Refuse a sparse matrix whose index arrays contradict its shape or each other."""
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be 2-D, got a {matrix.ndim}-D sparse array.")
    fault = _find_fault(matrix)
    if fault:
        raise ValueError(f"{name} is a malformed sparse matrix: {fault}.")


def canonical(matrix: Any, sparse_format: str) -> Any:
    """Return a checked matrix as "csr" or "csc", sorted and without duplicates.

    Its arrays are contiguous, and its two index arrays are both int32 or both int64.
    It may share them with ``matrix``, which is left as it was.
    """
    converted = matrix.asformat(sparse_format)
    # A new wrapper, because SciPy caches its findings on the object, rightly or not.
    stored = converted.indptr[-1]
    result = type(converted)(converted.shape, dtype=converted.dtype)
    narrow = converted.indices.dtype == converted.indptr.dtype == np.int32
    index_type = np.int32 if narrow else np.int64
    result.data = np.ascontiguousarray(converted.data[:stored])
    result.indices = np.ascontiguousarray(converted.indices[:stored], index_type)
    result.indptr = np.ascontiguousarray(converted.indptr, index_type)
    if not result.has_canonical_format:
        if converted is matrix or np.shares_memory(result.data, matrix.data):
            result = result.copy()
        result.sum_duplicates()
    return result


def _find_fault(matrix: Any) -> str | None:
    rows, columns = matrix.shape
    if matrix.format == "csr":
        return _compressed_fault(matrix, rows, columns, data_ndim=1)
    if matrix.format == "csc":
        return _compressed_fault(matrix, columns, rows, data_ndim=1)
    if matrix.format == "bsr":
        height, width = matrix.blocksize
        return _compressed_fault(matrix, rows // height, columns // width, data_ndim=3)
    if matrix.format == "coo":
        if not matrix.data.shape == matrix.row.shape == matrix.col.shape:
            return "row, col and data differ in length"
        return _index_fault(matrix.row, rows) or _index_fault(matrix.col, columns)
    if matrix.format == "lil":
        if list(map(len, matrix.rows)) != list(map(len, matrix.data)):
            return "rows and data differ in length"
        indices = [index for row in matrix.rows for index in row]
        return _index_fault(np.array(indices), columns) if indices else None
    if matrix.format == "dia" and len(matrix.offsets) != len(matrix.data):
        return "offsets and data differ in length"
    return None


def _compressed_fault(
    matrix: Any, n_major: int, n_minor: int, data_ndim: int
) -> str | None:
    pointers = matrix.indptr
    if pointers.shape != (n_major + 1,) or pointers.dtype.kind not in "iu":
        return f"indptr must hold {n_major + 1} integers"
    if pointers[0] != 0 or (pointers[1:] < pointers[:-1]).any():
        return "indptr must start at 0 and never fall"
    if matrix.data.ndim != data_ndim or matrix.indices.shape != matrix.data.shape[:1]:
        return "indices and data differ in length"
    if pointers[-1] > len(matrix.indices):
        return "indptr points past the end of indices"
    return _index_fault(matrix.indices[: pointers[-1]], n_minor)


def _index_fault(indices: NDArray[Any], size: int) -> str | None:
    if indices.dtype.kind not in "iu":
        return "its indices are not integers"
    if indices.size and (indices.min() < 0 or indices.max() >= size):
        return f"an index lies outside 0 to {size - 1}"
    return None


def densified(matrix: Any) -> Any:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
