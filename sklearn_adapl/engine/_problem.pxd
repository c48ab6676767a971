cdef struct LoopState:
    double threshold            # delta of the current stage; 0 when turned off
    double objective            # these three come from the last survey
    double gap
    double target
    double largest_gap          # largest phi_i in the last survey
    double sweep_gap            # sum of the phi_i that the last sweep saw
    double sweep_largest_gap
    long long n_steps
    long long n_sweeps
    long long n_stages
    long long n_surveys
    long long n_block_gradients  # calls of block_gap; surveys are counted apart
    long long sweep_steps        # steps in the last sweep
    long long sweeps_since_survey
    int n_futile_surveys         # since the gap or the merit last fell
    Py_ssize_t* watched          # the blocks that sweeps visit, in scan order
    Py_ssize_t n_watched
    Py_ssize_t position          # index into `watched` of the block being visited


cdef struct Certificate:
    double objective
    double gap      # bound on objective minus optimum
    double target   # the run has converged when gap <= target
    bint halt       # the problem ends the run for a reason that it keeps itself


cdef class BlockProblem:
    cdef readonly Py_ssize_t n_blocks
    cdef LoopState state
    cdef double watch_ratio        # see `watches`
    cdef double passes_per_survey  # most full scans between surveys; 0 for the default
    cdef Py_ssize_t run_length     # neighbours that a shuffle keeps together
    cdef int patience              # futile surveys to put up with; 0 for the default
    cdef Py_ssize_t least_entrants  # these two are for stages on a group: see `in_play`
    cdef Py_ssize_t uncrowded

    cdef double block_gap(self, Py_ssize_t block) except? -1 nogil
    cdef int step(self, Py_ssize_t block, double gap) except -1 nogil
    cdef int survey(self, double* gaps, Certificate* certificate) except -1 nogil

    cdef int after_survey(self) except -1 nogil
    cdef int begin_sweep(self) except -1 nogil
    cdef int joint_step(self) except -1 nogil
    cdef int survey_due(self) except -1 nogil
    cdef bint stage_done(self) except? -1 nogil
    cdef bint watches(self, Py_ssize_t block, double gap) except? -1 nogil
    cdef bint in_play(self, Py_ssize_t block) except? -1 nogil
    cdef double next_threshold(self, double proposed) except? -1 nogil

    cdef double merit(self) except? -1 nogil
    cdef double merit_rounding(self) except? -1 nogil
    cdef bint expects_progress(self) except -1 nogil
