"""The feature space, as far as surveys and Newton steps need to know it."""


cdef class Space:
    """The images of a dual's entries, and arithmetic on their combinations.

    A *vector* stands for such a combination, in a form that the subclass chooses.
    Vectors add and scale as plain arrays.

    The costs are rough nanoseconds: to read an image against a vector, to add it to
    one, and for the inner product of two images. Choices among steps rest on them and
    never on the clock, so that a seed fixes the model.
    """

    cdef int prepare(self) except -1 nogil:
        """Take up the dual's new problem, with a model of 0."""
        return 0

    cdef double read(self, Py_ssize_t entry, const double* vector) noexcept nogil:
        """Return the inner product of an unshrunk entry's image with a vector."""
        return 0

    cdef double inner(self, const double* first, const double* second) noexcept nogil:
        return 0

    cdef double coefficient(
        self, Py_ssize_t entry, const double* vector
    ) noexcept nogil:
        """Return an unshrunk entry's part in a vector, if vectors record it."""
        return 0

    cdef int evaluate(
        self, const Py_ssize_t* entries, Py_ssize_t count, const double* vector,
        double* out,
    ) except -1 nogil:
        """Read several entries."""
        cdef Py_ssize_t k
        for k in range(count):
            out[k] = self.read(entries[k], vector)
        self.work += count * self.read_cost
        return 0

    cdef int accumulate(
        self, const Py_ssize_t* entries, const double* amounts, Py_ssize_t count,
        double* vector,
    ) except -1 nogil:
        """Add a combination of the entries' images to a vector."""
        return 0

    cdef int gram(
        self, const Py_ssize_t* entries, Py_ssize_t count, double* out
    ) except -1 nogil:
        """Write the matrix of inner products of some unshrunk entries' images."""
        return 0

    cdef double score_all(self, bint afresh, double* rounding_error) except? -1 nogil:
        """Write the scores of all entries to the dual, and return |w|^2.

        ``rounding_error`` is what the model's drift from its expansion in alpha may add
        to the duality gap. With ``afresh`` the model is first rebuilt from alpha.
        """
        return 0

    cdef double rounding_allowance(self, double negligible) noexcept nogil:
        """Return what rounding may add to the gap even if the scores are fresh.

        A cruder bound will do if it is ``negligible``.
        """
        return 0
