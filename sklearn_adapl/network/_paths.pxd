cimport cython

from ..engine._vector cimport prefetch


cdef struct Bundle:
    # One allocation, which starts at `flows`. `links` holds first the links that all
    # paths share, up to ends[0]; path k's own links run from ends[k] to ends[k + 1].
    Py_ssize_t n_paths
    double* flows
    double* earlier   # the flows at the last extrapolation
    Py_ssize_t* ends
    int* links


@cython.final
cdef class Paths:
    cdef Py_ssize_t n_pairs
    cdef Bundle* bundles
    cdef Py_ssize_t size         # the links stored, over all bundles
    cdef int[::1] uses           # per link; all zero between calls

    cdef Py_ssize_t find(
        self, Py_ssize_t pair, const int* links, Py_ssize_t length
    ) noexcept nogil
    cdef int rebuild(
        self, Py_ssize_t pair, Py_ssize_t spared, const int* links, Py_ssize_t length
    ) except -1 nogil


cdef inline Py_ssize_t ahead(Py_ssize_t position, Py_ssize_t size) noexcept nogil:
    """Return the position in a scan whose bundle it is time to ``fetch``."""
    return min(position + 6, size - 1)


cdef inline void fetch(const Bundle* bundle) noexcept nogil:
    """Bundles lie scattered in memory, so scans ask for them early."""
    prefetch(bundle.flows)
    prefetch(bundle.links)
    prefetch(<const char*>bundle.links + 64)


cdef inline double total(
    const double* values, const int* links, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Sum ``values`` over ``links[start:stop]``."""
    cdef double even = 0, odd = 0
    while start + 1 < stop:
        even += values[links[start]]
        odd += values[links[start + 1]]
        start += 2
    if start < stop:
        even += values[links[start]]
    return even + odd


cdef inline double own_total(
    const Bundle* bundle, Py_ssize_t path, const double* values
) noexcept nogil:
    """Sum ``values`` over the links of a path that not all paths share."""
    return total(values, bundle.links, bundle.ends[path], bundle.ends[path + 1])
