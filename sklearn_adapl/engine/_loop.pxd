cimport cython
from libc.stdint cimport uint64_t

from ._problem cimport BlockProblem, Certificate, LoopState

# The values of `Reason`.
cdef enum:
    RUNNING, CONVERGED, MAX_SWEEPS, MAX_STEPS, STALLED, HALTED, CALLBACK
    THRESHOLDS_SPENT, NOT_FINITE

# A row of `HISTORY_DTYPE`.
cdef packed struct Record:
    long long stage
    long long sweeps
    long long steps
    long long block_gradients
    double threshold
    double objective
    double gap
    double target
    double seconds


@cython.final
cdef class Loop:
    # Settings, which compiled callers may change between runs.
    cdef double delta0, nu
    cdef public long long max_sweeps
    cdef long long max_steps
    cdef bint adaptive, shuffled, greedy, certify_each_step
    cdef bint shrinking          # ask `watches` even while the threshold is off
    cdef uint64_t random_bits
    cdef object thresholds, on_survey, on_step

    # The last run.
    cdef BlockProblem problem
    cdef LoopState* state
    cdef int reason
    cdef Record[::1] records     # the first `state.n_surveys` are its history
    cdef object history

    cdef double[::1] gaps        # the last known phi_i of every block
    cdef double[::1] ranked      # room to select among them
    cdef Py_ssize_t[::1] watched
    cdef double started, least_gap, least_merit
    cdef Py_ssize_t resume_at    # where a cyclic scan goes on
    cdef Py_ssize_t n_quiet      # visits in a row that left x as it was
    cdef bint moved              # since the last survey
    cdef int n_idle_surveys      # in a row without any move

    cdef int solve(self, BlockProblem problem, bint resume) except -1 nogil

    cdef int begin_run(self, BlockProblem problem, bint resume) except -1 nogil
    cdef int iterate(self) except -1 nogil
    cdef bint needs_survey(self) noexcept nogil
    cdef int continue_after_survey(self) except -1 nogil
    cdef int begin_stage(self, double largest_gap) except -1 nogil
    cdef double threshold_for_entrants(self) except? -1 nogil
    cdef bint is_watched(self, Py_ssize_t block) except -1 nogil
    cdef double next_in_sequence(self, double largest_gap) except? -1
    cdef int choose_watched(self) except -1 nogil
    cdef int sweep(self) except -1 nogil
    cdef int scan_in_order(self) except -1 nogil
    cdef int scan_greedily(self) except -1 nogil
    cdef bint qualifies(self, double gap) noexcept nogil
    cdef double look(self, Py_ssize_t position) except? -1 nogil
    cdef int step(self, Py_ssize_t position) except -1 nogil
    cdef int drop_settled(self) except -1 nogil
    cdef void shuffle_watched(self) noexcept nogil
    cdef int certify(self, Certificate* certificate) except -1 nogil
    cdef int survey(self) except -1 nogil
    cdef bint has_stalled(self) except -1 nogil
    cdef int record(self) except -1 nogil
