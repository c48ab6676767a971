"""What the threshold loop asks of a problem."""

from libc.math cimport fabs

from ._types import State

# What summing some thousands of terms leaves uncertain in an objective.
cdef double OBJECTIVE_ROUNDING = 1e-13


cdef class BlockProblem:
    """A problem of the form (2.3), as the loop sees it.

    A subclass sets ``n_blocks``, owns the point x, and implements ``block_gap``,
    ``step`` and ``survey``. The other methods are hooks whose defaults give the
    paper's method. All run without the GIL and may read ``self.state``. Any of them
    may raise; an override that is ``noexcept`` must call nothing that does.
    """

    cdef double block_gap(self, Py_ssize_t block) except? -1 nogil:
        """Solve the oracle (2.9), keep its answer for ``step`` and return phi_i."""
        with gil:
            raise NotImplementedError("a block problem must implement block_gap")

    cdef int step(self, Py_ssize_t block, double gap) except -1 nogil:
        """Descend in the block just given to ``block_gap``; return 1 if x moved."""
        with gil:
            raise NotImplementedError("a block problem must implement step")

    cdef int survey(self, double* gaps, Certificate* certificate) except -1 nogil:
        """Write every block's phi_i and the certificate at the current x."""
        with gil:
            raise NotImplementedError("a block problem must implement survey")

    cdef int after_survey(self) except -1 nogil:
        """Prepare to go on; ``state`` now has the survey's verdict on progress."""
        return 0

    cdef int begin_sweep(self) except -1 nogil:
        """Prepare for a visit to ``state.watched``, for instance by batching."""
        return 0

    cdef int joint_step(self) except -1 nogil:
        """After a sweep, step on a group of blocks (section 4); return 1 if it did.

        Newton steps, extrapolation and multiplier updates belong here.
        """
        return 0

    cdef int survey_due(self) except -1 nogil:
        """After a sweep, say whether to look at all blocks and certify.

        Declining after a sweep without steps lowers the threshold on the evidence
        of the watched blocks alone, which saves a pass over the data.
        """
        return self.state.sweep_steps == 0

    cdef bint stage_done(self) except? -1 nogil:
        """After a sweep with no survey, say whether to lower the threshold."""
        return self.state.sweep_steps == 0

    cdef bint watches(self, Py_ssize_t block, double gap) except? -1 nogil:
        """Say whether sweeps should visit a block whose last known phi_i is ``gap``.

        A block that is left out is considered again when the threshold falls and
        after each survey.
        """
        return gap >= self.watch_ratio * self.state.threshold

    cdef bint in_play(self, Py_ssize_t block) except? -1 nogil:
        """Say whether a block belongs to the stage's group whatever its gap.

        A problem asks for stages on a group of blocks (section 4) by setting
        ``least_entrants``, the number of blocks that cost as much as a survey to take
        in. The threshold then decides which blocks join those in play, and sweeps and
        joint steps act on all of them. Up to ``uncrowded`` blocks in play are not
        expected to displace each other, so the group may grow faster.
        """
        return False

    cdef double next_threshold(self, double proposed) except? -1 nogil:
        """Amend the threshold that the schedule proposes for the next stage."""
        return proposed

    # A run stalls after more than ``patience`` futile surveys: those at which neither
    # the gap nor the merit has fallen.

    cdef double merit(self) except? -1 nogil:
        """Return the value that steps lower; a dual method negates its bound."""
        return self.state.objective

    cdef double merit_rounding(self) except? -1 nogil:
        """Return the fall in ``merit`` that rounding could explain."""
        return OBJECTIVE_ROUNDING * fabs(self.state.objective)

    cdef bint expects_progress(self) except -1 nogil:
        """Say whether the moves since the last survey should show in gap or merit.

        The paper's own steps can gain too little to see, and still converge.
        """
        return False


cdef class PythonProblem(BlockProblem):
    """Adapt an object that follows the ``PythonBlocks`` protocol."""

    cdef object blocks
    cdef bint has_watches  # asked for every block, so worth knowing without the GIL

    def __init__(self, blocks):
        self.blocks, self.has_watches = blocks, hasattr(blocks, "watches")
        self.n_blocks = blocks.n_blocks
        self.watch_ratio = getattr(blocks, "watch_ratio", 0.0)
        self.passes_per_survey = getattr(blocks, "passes_per_survey", 0)
        self.run_length = getattr(blocks, "run_length", 0)
        self.patience = getattr(blocks, "patience", 0)
        self.least_entrants = getattr(blocks, "least_entrants", 0)
        self.uncrowded = getattr(blocks, "uncrowded", 0)

    cdef double block_gap(self, Py_ssize_t block) except? -1 nogil:
        with gil:
            return self.blocks.block_gap(block)

    cdef int step(self, Py_ssize_t block, double gap) except -1 nogil:
        with gil:
            return bool(self.blocks.step(block, gap))

    cdef int survey(self, double* gaps, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t block
        with gil:
            found = self.blocks.survey()
            for block in range(self.n_blocks):
                gaps[block] = found.block_gaps[block]
            certificate.objective = found.objective
            certificate.gap = found.gap
            certificate.target = found.target
            certificate.halt = found.halt
        return 0

    cdef int after_survey(self) except -1 nogil:
        with gil:
            if not hasattr(self.blocks, "after_survey"):
                return BlockProblem.after_survey(self)
            self.blocks.after_survey(snapshot(self))
            return 0

    cdef int begin_sweep(self) except -1 nogil:
        with gil:
            if not hasattr(self.blocks, "begin_sweep"):
                return BlockProblem.begin_sweep(self)
            self.blocks.begin_sweep(snapshot(self))
            return 0

    cdef int joint_step(self) except -1 nogil:
        with gil:
            if not hasattr(self.blocks, "joint_step"):
                return BlockProblem.joint_step(self)
            return bool(self.blocks.joint_step(snapshot(self)))

    cdef int survey_due(self) except -1 nogil:
        with gil:
            if not hasattr(self.blocks, "survey_due"):
                return BlockProblem.survey_due(self)
            return bool(self.blocks.survey_due(snapshot(self)))

    cdef bint stage_done(self) except? -1 nogil:
        with gil:
            if not hasattr(self.blocks, "stage_done"):
                return BlockProblem.stage_done(self)
            return bool(self.blocks.stage_done(snapshot(self)))

    cdef bint watches(self, Py_ssize_t block, double gap) except? -1 nogil:
        if not self.has_watches:
            return BlockProblem.watches(self, block, gap)
        with gil:
            return bool(self.blocks.watches(block, gap))

    cdef bint in_play(self, Py_ssize_t block) except? -1 nogil:
        with gil:
            if not hasattr(self.blocks, "in_play"):
                return BlockProblem.in_play(self, block)
            return bool(self.blocks.in_play(block))

    cdef double next_threshold(self, double proposed) except? -1 nogil:
        with gil:
            if not hasattr(self.blocks, "next_threshold"):
                return BlockProblem.next_threshold(self, proposed)
            return self.blocks.next_threshold(proposed)

    cdef double merit(self) except? -1 nogil:
        with gil:
            if not hasattr(self.blocks, "merit"):
                return BlockProblem.merit(self)
            return self.blocks.merit()

    cdef double merit_rounding(self) except? -1 nogil:
        with gil:
            if hasattr(self.blocks, "merit_rounding"):
                return self.blocks.merit_rounding()
            if hasattr(self.blocks, "merit"):
                return 0
            return BlockProblem.merit_rounding(self)

    cdef bint expects_progress(self) except -1 nogil:
        with gil:
            if hasattr(self.blocks, "expects_progress"):
                return bool(self.blocks.expects_progress())
            return hasattr(self.blocks, "merit")


def snapshot(BlockProblem problem):
    """Copy the loop's state into a Python object."""
    cdef LoopState* state = &problem.state
    return State(
        state.threshold, state.objective, state.gap, state.target, state.n_steps,
        state.n_sweeps, state.n_stages, state.n_surveys, state.n_block_gradients,
        state.sweep_steps, state.sweeps_since_survey, state.sweep_gap,
    )
