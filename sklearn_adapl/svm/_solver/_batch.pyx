"""All subproblems of a fit, one after another on one loop, without the GIL."""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from ...engine._buffer cimport Buffer, copy
from ...engine._interrupt cimport poll
from ...engine._loop cimport CONVERGED, Loop, Record
from ._dual cimport Dual
from ._linear cimport LinearProblem
from ._problem cimport SetProblem

import numpy as np
from scipy import sparse

from ...engine._problem import snapshot
from ...engine._types import HISTORY_DTYPE
from .spaces._gram import make_gram
from .spaces._points import DensePoints, SparsePoints
from ._smo import KernelProblem
from .spaces._table import KernelTable

cdef enum:
    REST = -1  # as the negative side of a subproblem, all other classes
    THINNING = 8  # from one warm-up sample to the next; together they add a seventh
    FEWEST_SAMPLED = 16  # sets of a side, so that a rare class is not lost
    # A linear problem of so few entries starts with SMO, since its rows of inner
    # products are no dearer than a sweep, and SMO has no multiplier to wait for.
    SMALL = 512
    WARM_UP_SWEEPS = 300  # a sample that needs more gives a poor guess

# A sample's model is no nearer to the true one than this, however well it is solved.
cdef double WARM_UP_TOL = 0.15


@cython.final
cdef class Batch:
    """Solves the given subproblems in order, and collects the results.

    ``start`` holds weights for each subproblem, or is None. ``unit`` is the dual's.
    """

    # The input, set by __init__.
    cdef const Py_ssize_t[::1] rows, pointers, codes
    cdef const double[::1] bounds, targets     # by set; the second for regression
    cdef const Py_ssize_t[:, ::1] subproblems  # a positive and a negative class each
    cdef bint warm                             # whether there is a start
    cdef const double[::1] start_values
    cdef const Py_ssize_t[::1] start_rows, start_pointers
    cdef double tol
    cdef long long max_sweeps                  # of a subproblem, with its warm-ups
    cdef uint64_t seed

    # Set by sort_by_class.
    cdef Py_ssize_t[::1] members, class_starts  # the sets of each class, in order
    cdef Py_ssize_t[::1] class_entries          # the number of points in each class

    # Made by __init__, and used again for each subproblem.
    cdef Dual dual
    cdef SetProblem problem        # one of the next two, of which either may be None
    cdef LinearProblem linear
    cdef SetProblem by_kernel      # also warms up a small linear problem
    cdef Loop loop
    cdef double[::1] start_by_row  # all 0, except during take_start
    cdef bint resumes              # by run: the loop has run for this subproblem

    # The results, written by record.
    cdef Buffer values, support    # signed weights and their rows, as in a CSR matrix
    cdef Buffer records            # the histories, one after another
    cdef double[:, ::1] coef       # w, for the linear kernel
    cdef double[:, ::1] figures    # rows: intercept, |w|^2, objective, gap, target
    cdef Py_ssize_t[:, ::1] counts  # rows: ends in values and records, sweeps, reason

    def __init__(self, problem, settings, start, unit):
        points, rows = problem.points, problem.rows
        self.rows, self.pointers, self.codes = rows, problem.pointers, problem.codes
        self.bounds, self.targets = problem.bounds, problem.targets
        self.subproblems = problem.subproblems
        self.tol, self.max_sweeps = settings.tol, settings.max_iter
        self.seed = settings.seed
        self.warm = start is not None
        if self.warm:
            self.start_values, self.start_rows, self.start_pointers = start
            self.start_by_row = np.zeros(points.shape[0])
        self.sort_by_class(len(settings.classes))

        cdef Py_ssize_t index, n_sets, n_entries, most_sets = 0, most_entries = 0
        cdef Py_ssize_t n_models = self.subproblems.shape[0], fewest_entries = len(rows)
        for index in range(n_models):
            self.count(index, &n_sets, &n_entries)
            fewest_entries = min(fewest_entries, n_entries)
            most_sets = max(most_sets, n_sets)
            most_entries = max(most_entries, n_entries)
        self.dual = Dual(
            most_sets, most_entries, settings.fit_intercept, problem.epsilon, unit
        )

        self.loop = Loop()
        shrinking = self.loop.shrinking = settings.shrinking
        name = settings.kernel.name
        if name == "linear":
            storage = SparsePoints if sparse.issparse(points) else DensePoints
            self.linear = LinearProblem(storage(self.dual, points), shrinking)
            self.coef = np.empty((n_models, points.shape[1]))
        if name != "linear" or (
            fewest_entries <= SMALL and settings.fit_intercept
            and storage is DensePoints
        ):
            shares = len(settings.classes) > 2 and name != "precomputed"
            table = KernelTable(
                self.dual, make_gram(settings.kernel, points),
                settings.kernel_precision, settings.cache_size,
                len(rows) if shares else 0,
            )
            self.by_kernel = KernelProblem(table, shrinking)
            self.by_kernel.pairwise_only = name == "linear"
        self.problem = self.by_kernel if self.linear is None else self.linear

        self.values, self.support, self.records = Buffer(), Buffer(), Buffer()
        self.figures = np.empty((5, n_models))
        self.counts = np.zeros((4, n_models + 1), dtype=np.intp)

    cdef int sort_by_class(self, Py_ssize_t n_classes) except -1:
        cdef Py_ssize_t i, code
        self.members = np.empty(self.codes.shape[0], dtype=np.intp)
        self.class_starts = np.zeros(n_classes + 2, dtype=np.intp)
        self.class_entries = np.zeros(n_classes + 1, dtype=np.intp)  # then their total
        for i in range(self.codes.shape[0]):
            code = self.codes[i]
            if code >= 0:
                self.class_starts[code + 2] += 1
                self.class_entries[code] += self.pointers[i + 1] - self.pointers[i]
        for code in range(n_classes):
            self.class_starts[code + 2] += self.class_starts[code + 1]
            self.class_entries[n_classes] += self.class_entries[code]
        for i in range(self.codes.shape[0]):
            if self.codes[i] >= 0:
                self.members[self.class_starts[self.codes[i] + 1]] = i
                self.class_starts[self.codes[i] + 1] += 1
        return 0

    cdef inline Py_ssize_t class_size(self, Py_ssize_t code) noexcept nogil:
        return self.class_starts[code + 1] - self.class_starts[code]

    cdef void count(
        self, Py_ssize_t index, Py_ssize_t* n_sets, Py_ssize_t* n_entries
    ) noexcept nogil:
        cdef Py_ssize_t positive = self.subproblems[index, 0]
        cdef Py_ssize_t negative = self.subproblems[index, 1]
        cdef Py_ssize_t n_classes = self.class_entries.shape[0] - 1
        if negative == REST:
            n_sets[0] = self.class_starts[n_classes]
            n_entries[0] = self.class_entries[n_classes]
        else:
            n_sets[0] = self.class_size(positive) + self.class_size(negative)
            n_entries[0] = self.class_entries[positive] + self.class_entries[negative]

    def solve(self):
        cdef Py_ssize_t index
        with nogil:
            for index in range(self.subproblems.shape[0]):
                poll()
                self.solve_subproblem(index)
                self.record(index)

    cdef int solve_subproblem(self, Py_ssize_t index) except -1 nogil:
        """A linear problem may first warm up; the loop counts all runs' sweeps."""
        cdef Py_ssize_t n_sets, n_entries
        cdef bint guessed = False, warm = self.warm and (
            self.start_pointers[index + 1] > self.start_pointers[index]
        )
        cdef bint may_warm_up = self.linear is not None and not (
            warm or self.max_sweeps < 2
        )
        self.count(index, &n_sets, &n_entries)
        self.loop.random_bits, self.resumes = self.seed, False
        cdef bint small = n_entries <= SMALL and self.by_kernel is not None
        small &= may_warm_up
        if may_warm_up and self.tol < WARM_UP_TOL:
            guessed = self.solve_sample(index, n_sets, n_entries, THINNING)
        self.choose_sets(index, 1, small or self.linear is None)
        if warm:
            self.take_start(index)
        elif small:
            self.by_kernel.prepare(self.tol, False)
            self.run(self.by_kernel, True)
        self.problem.prepare(self.tol, warm or small)
        if guessed:
            self.linear.start_from_guess()
        return self.run(self.problem, False)

    cdef int solve_sample(
        self, Py_ssize_t index, Py_ssize_t n_sets, Py_ssize_t n_entries,
        Py_ssize_t thinning,
    ) except -1 nogil:
        """If it pays, guess the model from one set in ``thinning``; say if it did."""
        if not self.linear.profits_from_sample(n_sets, n_entries):
            return 0
        cdef bint guessed = self.solve_sample(
            index, n_sets // THINNING, n_entries // THINNING, thinning * THINNING
        )
        self.choose_sets(index, thinning, False)
        self.linear.prepare(WARM_UP_TOL, False)
        if guessed:
            self.linear.start_from_guess()
        if self.run(self.linear, True) != CONVERGED:
            return 0
        self.linear.keep_guess()
        return 1

    cdef int run(self, SetProblem problem, bint warm_up) except -1 nogil:
        self.loop.max_sweeps = self.max_sweeps
        if warm_up:  # at least half of the sweeps are left for the problem itself
            self.loop.max_sweeps = min(WARM_UP_SWEEPS, self.max_sweeps // 2)
        self.loop.nu, self.loop.shuffled = problem.nu, problem.shuffles
        cdef int reason = self.loop.solve(problem, self.resumes)
        self.resumes = True
        return reason

    cdef void choose_sets(
        self, Py_ssize_t index, Py_ssize_t thinning, bint by_class
    ) noexcept nogil:
        """Give the dual a subproblem's sets, or about one in ``thinning`` of them."""
        cdef Py_ssize_t positive = self.subproblems[index, 0]
        cdef Py_ssize_t negative = self.subproblems[index, 1]
        cdef Py_ssize_t i, n_sets, n_entries
        self.count(index, &n_sets, &n_entries)
        cdef Py_ssize_t n_positive = self.class_size(positive)
        cdef Py_ssize_t[2] strides = [
            max(min(thinning, (n_sets - n_positive) // FEWEST_SAMPLED), 1),
            max(min(thinning, n_positive // FEWEST_SAMPLED), 1),
        ]
        self.dual.clear()
        if negative == REST:
            for i in range(self.codes.shape[0]):
                if self.codes[i] >= 0:
                    self.offer(i, positive, strides)
            return
        cdef const Py_ssize_t* first = &self.members[0] + self.class_starts[positive]
        cdef const Py_ssize_t* second = &self.members[0] + self.class_starts[negative]
        cdef const Py_ssize_t* first_end = first + n_positive
        cdef const Py_ssize_t* second_end = second + n_sets - n_positive
        cdef bint from_first
        # Points are read fastest in their own order, and kernel rows shared by class.
        while first < first_end or second < second_end:
            from_first = second == second_end or (
                first < first_end and (by_class or first[0] < second[0])
            )
            self.offer(first[0] if from_first else second[0], positive, strides)
            first += from_first
            second += not from_first
        if by_class:
            self.dual.split = self.class_entries[positive]

    cdef inline void offer(
        self, Py_ssize_t i, Py_ssize_t positive, const Py_ssize_t* strides
    ) noexcept nogil:
        cdef bint side = self.codes[i] == positive
        cdef bint two_sided = self.dual.two_sided
        if strides[side] == 1 or scrambled(self.seed + i) % strides[side] == 0:
            self.dual.append(
                &self.rows[0], self.pointers[i], self.pointers[i + 1],
                0 if two_sided else 2 * side - 1, self.targets[i] if two_sided else 0,
                strides[side] * self.bounds[i],
            )

    cdef void take_start(self, Py_ssize_t index) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.start_pointers[index], self.start_pointers[index + 1]):
            self.start_by_row[self.start_rows[k]] = self.start_values[k]
        self.dual.start_from(&self.start_by_row[0])
        for k in range(self.start_pointers[index], self.start_pointers[index + 1]):
            self.start_by_row[self.start_rows[k]] = 0

    cdef int record(self, Py_ssize_t index) except -1 nogil:
        cdef Py_ssize_t k, count = self.dual.list_support()
        cdef Py_ssize_t n_surveys = self.loop.state.n_surveys
        cdef Py_ssize_t width = self.problem.space.width
        for k in range(count):
            self.dual.listed[k] = self.dual.rows[self.dual.listed[k]]
        append(self.values, self.counts[0, index], self.dual.amounts, count, 8)
        append(
            self.support, self.counts[0, index], self.dual.listed, count,
            sizeof(Py_ssize_t),
        )
        append(
            self.records, self.counts[1, index], &self.loop.records[0], n_surveys,
            sizeof(Record),
        )
        self.counts[0, index + 1] = self.counts[0, index] + count
        self.counts[1, index + 1] = self.counts[1, index] + n_surveys
        self.counts[2, index + 1] = self.loop.state.n_sweeps
        self.counts[3, index + 1] = self.loop.reason
        self.figures[0, index] = self.dual.intercept
        self.figures[1, index] = self.problem.norm_squared
        self.figures[2, index] = self.loop.state.objective
        self.figures[3, index] = self.loop.state.gap
        self.figures[4, index] = self.loop.state.target
        if self.linear is not None:
            self.figures[0, index] = self.linear.intercept_at_zero()
            copy(width, self.problem.space.model, &self.coef[index, 0])
        return 0

    def state(self):
        return snapshot(self.loop.problem or self.problem)

    def outcome(self):
        return self.loop.outcome()

    def results(self):
        """Return the fields of ``Solutions``, with the weights as three arrays."""
        cdef Py_ssize_t k, n = self.subproblems.shape[0]
        counts = np.asarray(self.counts)
        records = copy_of(self.records, self.counts[1, n], HISTORY_DTYPE)
        return (
            (
                copy_of(self.values, self.counts[0, n], np.float64),
                copy_of(self.support, self.counts[0, n], np.intp),
                counts[0],
            ),
            None if self.linear is None else np.asarray(self.coef),
            *np.asarray(self.figures),
            counts[2, 1:],
            counts[3, 1:],
            [records[self.counts[1, k] : self.counts[1, k + 1]] for k in range(n)],
        )


cdef inline uint64_t scrambled(uint64_t bits) noexcept nogil:
    """Return bits that look random (the mixing of SplitMix64)."""
    bits = (bits + 1) * 0x9E3779B97F4A7C15ULL
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return bits ^ (bits >> 31)


cdef int append(
    Buffer buffer, Py_ssize_t n_held, const void* items, Py_ssize_t count,
    Py_ssize_t size,
) except -1 nogil:
    cdef char* held = <char*>buffer.reserve_bytes((n_held + count) * size)
    memcpy(held + n_held * size, items, count * size)
    return 0


cdef copy_of(Buffer buffer, Py_ssize_t count, dtype):
    held = (<char*>buffer.data)[: count * np.dtype(dtype).itemsize]
    return np.frombuffer(bytearray(held), dtype)
