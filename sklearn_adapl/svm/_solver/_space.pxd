from ...engine._problem cimport BlockProblem


cdef class Space:
    cdef public BlockProblem owner
    cdef public double[::1] model
    cdef public const double[::1] along_centre
    cdef public double read_cost, add_cost
    cdef public Py_ssize_t batch_size
    cdef readonly bint in_memory

    cdef double read(self, Py_ssize_t entry, const double* vector) noexcept nogil
    cdef void add(self, Py_ssize_t entry, double amount, double* vector) noexcept nogil
    cdef double distance(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil
    cdef void anticipate(self, Py_ssize_t entry) noexcept nogil
    cdef bint holds(self, Py_ssize_t entry) noexcept nogil
