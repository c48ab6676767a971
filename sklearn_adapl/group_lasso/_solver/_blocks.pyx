"""The group lasso as a block problem for the threshold loop.

Primal: P = loss(X w + b) + ridge(w) + sum_g penalty_g(v_g), with w = sum_g v_g.
Dual point: the residual, scaled by s <= 1 so that no group's dual norm exceeds alpha.
With c minus the gradient of the loss and the ridge, the duality gap is

    fenchel_young(s * residual) + (1 - s)^2 ridge(w) + sum_g penalty_g(v_g) - s c.w

and the run ends when that is at most ``tol * P``. Where scaling cannot work, as with
unpenalised columns, ``projected_gap`` supplies the gap.

A survey makes one pass over X and gives the loop every group's phi_i. Sweeps and joint
steps then solve a quadratic model on the groups that the loop lets in: one *round*.

Of a concave penalty, surveys and sweeps see the tangent at the current point. Its
conjugate joins the gap, which is then zero just where the point is stationary.

References
----------
I. V. Konnov, An Adaptive Partial Linearization Method for Optimization Problems on
Product Sets, sections 3 and 4.
E. Ndiaye, O. Fercoq, A. Gramfort and J. Salmon, Gap safe screening rules for sparsity
enforcing penalties, JMLR 18, 2017.
"""

cimport cython
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, fabs, hypot, sqrt

from ...engine._buffer cimport Buffer, clear, copy, is_zero
from ...engine._problem cimport BlockProblem, Certificate
from ...engine._vector cimport dot
from ._penalty cimport Penalty, is_excluded, is_unpenalised, shrink, strength
from ._point cimport LatentPoint, is_active, latent_of
from .losses._models cimport SPARSE_ENTRY_COST
from .steps._anderson cimport Anderson
from .steps._linearisation cimport Linearisation
from .steps._newton cimport GroupNewton
from .steps._subproblem cimport Member, Subproblem

import numpy as np

cdef enum:
    MAX_SWEEPS_PER_SURVEY = 200  # by then a survey costs little beside the round
    MAX_SWEEPS_PER_CHECK = 10    # a check of the model's gap costs half a sweep
    MAX_FUTILE_SURVEYS = 8       # each tightens the goal, so few are needed
    FUTILE_SURVEYS_AT_ROUNDING = 4

# What the loop needs to know of costs. So many groups, columns, or such a share of the
# columns, cost about as much to take in as one more survey.
cdef double FEWEST_GROUPS = 10, FEWEST_COLUMNS = 100, COLUMNS_WORTH_A_SURVEY = 0.04
# With so many rows per active column, groups hardly displace each other.
cdef double ROWS_TO_SPARE = 20
# How far a dual norm is taken to move in a round, at most, as a share of alpha.
cdef double LARGEST_DRIFT = 0.07
# In the models' units of cost: a visit to a block, and each coefficient in it; a column
# in a survey, and each dense entry in that, which comes from memory.
cdef double BLOCK_OVERHEAD = 600, COEFFICIENT_OVERHEAD = 200
cdef double COLUMN_OVERHEAD = 20, SURVEYED_ENTRY_COST = 3
cdef double ROUNDING = 1e-15
# A gap that has stopped falling below this share of the null objective is rounding.
cdef double WORST_ROUNDING = 1e-12
# A round in single precision cannot cut the gap by more than this factor.
cdef double SINGLE_PRECISION_GAIN = 3e-7
# While groups are still joining, a round may end at a share of its first gap, once it
# has cost so many surveys. "Partial": some group that should move is not in the round.
cdef double EARLY_SHARE = 0.02, EARLY_SHARE_IF_PARTIAL = 0.15
cdef double EARLY_COST = 3, EARLY_COST_IF_PARTIAL = 0.2
# The model of a loss that is not quadratic is renewed when its gap is down to this.
cdef double RENEWAL_SHARE = 0.25
# While sweeps cost less than a renewal, they go on to this share of the model's error.
cdef double MODEL_SHARE = 0.1
cdef double LOSS_COST = 40  # of evaluating a row, in the models' units
# A renewal that leaves more of the gap than this calls for new curvature.
cdef double SLOW_WITH_GRAM = 0.3, SLOW_WITH_COLUMNS = 0.5
cdef double NOISE_MARGIN = 30  # roundings by which a correlation is aimed inside
# A round aims at this share of the target, as the model's gap is only an estimate. If
# that was not enough the share is cut, and harder where the dual point is projected.
cdef double FIRST_GOAL_SHARE = 0.9, GOAL_CUT = 0.5, GOAL_CUT_IF_PROJECTED = 0.1
# A complete round that leaves more of the gap than this is hampered by rounding.
cdef double POOR_ROUND = 0.3
cdef double HARMLESS_RISE = 1e-10  # of the objective, in a single-precision round
cdef double HARMLESS_SHARE = 0.01  # of the target, which a cheap bound may waste
# A Newton step is due at this share of its cost, since it does more than the sweeps.
cdef double NEWTON_DISCOUNT = 0.7
cdef double CHECK_MARGIN = 1.5  # the model's gap is checked if forecast this near
# Rounding matters to a column once it alone would leave this share of the target.
cdef double NOTABLE_NOISE = 1e-4
# A path is extrapolated over at most this many times its last step.
cdef double LONGEST_FORECAST = 3
# A tangent is held until a sweep gains this share of what all sweeps on it have.
cdef double SETTLED = 1e-3


@cython.final
cdef class GroupBlocks(BlockProblem):
    # The parts and constants, set by `__init__`.
    cdef LatentPoint point
    cdef Penalty penalty
    cdef Subproblem subproblem
    cdef Linearisation linearisation
    cdef Anderson anderson
    cdef GroupNewton newton
    cdef object projected_gap
    cdef readonly double null_objective  # at zero coefficients
    cdef double survey_cost              # in the models' units, like all costs

    # A run at one alpha, set by `prepare`.
    cdef double tol
    cdef double last_alpha     # of the solution before the point's, or NaN
    cdef Buffer last_solution  # laid out like `LatentPoint.latent`, as is the next
    cdef Buffer forecast       # the move that continues the path
    cdef bint has_forecast     # until the run's first round has followed it

    # What the last survey found, set by `survey` and its helpers.
    cdef double target                  # the gap at which the run ends
    cdef double[::1] dual_norms         # per group
    cdef double drift                   # how far they may move, as a share of alpha
    cdef unsigned char[::1] playing     # see `in_play`; `block_gap` keeps it current
    cdef Py_ssize_t n_violating         # zero groups that should move
    cdef bint has_unpenalised           # then the dual point must be projected
    cdef unsigned char[::1] negligible  # per group: its penalty is about rounding

    # What the run's surveys have taught, set by `after_survey`.
    cdef double least_gap
    cdef double goal_share  # of the target; it falls when meeting it was not enough
    cdef bint projects      # rounding hampers the scaled dual point

    # A round, set by `open`.
    cdef bint is_open               # the subproblem is ahead, until `catch_up`
    cdef bint is_partial            # a group that should move is not a member
    cdef Py_ssize_t[::1] member_of  # per group, its place among the members, or -1
    cdef Buffer opened_at           # where it began, in case it must be taken back
    cdef double early_goal          # a gap that ends it once it has paid for a survey

    # A sweep, set by `block_gap` and `step`.
    cdef Buffer block_room  # the gradient of the block in hand, then its step
    cdef double offer       # the decrease that this step would bring
    cdef double decrease    # of the sweep so far
    cdef double sweep_cost

    # The round so far, set by `joint_step` and `newton_if_due`.
    cdef double round_cost
    cdef double model_objective  # as far as the steps tell
    cdef bint wants_survey       # the round has met its goal
    cdef double newton_credit    # the cost of sweeps since the last Newton step
    cdef double newton_price     # that of the next, when it was last planned

    cdef double held_gain        # the decrease since `hold_tangent`

    # The checks of the subproblem's gap, set by `is_solved`.
    cdef double model_gap      # at the last check
    cdef double gap_ratio      # that over the root of a sweep's decrease
    cdef int sweeps_unchecked  # since then

    # The model of a loss that is not quadratic, set by `renew_model`.
    cdef double renewed_gap  # at the last renewal or survey
    cdef double contraction  # of the gap, by the last renewal
    cdef double model_goal   # the subproblem's gap at which the next is due
    cdef double renewal_due  # the round's cost at which sweeps have paid for it

    def __init__(self, LatentPoint point, projected_gap):
        """Take a point at zero, and make the first pass over X."""
        cdef Py_ssize_t column
        cdef double size
        self.point = point
        self.penalty = point.penalty
        self.n_blocks = point.n_groups
        self.subproblem = Subproblem(point)
        self.linearisation = Linearisation(self.subproblem)
        self.anderson = Anderson(self.subproblem)
        self.newton = GroupNewton(self.subproblem)
        self.projected_gap = projected_gap
        self.member_of = np.full(self.n_blocks, -1, np.intp)
        self.dual_norms = np.zeros(self.n_blocks)
        self.playing, self.negligible = np.zeros((2, self.n_blocks), np.uint8)
        self.block_room, self.opened_at = Buffer(), Buffer()
        self.last_solution, self.forecast = Buffer(), Buffer()
        self.last_alpha, self.contraction = NAN, 1
        self.passes_per_survey = MAX_SWEEPS_PER_SURVEY
        self.patience = MAX_FUTILE_SURVEYS
        n_rows = point.design.n_rows
        size = <double>len(point.columns) / self.n_blocks
        columns = max(FEWEST_COLUMNS, COLUMNS_WORTH_A_SURVEY * point.design.n_columns)
        self.least_entrants = int(max(FEWEST_GROUPS, min(columns / size, n_rows / 2)))
        self.uncrowded = int(n_rows / (ROWS_TO_SPARE * size))
        for column in range(point.design.n_columns):
            self.survey_cost += point.design.n_entries(column) + COLUMN_OVERHEAD
        self.survey_cost *= point.n_outputs * (
            SPARSE_ENTRY_COST if point.design.is_sparse else SURVEYED_ENTRY_COST
        )
        with nogil:
            point.refresh()
        self.null_objective = point.loss.value

    def try_single_precision(self):
        """Let the models work in single precision, until that serves badly."""
        self.linearisation.in_single = True

    def prepare(self, double alpha, double tol, bint on_path):
        """Set up a run; ``on_path`` says that the point solves the last one."""
        cdef Py_ssize_t i, size = self.point.latent.shape[0]
        cdef double* last = self.last_solution.reserve(size)
        cdef double* forecast = self.forecast.reserve(size)
        cdef double ratio = (alpha - self.penalty.alpha) / (
            self.penalty.alpha - self.last_alpha
        )
        if self.is_open:  # the last run was interrupted, and its model may be torn
            self.is_open = self.point.is_fresh = on_path = False
            self.subproblem.model = None
        self.has_forecast = on_path and 0 < fabs(ratio) <= LONGEST_FORECAST
        for i in range(size if self.has_forecast else 0):
            forecast[i] = ratio * (self.point.latent[i] - last[i])
        if on_path:
            copy(size, &self.point.latent[0], last)
        self.last_alpha = self.penalty.alpha if on_path else NAN
        self.penalty.alpha, self.tol = alpha, tol
        self.projects = False
        self.negligible[:] = False
        self.least_gap = self.model_gap = INFINITY
        self.goal_share = FIRST_GOAL_SHARE
        self.newton_credit = 0
        self.linearisation.overshot = False

    # Surveys

    cdef int survey(self, double* gaps, Certificate* certificate) except -1 nogil:
        cdef double gap, objective
        self.penalty.holds_tangent = False
        objective = self.catch_up()
        self.point.reweigh()
        self.penalty.find_dual_norms(
            &self.point.correlation[0, 0], self.point.n_outputs, &self.dual_norms[0]
        )
        self.target = self.target_at(objective)
        gap = scaled_gap(self)
        if self.has_unpenalised:
            gap = INFINITY
        if self.has_unpenalised or (self.projects and gap > self.target):
            gap = min(gap, projected_gap(self))
        gap = min(max(gap, 0.0), objective)  # no loss is negative
        if not objective < INFINITY:
            gap = NAN
        certificate[0] = Certificate(objective, gap, self.target, False)
        certificate.halt = self.penalty.has_diverged(
            self.point.loss.value, self.null_objective, self.point.loss.n_rows
        )
        self.drift = min(LARGEST_DRIFT, sqrt(gap / objective))
        self.write_block_gaps(objective, gaps)
        return 0

    cdef void write_block_gaps(self, double objective, double* gaps) noexcept nogil:
        cdef Py_ssize_t at, group
        cdef double alpha = self.penalty.alpha, least = (1 - self.drift) * alpha
        for at in range(self.point.n_admitted):
            group = self.point.admitted[at]
            self.playing[group] = not is_excluded(self.penalty, group) and (
                is_unpenalised(self.penalty, group) or is_active(self.point, group)
            )
        self.n_violating = 0
        clear(self.n_blocks, gaps)
        for group in range(self.n_blocks):
            if self.dual_norms[group] > least:
                gaps[group] = self.entry_gap(self.dual_norms[group], objective)
                if self.dual_norms[group] > alpha and not self.playing[group]:
                    self.n_violating += 1

    cdef double entry_gap(self, double dual_norm, double objective) noexcept nogil:
        """Bound phi_i of a zero group over the coming round.

        No better point has a penalty above the objective, which bounds the group's
        set. On that set (2.9) has an explicit solution, and needs no Hessian.
        """
        cdef double excess = dual_norm / self.penalty.alpha - 1 + self.drift
        return min(objective * excess, DBL_MAX) if excess > 0 else 0

    cdef bint in_play(self, Py_ssize_t block) noexcept nogil:
        return self.playing[block]

    cdef bint expects_progress(self) except -1 nogil:
        return True

    cdef double target_at(self, double objective) noexcept nogil:
        """Return ``tol * objective``, or rounding where the optimum is about zero."""
        cdef double null = self.null_objective
        cdef double rounding = ROUNDING * sqrt(objective) * sqrt(null)
        if self.state.n_futile_surveys >= FUTILE_SURVEYS_AT_ROUNDING:
            rounding = max(rounding, WORST_ROUNDING * null)
        elif self.point.loss.can_separate:
            rounding = WORST_ROUNDING * null
            if objective > rounding:
                rounding = ROUNDING * null
        return max(self.tol * objective, min(rounding, self.tol * null))

    cdef double catch_up(self) except? -1 nogil:
        """Bring the point to the subproblem's, and return its exact objective."""
        cdef bint moved = self.is_open
        cdef double objective
        if moved:
            self.linearisation.commit()
        self.point.refresh()
        self.is_open = False
        objective = (
            self.point.loss.value + self.point.ridge_value + self.point.penalty_value()
        )
        if moved and self.linearisation.in_single and not (
            objective <= (1 + HARMLESS_RISE) * self.state.objective
        ):
            # Single precision has failed: go back, and do without it.
            self.linearisation.in_single = False
            copy(self.subproblem.length, self.opened_at.data, self.subproblem.x)
            self.subproblem.store()
            self.point.loss.predictor[:, :] = 0
            return self.catch_up()
        return objective

    cdef int after_survey(self) except -1 nogil:
        """Set the round's goals; try harder if the last lacked no group, yet failed."""
        cdef double gap = self.state.gap
        if self.state.n_futile_surveys or not self.n_violating:
            if self.model_gap <= self.target:
                self.goal_share *= (
                    GOAL_CUT_IF_PROJECTED if self.has_unpenalised or self.projects
                    else GOAL_CUT
                )
            if gap > POOR_ROUND * self.least_gap:
                self.projects = self.projects or not self.linearisation.in_single
                self.linearisation.in_single = False
        self.least_gap = min(self.least_gap, gap)
        self.model_objective = self.state.objective
        self.round_cost = 0
        self.renewed_gap = gap
        self.model_goal = RENEWAL_SHARE * gap
        return 0

    cdef int survey_due(self) except -1 nogil:
        return self.wants_survey

    # Sweeps

    cdef int begin_sweep(self) except -1 nogil:
        if not self.is_open:
            self.open()
        self.sweep_cost = self.decrease = 0
        return self.anderson.begin_sweep()

    cdef int open(self) except -1 nogil:
        cdef Py_ssize_t at, group, n_left_out = self.n_violating
        for at in range(self.subproblem.n_members):
            self.member_of[self.subproblem.members[at].group] = -1
        for at in range(self.state.n_watched):
            group = self.state.watched[at]
            if self.dual_norms[group] > self.penalty.alpha and not self.playing[group]:
                n_left_out -= 1
        self.is_partial = n_left_out > 0
        self.early_goal = self.state.gap * (
            EARLY_SHARE_IF_PARTIAL if self.is_partial
            else EARLY_SHARE if self.n_violating else 0
        )
        self.is_open = True
        self.subproblem.open(self.state.watched, self.state.n_watched)
        for at in range(self.subproblem.n_members):
            self.member_of[self.subproblem.members[at].group] = at
        self.linearisation.begin()
        self.block_room.reserve(2 * self.subproblem.length)
        copy(
            self.subproblem.length, self.subproblem.x,
            self.opened_at.reserve(self.subproblem.length),
        )
        self.anderson.n_seen = 0
        self.newton_price = self.sweeps_unchecked = 0
        self.renewal_due = renewal_cost(self)
        self.gap_ratio *= 0.5
        self.model_gap = INFINITY
        if self.has_forecast:
            self.has_forecast = False
            follow_forecast(self)
        if self.n_violating > 1 or self.linearisation.overshot:
            self.hold_tangent()
        return 0

    cdef void hold_tangent(self) noexcept nogil:
        """Solve one convex problem before a concave penalty is reweighed again.

        Groups that compete to enter then do so on merit, not in the order of the
        sweep. And a short enough step towards its solution is sure to descend.
        """
        cdef const Member* member
        for member in self.subproblem.members[:self.subproblem.n_members]:
            reweigh(self, member)
        self.penalty.holds_tangent, self.held_gain = self.penalty.is_concave, 0

    cdef double block_gap(self, Py_ssize_t block) except? -1 nogil:
        cdef const Member* member
        cdef double* c = self.block_room.data
        cdef double dual_norm
        if self.member_of[block] < 0:
            return 0
        member = &self.subproblem.members[self.member_of[block]]
        reweigh(self, member)
        self.subproblem.gradient(member, c)
        self.sweep_cost += member.length * (
            self.subproblem.model.move_cost(member.slots[0]) + 3 * member.size
            + COEFFICIENT_OVERHEAD
        ) + BLOCK_OVERHEAD
        self.offer = 0
        if not is_unpenalised(self.penalty, block) and is_zero(
            member.length, self.subproblem.x + member.start
        ):
            dual_norm = self.penalty.dual_norm(block, c, member.length)
            if dual_norm <= self.penalty.alpha:
                self.playing[block] = False
                return self.entry_gap(dual_norm, self.state.objective)
        self.playing[block] = True
        self.offer = self.subproblem.minimise(member, c, c + member.length)
        return self.offer if 0 < self.offer < INFINITY else 0

    cdef int step(self, Py_ssize_t block, double gap) except -1 nogil:
        cdef const Member* member = &self.subproblem.members[self.member_of[block]]
        if self.offer == 0:
            return 0
        self.subproblem.move(member, self.block_room.data + member.length)
        self.decrease += self.offer
        return 1

    cdef int joint_step(self) except -1 nogil:
        cdef double gain = 0, newton_gain = 0
        if self.state.sweep_steps:
            gain = self.anderson.extrapolate()
            self.linearisation.credit += self.subproblem.n_entries
        self.round_cost += self.sweep_cost
        self.model_objective -= self.decrease + gain
        if self.penalty.holds_tangent:
            return self.settle_tangent(gain)
        # Unpenalised groups may each have little on offer, yet be far from solved.
        self.wants_survey = not self.has_unpenalised and self.is_solved(False)
        if not self.wants_survey:
            newton_gain = self.newton_if_due()
            if newton_gain > 0:
                self.anderson.n_seen = 0
                self.model_objective -= newton_gain
            if newton_gain > 0 or self.has_unpenalised:
                self.wants_survey = self.is_solved(newton_gain > 0)
        return gain + newton_gain > 0

    cdef int settle_tangent(self, double gain) except -1 nogil:
        """Do as ``joint_step`` while a tangent is held, and let it go once solved."""
        cdef double newton_gain = self.newton_if_due()
        self.model_objective -= newton_gain
        gain += newton_gain
        self.held_gain += self.decrease + gain
        self.wants_survey = False
        if self.decrease + gain <= SETTLED * self.held_gain:
            self.penalty.holds_tangent = False
            self.wants_survey = self.linearisation.overshot
        if newton_gain > 0 or not self.penalty.holds_tangent:
            self.anderson.n_seen = 0
        return gain > 0

    cdef double newton_if_due(self) except? -1 nogil:
        """Take a Newton step once the sweeps have cost about as much as it will."""
        cdef double gain
        self.newton_credit += self.sweep_cost
        if self.state.n_sweeps < 2 or self.newton_credit < 0.5 * self.newton_price:
            return 0
        self.newton_price = NEWTON_DISCOUNT * self.newton.plan()
        if self.newton_credit < self.newton_price:
            return 0
        gain = self.newton.descend()
        self.newton_credit = -0.5 * self.newton.spent
        return gain

    cdef bint is_solved(self, bint must_check) except -1 nogil:
        """Say whether the subproblem's goal is met; renew the model when it is time."""
        cdef double progress = sqrt(self.decrease)
        cdef bint quadratic = self.point.loss.quadratic
        cdef double cost = EARLY_COST_IF_PARTIAL if self.is_partial else EARLY_COST
        cdef double goal = self.model_goal, final = self.goal_share * self.target_at(
            max(self.model_objective, WORST_ROUNDING * self.state.objective)
        )
        cdef bint spent = progress <= ROUNDING * sqrt(self.state.objective)
        if self.linearisation.in_single:
            final = max(final, SINGLE_PRECISION_GAIN * self.state.gap)
        if self.round_cost >= cost * self.survey_cost:
            final = max(final, self.early_goal)
        if self.round_cost < self.renewal_due:
            goal = min(goal, MODEL_SHARE * self.contraction * self.renewed_gap)
        goal = final if quadratic else max(final, goal)
        if self.state.sweeps_since_survey >= MAX_SWEEPS_PER_SURVEY:
            return True
        self.sweeps_unchecked += 1
        if not (
            must_check or spent or self.gap_ratio * progress <= CHECK_MARGIN * goal
            or self.sweeps_unchecked >= MAX_SWEEPS_PER_CHECK
        ):
            return False
        self.sweeps_unchecked = 0
        self.model_gap = working_gap(self)
        self.gap_ratio = self.model_gap / progress
        if not self.gap_ratio < INFINITY:
            self.gap_ratio = 0
        if self.model_gap > goal and not spent:
            return False
        if quadratic:
            return True
        return self.renew_model(final) or spent

    cdef bint renew_model(self, double goal) except -1 nogil:
        """Say whether the true loss, not just its model, meets the goal."""
        self.linearisation.renew()
        self.model_objective = self.point.loss.value + self.point.penalty_value()
        self.anderson.n_seen = 0
        self.model_gap = working_gap(self)
        self.model_goal = self.model_gap * min(
            RENEWAL_SHARE, 10 * sqrt(self.model_gap / self.state.objective)
        )
        # Slow progress means stale curvature, as on rows that are being separated.
        self.contraction = self.model_gap / self.renewed_gap
        if not self.contraction < 1:
            self.contraction = 1
        if self.has_unpenalised or self.contraction > (
            SLOW_WITH_GRAM if self.linearisation.uses_gram else SLOW_WITH_COLUMNS
        ):
            self.linearisation.is_stale = True
        self.renewed_gap = self.model_gap
        self.renewal_due = self.round_cost + renewal_cost(self)
        if self.linearisation.overshot:
            self.hold_tangent()
        return not min(self.model_gap, self.model_objective) > goal


cdef inline void reweigh(GroupBlocks self, const Member* member) noexcept nogil:
    self.penalty.reweigh(member.group, self.subproblem.x + member.start, member.length)


cdef inline double renewal_cost(GroupBlocks self) noexcept nogil:
    cdef double share = self.subproblem.n_entries / <double>self.point.design.n_columns
    return 0.5 * share * self.survey_cost + (
        LOSS_COST * self.point.loss.n_rows * self.point.n_outputs
    )


cdef int follow_forecast(GroupBlocks self) except -1 nogil:
    cdef Py_ssize_t n = self.subproblem.length
    cdef const Member* member
    cdef const double* guess
    cdef double* step = self.block_room.zeros(2 * n + self.subproblem.model.state_size)
    for member in self.subproblem.members[:self.subproblem.n_members]:
        if is_zero(member.length, self.subproblem.x + member.start):
            continue
        guess = self.forecast.data + (
            latent_of(self.point, member.group) - &self.point.latent[0]
        )
        copy(member.length, guess, step + member.start)
        self.subproblem.model.move(
            step + n, member.slots, member.size, step + member.start
        )
    self.subproblem.try_step(step, step + n)
    return 0


cdef double scaled_gap(GroupBlocks blocks) except? -1 nogil:
    """Return the gap at the scaled residual; it is valid unless ``has_unpenalised``."""
    cdef Py_ssize_t group
    cdef double largest = blocks.penalty.alpha, scale
    blocks.has_unpenalised = False
    for group in range(blocks.n_blocks):
        largest = max(largest, blocks.dual_norms[group])
        if is_excluded(blocks.penalty, group):
            continue
        if is_unpenalised(blocks.penalty, group):
            blocks.point.admit(group)
            blocks.has_unpenalised |= blocks.point.sizes[group] > 0  # unless all void
    scale = blocks.penalty.alpha / largest if largest > 0 else 1
    return (
        blocks.point.loss.residual_gap(scale, HARMLESS_SHARE * blocks.target)
        + (1 - scale) * (1 - scale) * blocks.point.ridge_value
        + blocks.point.penalty_value()
        + blocks.point.conjugate(blocks.point.correlation, scale)
        - scale * dot(
            blocks.point.n_outputs * blocks.point.design.n_columns,
            &blocks.point.coef[0, 0], &blocks.point.correlation[0, 0],
        )
    )


cdef double working_gap(GroupBlocks blocks) except? -1 nogil:
    """Estimate the gap that a survey would find if only the members existed."""
    cdef Py_ssize_t at
    cdef const Member* member
    cdef double* c = blocks.block_room.data
    cdef const double* x
    cdef double largest = blocks.penalty.alpha, value = 0, aligned = 0, scale, rest = 0
    for at in range(blocks.state.n_watched):
        if blocks.member_of[blocks.state.watched[at]] < 0:
            continue
        member = &blocks.subproblem.members[blocks.member_of[blocks.state.watched[at]]]
        x = blocks.subproblem.x + member.start
        reweigh(blocks, member)
        blocks.subproblem.gradient(member, c)
        if blocks.negligible[member.group] or is_unpenalised(
            blocks.penalty, member.group
        ):
            # These are projected, which leaves a gap of about the decrease on offer.
            rest += 10 * blocks.subproblem.minimise(member, c, c + member.length)
            continue
        largest = max(largest, blocks.penalty.dual_norm(member.group, c, member.length))
        value += blocks.penalty.value(member.group, x, member.length)
        value += blocks.penalty.conjugate(member.group, x, c, member.length, 1)
        aligned += dot(member.length, x, c)
    scale = blocks.penalty.alpha / largest if largest > 0 else 1
    return rest + max(value - scale * aligned, 0.0) + (
        blocks.point.loss.expected_gap(scale)
        + (1 - scale) * (1 - scale) * blocks.point.ridge_value
    )


cdef double projected_gap(GroupBlocks blocks) except? -1 with gil:
    """Return the gap at a dual point that is moved, not just scaled.

    Where the rounding of a column's correlation is not small beside its penalty, the
    correlation is aimed at the penalty's subgradient, less that rounding.
    """
    cdef LatentPoint point = blocks.point
    cdef Penalty penalty = blocks.penalty
    cdef Py_ssize_t at, group, i, k, slot, column, length
    cdef const double* v
    cdef double noise, norm, aim
    # Each futile survey suggests that the rounding was underrated.
    cdef double unit = ROUNDING * 4.0 ** blocks.state.n_futile_surveys
    # The residual has the rounding of y. Once it is projected, only its own remains.
    cdef double before = sqrt(blocks.null_objective), after = sqrt(point.loss.value)
    cdef double relative_target = blocks.target / blocks.state.objective
    if not blocks.projects:
        return blocks.projected_gap(point, point.penalty_value(), None)
    aims = np.full((point.n_outputs, point.design.n_columns), np.nan)
    cdef double[:, ::1] out = aims
    for at in range(point.n_admitted):
        group = point.admitted[at]
        v, length = latent_of(point, group), point.sizes[group] * point.n_outputs
        norm = sqrt(dot(length, v, v))
        blocks.negligible[group] = False
        for i in range(length if norm and not is_unpenalised(penalty, group) else 0):
            k = i // point.sizes[group]
            slot = point.slots[point.pointers[group] + i % point.sizes[group]]
            column = point.slot_columns[slot]
            noise = unit * hypot(
                blocks.subproblem.column_norms[slot], point.design.shift(column)
            )
            if noise * before > NOTABLE_NOISE * relative_target * (
                strength(penalty, group)
            ):
                aim = penalty.subgradient(
                    group, v[i], norm, point.correlation[k, column]
                )
                out[k, column] = shrink(aim, NOISE_MARGIN * noise * after, False)
                blocks.negligible[group] = True
    return blocks.projected_gap(point, point.penalty_value(), aims)
