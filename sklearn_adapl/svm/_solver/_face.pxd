cimport cython


@cython.final
cdef class Face:
    cdef Py_ssize_t[::1] positions, bounds
    cdef double[::1] roots
    cdef unsigned char[::1] full
    cdef Py_ssize_t size, n_sets

    cdef inline void offer(self, Py_ssize_t position, bint used) noexcept nogil:
        """Add an entry of the set at hand, if it is used."""
        self.positions[self.size] = position
        self.size += used

    cdef inline bint is_free(self, bint full) noexcept nogil:
        """Say whether the set at hand uses two vertices or more."""
        return self.size - self.bounds[self.n_sets] + (not full) >= 2

    cdef inline void next_set(self) noexcept nogil:
        """Forget the entries of the set at hand, unless it was kept."""
        self.size = self.bounds[self.n_sets]

    cdef void keep(self, double reach, bint full) noexcept nogil
