from ...engine._problem cimport BlockProblem
from ._curves cimport Curves
from ._paths cimport Paths
from ._trees cimport Trees

cdef enum:
    ROUNDING_ULPS = 4  # sums of link costs that differ by less count as equal


cdef class PairProblem(BlockProblem):
    cdef Curves costs                   # x is the link flow
    cdef Curves tau                  # tau_m; None for fixed demand
    cdef Paths paths
    cdef Trees trees
    cdef object data
    cdef bint elastic, started
    cdef double tol
    cdef Py_ssize_t n_links
    cdef const int[::1] roots, first_block, pair_of, origin_of, destinations
    cdef const double[::1] volumes      # gamma_m
    cdef readonly double[::1] demands   # v_m
    cdef readonly double[::1] shortest  # lambda_m
    cdef double[::1] pair_gaps          # phi_m
    cdef double[::1] auxiliary             # the oracle's demand
    cdef readonly double total_cost
    cdef double work                    # since the last trees, in links read
    cdef double[::1] zeros, areas
    cdef int[::1] route

    cdef int start(self) except -1 nogil
    cdef int start_origin(self, Py_ssize_t origin) except -1 nogil
    cdef int load_links(self) except -1 nogil
    cdef void load_pair(self, Py_ssize_t pair) noexcept nogil
    cdef int refresh_costs(self) except -1 nogil
    cdef int pass_costs_to_trees(self) except -1 nogil
    cdef double price_origin(self, Py_ssize_t origin) except? -1 nogil
    cdef double price_pair(self, Py_ssize_t pair) except? -1 nogil
    cdef int choose_demands(self, const int* pairs, Py_ssize_t count) except -1 nogil
    cdef int add_demand_gaps(self, const int* pairs, Py_ssize_t count) except -1 nogil
    cdef double area_under(self, Curves curves) except? -1 nogil
