"""A row's hash is a sum over its entries, to which a zero adds nothing."""

from cython cimport floating
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

ctypedef fused index:
    int32_t
    int64_t


cdef inline uint64_t _term(double value, uint64_t column, uint64_t mask) noexcept nogil:
    """Round off the bits in the mask, at a cut where no round number lies; scramble."""
    cdef uint64_t bits
    value += 0.0  # -0.0 equals 0.0
    memcpy(&bits, &value, 8)
    bits = (bits + (0x9E3779B97F4A7C15ULL & mask)) & ~mask
    bits = (bits ^ (bits >> 32)) * 0x94D049BB133111EBULL
    bits = (bits ^ (bits >> 31)) * ((2 * column + 1) * 0x9E3779B97F4A7C15ULL)
    bits = (bits ^ (bits >> 29)) * 0xBF58476D1CE4E5B9ULL
    return bits ^ (bits >> 32)


def add_dense(const floating[:, :] X, uint64_t mask, uint64_t[::1] sums):
    cdef Py_ssize_t i, j
    cdef uint64_t total
    with nogil:
        if X.shape[1] > 1 and X.strides[1] <= X.strides[0]:
            for i in range(X.shape[0]):
                total = 0
                for j in range(X.shape[1]):
                    total += _term(X[i, j], j, mask)
                sums[i] += total
        else:
            for j in range(X.shape[1]):
                for i in range(X.shape[0]):
                    sums[i] += _term(X[i, j], j, mask)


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
                sums[i] += _term(values[k], columns[k], mask)
