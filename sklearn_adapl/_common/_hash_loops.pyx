"""A row's hash is a sum over its entries, to which a zero adds nothing."""

from cython cimport floating
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

import numpy as np

ctypedef fused index:
    int32_t
    int64_t


cdef inline uint64_t _key(uint64_t column) noexcept nogil:
    """Return an odd factor that looks random, so that no columns' terms can cancel."""
    cdef uint64_t bits = (column + 1) * 0x9E3779B97F4A7C15ULL
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return (bits ^ (bits >> 31)) | 1


cdef inline uint64_t _bits(double value, uint64_t mask) noexcept nogil:
    """Round off the bits in the mask, at a cut where no round number lies."""
    cdef uint64_t bits
    value += 0.0  # -0.0 equals 0.0
    memcpy(&bits, &value, 8)
    bits = (bits + (0x9E3779B97F4A7C15ULL & mask)) & ~mask
    return bits ^ (bits >> 48)  # a product keeps little of the top bits alone


def add_dense(const floating[:, :] X, uint64_t mask, uint64_t[::1] sums):
    cdef Py_ssize_t i, j
    cdef uint64_t total
    cdef uint64_t[::1] keys = np.empty(X.shape[1], np.uint64)
    with nogil:
        for j in range(X.shape[1]):
            keys[j] = _key(j)
        if X.shape[1] > 1 and X.strides[1] <= X.strides[0]:
            for i in range(X.shape[0]):
                total = 0
                for j in range(X.shape[1]):
                    total += _bits(X[i, j], mask) * keys[j]
                sums[i] += total
        else:
            for j in range(X.shape[1]):
                for i in range(X.shape[0]):
                    sums[i] += _bits(X[i, j], mask) * keys[j]


def add_sparse(
    const floating[:] values,
    const index[:] columns,
    const int64_t[:] pointers,
    uint64_t mask,
    uint64_t[::1] sums,
):
    cdef Py_ssize_t i, k
    with nogil:
        for i in range(sums.shape[0]):
            for k in range(pointers[i], pointers[i + 1]):
                sums[i] += _bits(values[k], mask) * _key(columns[k])
