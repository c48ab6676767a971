cimport cython

from ._pairs cimport PairProblem

cdef double OVERSHOOT


@cython.final
cdef class Momentum:
    cdef double[::1] link_changes, link_flows       # the direction, and its start
    cdef double[::1] demand_changes, demands, earlier_demands
    cdef int[::1] elastic_pairs                     # those whose demand moves
    cdef Py_ssize_t n_elastic

    cdef int step(self, PairProblem problem) except -1 nogil
    cdef void add_pair(self, PairProblem problem, Py_ssize_t pair) noexcept nogil
    cdef double search(self, PairProblem problem) except -1 nogil
    cdef double slope_at(self, PairProblem problem, double length) except? -1 nogil
