"""Finds equal rows by hashing, in one pass over the data."""

import numpy as np

from cython cimport floating
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcmp, memcpy

from ...engine._vector cimport prefetch

ctypedef fused index_t:
    int32_t
    int64_t

# 2^64 over the golden ratio, which spreads the bits of a product well (Knuth).
cdef uint64_t MULTIPLIER = 0x9E3779B97F4A7C15ULL
# Slots are fetched this many rows early, so that the waits for memory overlap.
cdef Py_ssize_t LOOKAHEAD = 16


cdef struct RawTable:
    const char* data
    const char* indices  # NULL for a dense table
    const int64_t* indptr
    const Py_ssize_t* labels
    size_t row_bytes, data_bytes, index_bytes


def first_equal_dense(const floating[:, ::1] table, const Py_ssize_t[::1] labels):
    """Return, for each row, the first row with the same bits and the same label."""
    cdef RawTable rows
    rows.data, rows.indices, rows.labels = <const char*> &table[0, 0], NULL, &labels[0]
    rows.row_bytes = table.shape[1] * sizeof(floating)
    return first_equal(&rows, table.shape[0])


def first_equal_sparse(
    const floating[::1] data,
    const index_t[::1] indices,
    const int64_t[::1] indptr,
    const Py_ssize_t[::1] labels,
):
    """Do as ``first_equal_dense`` for a CSR matrix with sorted indices, not empty."""
    cdef RawTable rows
    rows.data, rows.indices = <const char*> &data[0], <const char*> &indices[0]
    rows.indptr, rows.labels = &indptr[0], &labels[0]
    rows.data_bytes, rows.index_bytes = sizeof(floating), sizeof(index_t)
    return first_equal(&rows, indptr.shape[0] - 1)


def earlier_in_group(const double[::1] values, const Py_ssize_t[::1] leaders):
    """Sum, for each value, the earlier ones with the same leader.

    One running sum over all groups would lose the digits of the light ones.
    """
    result = np.empty(values.shape[0])
    cdef double[::1] earlier = result, totals = np.zeros(values.shape[0])
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        earlier[i] = totals[leaders[i]]
        totals[leaders[i]] += values[i]
    return result


cdef first_equal(const RawTable* rows, Py_ssize_t count):
    cdef int bits = (2 * int(count)).bit_length()
    result = np.empty(count, dtype=np.intp)
    cdef Py_ssize_t[::1] first = result
    cdef Py_ssize_t[::1] table = np.full(<Py_ssize_t> 1 << bits, -1, dtype=np.intp)
    cdef uint64_t[::1] hashes = np.empty(count, dtype=np.uint64)
    cdef Py_ssize_t row, slot, other
    with nogil:
        for row in range(count):
            hashes[row] = hash_row(rows, row)
        for row in range(count):
            prefetch(&table[hashes[min(row + LOOKAHEAD, count - 1)] >> (64 - bits)])
            slot = hashes[row] >> (64 - bits)
            while table[slot] >= 0:
                other = table[slot]
                if hashes[other] == hashes[row] and are_equal(rows, row, other):
                    break
                slot = (slot + 1) & (table.shape[0] - 1)
            else:
                table[slot] = row
            first[row] = table[slot]
    return result


cdef inline uint64_t mix(uint64_t state, uint64_t word) noexcept nogil:
    word ^= state
    return (word ^ (word >> 32)) * MULTIPLIER


cdef inline uint64_t hash_bytes(
    uint64_t state, const char* start, size_t count
) noexcept nogil:
    """Hash in four independent lanes; ``count`` is a multiple of 4."""
    cdef uint64_t words[4]
    cdef uint64_t a = state, b = 1, c = 2, d = 3
    cdef int32_t rest
    cdef size_t done = 0
    while done + 32 <= count:
        memcpy(words, start + done, 32)
        a, b = mix(a, words[0]), mix(b, words[1])
        c, d = mix(c, words[2]), mix(d, words[3])
        done += 32
    while done < count:
        memcpy(&rest, start + done, 4)
        a = mix(a, rest)
        done += 4
    return mix(mix(mix(mix(a, b), c), d), 0)


cdef inline uint64_t hash_row(const RawTable* rows, Py_ssize_t row) noexcept nogil:
    cdef uint64_t state = mix(0, rows.labels[row])
    if rows.indices == NULL:
        return hash_bytes(state, rows.data + row * rows.row_bytes, rows.row_bytes)
    cdef size_t start = rows.indptr[row], size = rows.indptr[row + 1] - start
    state = hash_bytes(
        state, rows.indices + start * rows.index_bytes, size * rows.index_bytes
    )
    return hash_bytes(
        state, rows.data + start * rows.data_bytes, size * rows.data_bytes
    )


cdef inline bint same_items(
    const char* items, size_t item_bytes, size_t one, size_t other, size_t count
) noexcept nogil:
    return not memcmp(
        items + one * item_bytes, items + other * item_bytes, count * item_bytes
    )


cdef bint are_equal(
    const RawTable* rows, Py_ssize_t row, Py_ssize_t other
) noexcept nogil:
    if rows.labels[row] != rows.labels[other]:
        return False
    if rows.indices == NULL:
        return same_items(rows.data, rows.row_bytes, row, other, 1)
    cdef int64_t start = rows.indptr[row], size = rows.indptr[row + 1] - start
    cdef int64_t other_start = rows.indptr[other]
    return (
        size == rows.indptr[other + 1] - other_start
        and same_items(rows.indices, rows.index_bytes, start, other_start, size)
        and same_items(rows.data, rows.data_bytes, start, other_start, size)
    )
