"""The feature space, as far as the blocks and the Newton step need to know it."""

from ...engine._problem cimport BlockProblem

import numpy as np

cdef enum:
    ENTRIES_PER_POLL = 256
    LOOKAHEAD = 4


cdef class Space:
    """The points' images, addressed by entry, and arithmetic on their combinations.

    A *vector* stands for such a combination, in a form that the subclass chooses.
    ``model`` is the vector of the current w. ``owner`` is polled in long loops. The
    two costs are rough nanoseconds per call, which steer the choice of steps.

    ``along_centre`` holds each image's inner product with a central point, or is
    empty where the images are already centred.
    """

    def __cinit__(self):
        self.owner = BlockProblem()
        self.along_centre = np.empty(0)
        self.in_memory = True

    cdef double read(self, Py_ssize_t entry, const double* vector) noexcept nogil:
        """Return the inner product of an image with a vector."""
        return 0

    cdef void add(self, Py_ssize_t entry, double amount, double* vector) noexcept nogil:
        """Add a multiple of an image, which must be held, to a vector."""

    cdef double distance(self, Py_ssize_t entry, Py_ssize_t other) noexcept nogil:
        """Return the squared distance of two held images; -1 stands for the origin."""
        return 0

    cdef void anticipate(self, Py_ssize_t entry) noexcept nogil:
        """Start fetching what ``read`` will need from memory."""

    cdef bint holds(self, Py_ssize_t entry) noexcept nogil:
        """Say whether an image is at hand; unless ``in_memory``, ``load`` brings it."""
        return True

    def evaluate(self, const double[::1] vector, const Py_ssize_t[::1] entries):
        """Return the inner products of the entries' images with a vector."""
        cdef Py_ssize_t k, count = entries.shape[0]
        result = np.empty(count)
        cdef double[::1] scores = result
        with nogil:
            for k in range(count):
                if k % ENTRIES_PER_POLL == 0:
                    self.owner.poll()
                if k + LOOKAHEAD < count:
                    self.anticipate(entries[k + LOOKAHEAD])
                scores[k] = self.read(entries[k], &vector[0])
        return result

    def accumulate(
        self,
        double[::1] vector,
        const Py_ssize_t[::1] entries,
        const double[::1] amounts,
    ):
        """Add a combination of the entries' images to a vector."""
        cdef Py_ssize_t k, ahead = 0, n_fetching = 0, count = entries.shape[0]
        with nogil:
            for k in range(count):
                if k % ENTRIES_PER_POLL == 0:
                    self.owner.poll()
                if amounts[k] == 0:
                    continue
                while n_fetching < LOOKAHEAD and ahead < count:
                    if amounts[ahead] != 0:
                        self.anticipate(entries[ahead])
                        n_fetching += 1
                    ahead += 1
                self.add(entries[k], amounts[k], &vector[0])
                n_fetching -= 1

    def write(self, double[:, ::1] vectors, const Py_ssize_t[::1] entries):
        """Add each entry's image to its own row of ``vectors``."""
        cdef Py_ssize_t k, count = entries.shape[0]
        with nogil:
            for k in range(count):
                if k + LOOKAHEAD < count:
                    self.anticipate(entries[k + LOOKAHEAD])
                self.add(entries[k], 1, &vectors[k, 0])
