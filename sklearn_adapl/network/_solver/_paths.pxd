cimport cython

from ...engine._interrupt cimport poll
from ...engine._vector cimport prefetch

cdef enum:
    PAIRS_PER_POLL = 256  # reading the clock costs about as much as one pair
    PREFETCH_DISTANCE = 6  # pairs whose work hides one fetch from memory
    CACHE_LINE = 64  # in bytes, on x86 and most ARM processors


cdef struct PathSet:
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
    cdef PathSet* sets
    cdef Py_ssize_t size         # the links stored, over all path sets
    cdef int[::1] uses           # per link; all zero between calls

    cdef Py_ssize_t find(
        self, Py_ssize_t pair, const int* links, Py_ssize_t length
    ) noexcept nogil
    cdef int rebuild(
        self, Py_ssize_t pair, Py_ssize_t keep, const int* links, Py_ssize_t length
    ) except -1 nogil


cdef inline int poll_at(Py_ssize_t position) except -1 nogil:
    return 0 if position % PAIRS_PER_POLL else poll()


cdef inline Py_ssize_t ahead(Py_ssize_t position, Py_ssize_t size) noexcept nogil:
    """Return the position in a scan whose path set it is time to ``fetch``."""
    return min(position + PREFETCH_DISTANCE, size - 1)


cdef inline void fetch(const PathSet* active) noexcept nogil:
    """Path sets lie scattered in memory, so scans ask for them early."""
    prefetch(active.flows)
    prefetch(active.links)
    prefetch(<const char*>active.links + CACHE_LINE)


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
    const PathSet* active, Py_ssize_t path, const double* values
) noexcept nogil:
    """Sum ``values`` over the links of a path that not all paths share."""
    return total(values, active.links, active.ends[path], active.ends[path + 1])
