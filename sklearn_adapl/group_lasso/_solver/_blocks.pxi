# The group lasso as a block problem for the threshold loop.
#
# Primal: P = loss(X w + b) + ridge(w) + sum_g penalty_g(v_g), with w = sum_g v_g.
# Dual point: the residual, scaled by s <= 1 so that no group's dual norm exceeds alpha.
# With c minus the gradient of the loss and the ridge, the duality gap is
#
#     mismatch(s * residual) + (1 - s)^2 ridge(w) + sum_g penalty_g(v_g) - s c.w
#
# and the run ends when that is at most ``target``. Where scaling cannot work, as with
# unpenalised columns, ``projected_gap`` supplies the gap.
#
# A survey makes one pass over X and picks the working set. Sweeps and joint steps then
# solve a quadratic model on that set until its own gap meets a goal.

cdef enum:
    MAX_SWEEPS_PER_SURVEY = 200
    MAX_SWEEPS_PER_CHECK = 10
    MAX_FUTILE_SURVEYS = 8

cdef double BLOCK_OVERHEAD = 600  # in the models' units of cost
cdef double ROUNDING = 1e-15
cdef double[16] T
def tune(i, v):
    T[i] = v
T[0] = 1e-6; T[1] = 0.03; T[2] = 0.1; T[3] = 1; T[4] = 0.8; T[5] = 0; T[6] = 0; T[7] = 3e-3; T[8] = 0.2; T[9] = 3e-7; T[10] = 4; T[11] = 1


@cython.final
cdef class GroupBlocks(BlockProblem):
    cdef Point point
    cdef Penalty penalty
    cdef Subproblem subproblem
    cdef Linearisation linearisation
    cdef Anderson anderson
    cdef Newton newton
    cdef Selection selection
    cdef object projected_gap
    cdef double target, null_objective
    cdef Py_ssize_t[::1] member_of
    cdef Buffer block_room, opened_at, forecast
    cdef bint has_forecast

    cdef bint is_open        # the subproblem is ahead of the point
    cdef bint wants_survey
    cdef bint has_free       # some group is unpenalised
    cdef bint careful        # rounding hampers the scaled dual point
    cdef bint given_up
    cdef unsigned char[::1] faint
    cdef int n_futile_surveys
    cdef double best_gap, best_objective

    cdef double goal         # for the subproblem's gap before the next survey
    cdef double model_goal   # and before the model is renewed
    cdef double early_goal   # or this, if the round has cost as much as a survey
    cdef double round_cost, survey_cost
    cdef double caution      # falls when meeting the goal was not enough
    cdef double promised     # the subproblem's last known gap
    cdef double pace         # that gap over the root of a sweep's decrease
    cdef int sweeps_unchecked
    cdef double sweep_cost, newton_credit, newton_price

    def __init__(self, Point point, projected_gap, null_objective, rough):
        cdef Py_ssize_t column
        self.point = point
        self.penalty = point.penalty
        self.n_blocks = point.penalty.n_groups
        self.subproblem = Subproblem(point)
        self.linearisation = Linearisation(self.subproblem, rough)
        self.anderson = Anderson(self.subproblem)
        self.newton = Newton(self.subproblem)
        self.selection = Selection(point)
        self.projected_gap = projected_gap
        self.null_objective = null_objective
        self.member_of = np.full(self.n_blocks, -1, np.intp)
        self.faint = np.zeros(self.n_blocks, np.uint8)
        self.block_room = Buffer()
        self.opened_at = Buffer()
        self.forecast = Buffer()
        self.passes_per_survey = MAX_SWEEPS_PER_SURVEY
        for column in range(point.design.n_columns):
            self.survey_cost += point.design.n_entries(column) + 20
        self.survey_cost *= point.n_outputs * (
            SPARSE_ENTRY_COST if point.design.is_sparse else 3
        )
        point.design.host = <void*>self

    def __dealloc__(self):
        if self.point is not None and self.point.design is not None:
            self.point.design.host = NULL

    def prepare(self, alpha, target, const double[::1] forecast=None):
        """Set up a run. ``forecast`` is a guess at the solution, in ``snapshot`` form."""
        if self.is_open:  # the last run was interrupted, perhaps halfway through a model
            self.is_open = self.point.is_fresh = False
            self.subproblem.model = None
        self.selection.last_alpha = self.penalty.alpha
        self.penalty.alpha = alpha
        self.target = target
        self.careful = self.given_up = False
        self.faint[:] = False
        self.n_futile_surveys = 0
        self.best_gap = self.best_objective = self.promised = INFINITY
        self.caution = 0.9
        self.newton_credit = 0
        self.has_forecast = forecast is not None
        if self.has_forecast:
            size = forecast.shape[0]
            copy(size, &forecast[0], self.forecast.reserve(size))

    def snapshot(self):
        return np.array(self.point.latent)

    # Surveys

    cdef int survey(self, double* gaps, Certificate* certificate) except -1 nogil:
        cdef bint moved = self.is_open
        cdef double gap, objective = self.catch_up()
        self.point.find_levels(&self.point.correlation[0, 0], &self.selection.levels[0])
        gap = scaled_gap(self)
        if self.has_free:
            gap = INFINITY
        if self.has_free or (self.careful and gap > self.target):
            with gil:
                gap = min(
                    gap,
                    self.projected_gap(self.point, self.point.penalty_value(), noise(self)),
                )
        gap = min(max(gap, 0.0), objective)  # no loss is negative
        if not objective < INFINITY:
            gap = objective - objective
        certificate[0] = Certificate(objective, gap, self.target, False)
        self.selection.choose(objective, gaps, self.state.n_surveys == 0)
        if moved:
            self.judge_progress(objective, gap)
        self.best_gap = min(self.best_gap, gap)
        self.best_objective = min(self.best_objective, objective)
        self.goal = self.caution * self.target
        if self.linearisation.rough:
            self.goal = max(self.goal, T[9] * gap)
        self.early_goal = gap * (
            T[1] if self.selection.is_partial else T[7] if self.selection.n_violating else 0
        )
        self.round_cost = 0
        self.model_goal = T[2] * gap
        if T[5]:
            with gil:
                print(f"  survey sweeps={self.state.n_sweeps} gap/target={gap/self.target:.3g} promised={self.promised/self.target:.3g} slots={self.point.n_slots} active={self.selection.n_active} new={self.selection.n_violating} gram={self.linearisation.uses_gram} rough={self.linearisation.rough} careful={self.careful}")
        return 0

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
        if moved and self.linearisation.rough and not (
            objective <= self.state.objective + 1e-10 * self.null_objective
        ):
            # Single precision has failed: go back, and do without it.
            self.linearisation.rough = False
            copy(self.subproblem.length, self.opened_at.data, self.subproblem.x)
            self.subproblem.store()
            self.point.loss.predictor[:, :] = 0
            return self.catch_up()
        return objective

    cdef void judge_progress(self, double objective, double gap) noexcept nogil:
        """Try harder when a round fell short though its working set was right."""
        if gap < 0.9 * self.best_gap or objective < self.best_objective * (1 - 1e-13):
            self.n_futile_surveys = 0
        else:
            self.n_futile_surveys += 1
            self.given_up = self.n_futile_surveys > MAX_FUTILE_SURVEYS
        if gap <= self.target or (
            self.selection.n_violating and not self.n_futile_surveys
        ):
            return
        if self.promised <= self.target:
            self.caution *= 0.1 if self.has_free or self.careful else 0.5
        if gap > 0.3 * self.best_gap:
            self.careful = self.careful or not self.linearisation.rough
            self.linearisation.rough = False

    cdef bint watches(self, Py_ssize_t block, double gap) noexcept nogil:
        return self.selection.chosen[block]

    cdef double next_threshold(self, double proposed) noexcept nogil:
        # The gap is about the root of the decrease on offer, and extrapolation works
        # best when the same blocks step in every sweep.
        cdef double enough = T[0] * self.target * self.target / self.state.objective
        return min(proposed, enough) if enough > 0 else proposed * 1e-12

    cdef int survey_due(self) except -1 nogil:
        return self.wants_survey

    # Sweeps

    cdef int begin_sweep(self) except -1 nogil:
        if self.given_up:
            return 0
        if not self.is_open:
            self.open()
        self.sweep_cost = 0
        return self.anderson.begin_sweep()

    cdef int open(self) except -1 nogil:
        cdef Py_ssize_t at
        for at in range(self.subproblem.n_members):
            self.member_of[self.subproblem.members[at].group] = -1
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
        self.pace *= 0.5
        self.promised = INFINITY
        if self.has_forecast:
            self.has_forecast = False
            follow_forecast(self)
        return 0

    cdef double block_gap(self, Py_ssize_t block) except? -1 nogil:
        cdef const Member* member
        cdef double* c = self.block_room.data
        cdef double level, gap
        if self.given_up or self.member_of[block] < 0:
            return 0
        member = &self.subproblem.members[self.member_of[block]]
        self.subproblem.gradient(member, c)
        self.sweep_cost += member.length * (
            self.subproblem.model.move_cost(member.slots[0]) + 3 * member.size + 200
        ) + BLOCK_OVERHEAD
        if not is_free(self.penalty, block) and is_zero(
            member.length, self.subproblem.x + member.start
        ):
            level = self.penalty.level(block, c, member.length)
            if level <= self.penalty.alpha:
                if level < T[4] * self.penalty.alpha and self.state.sweeps_since_survey > 2:
                    self.selection.chosen[block] = False
                return 0
        gap = self.subproblem.minimise(member, c, c + member.length)
        return gap if 0 < gap < INFINITY else 0

    cdef int step(self, Py_ssize_t block, double gap) except -1 nogil:
        cdef const Member* member = &self.subproblem.members[self.member_of[block]]
        self.subproblem.move(member, self.block_room.data + member.length)
        return 1

    cdef int joint_step(self) except -1 nogil:
        cdef double gain = 0, newton_gain = 0
        self.wants_survey = True
        if self.given_up:
            return 0
        if self.state.sweep_steps:
            gain = self.anderson.extrapolate()
            self.linearisation.credit += self.subproblem.n_entries
        self.round_cost += self.sweep_cost
        if T[6]:
            with gil:
                print(f"     sweep {self.state.sweep_gap:.3g} steps={self.state.sweep_steps}/{self.state.n_watched} anderson={gain:.3g} promised={self.promised/self.target:.3g}")
        # With free groups, little on offer in each block does not mean being near.
        self.wants_survey = not self.has_free and self.is_solved(False)
        if not self.wants_survey:
            newton_gain = self.newton_if_due()
            if newton_gain > 0:
                self.anderson.n_seen = 0
            if newton_gain > 0 or self.has_free:
                self.wants_survey = self.is_solved(newton_gain > 0)
        return gain + newton_gain > 0

    cdef double newton_if_due(self) except? -1 nogil:
        """Take a Newton step once the sweeps have cost as much as it will."""
        cdef double gain
        self.newton_credit += self.sweep_cost
        if self.state.n_sweeps < 2 or self.newton_credit < 0.5 * self.newton_price:
            return 0
        self.newton_price = T[3] * self.newton.plan()
        if self.newton_credit < self.newton_price:
            return 0
        gain = self.newton.descend()
        if T[6]:
            with gil:
                print(f"     newton {self.newton.size} {gain:.3g}")
        self.newton_credit = -T[11] * self.newton.spent
        return gain

    cdef bint is_solved(self, bint must_check) except -1 nogil:
        """Say whether the subproblem's goal is met; renew the model when it is time."""
        cdef double progress = sqrt(self.state.sweep_gap)
        cdef bint quadratic = self.point.loss.is_quadratic
        cdef double patience = T[8] if self.selection.is_partial else T[10]
        cdef double final = self.goal if (
            self.round_cost < patience * self.survey_cost
        ) else max(self.goal, self.early_goal)
        cdef double goal = final if quadratic else max(final, self.model_goal)
        cdef bint spent = progress <= ROUNDING * sqrt(self.state.objective)
        if self.state.sweeps_since_survey >= MAX_SWEEPS_PER_SURVEY:
            return True
        self.sweeps_unchecked += 1
        if not (
            must_check or spent or self.pace * progress <= 1.5 * goal
            or self.sweeps_unchecked >= MAX_SWEEPS_PER_CHECK
        ):
            return False
        self.sweeps_unchecked = 0
        self.promised = working_gap(self)
        self.pace = self.promised / progress if 0 < self.promised < INFINITY and progress else 0
        if self.promised > goal and not spent:
            return False
        if quadratic:
            return True
        self.linearisation.renew()
        self.anderson.n_seen = 0
        self.promised = working_gap(self)
        self.model_goal = self.promised * min(
            T[2], 10 * sqrt(self.promised / self.state.objective)
        )
        if T[6]:
            with gil:
                print(f"     renewed {self.promised/self.target:.3g}")
        return not self.promised > final or spent or (
            self.point.loss.value <= self.goal
            and self.point.loss.value + self.point.penalty_value() <= self.goal
        )


cdef double scaled_gap(GroupBlocks self) noexcept nogil:
    """Return the gap at the scaled residual; it is valid unless ``has_free``."""
    cdef Py_ssize_t group
    cdef double largest = self.penalty.alpha, scale
    self.has_free = False
    for group in range(self.n_blocks):
        largest = max(largest, self.selection.levels[group])
        if is_free(self.penalty, group) and not self.penalty.excluded[group]:
            self.has_free = True
    scale = self.penalty.alpha / largest if largest > 0 else 1
    return (
        self.point.loss.dual_gap(&self.point.loss.residual[0, 0], scale)
        + (1 - scale) * (1 - scale) * self.point.ridge_value
        + self.point.penalty_value()
        - scale * dot(
            self.point.coef.shape[0] * self.point.coef.shape[1], &self.point.coef[0, 0],
            &self.point.correlation[0, 0],
        )
    )


cdef double working_gap(GroupBlocks self) except? -1 nogil:
    """Estimate the gap that a survey would find if only the members existed."""
    cdef Py_ssize_t at
    cdef const Member* member
    cdef double* c = self.block_room.data
    cdef const double* x
    cdef double largest = self.penalty.alpha, value = 0, aligned = 0, scale, rest = 0
    for at in range(self.subproblem.n_members):
        member = &self.subproblem.members[at]
        if not self.selection.chosen[member.group]:
            continue
        x = self.subproblem.x + member.start
        self.subproblem.gradient(member, c)
        if is_free(self.penalty, member.group) or self.faint[member.group]:
            # These are projected, which leaves a gap of about the decrease on offer.
            rest += 10 * self.subproblem.minimise(member, c, c + member.length)
            continue
        largest = max(largest, self.penalty.level(member.group, c, member.length))
        value += self.penalty.value(member.group, x, member.length)
        aligned += dot(member.length, x, c)
    scale = self.penalty.alpha / largest if largest > 0 else 1
    return rest + max(value - scale * aligned, 0.0) + (1 - scale) * (1 - scale) * (
        self.point.loss.value + self.point.ridge_value
    )


cdef object noise(GroupBlocks self):
    """Mark the groups whose penalty is faint beside the rounding of their gradient.

    Return that rounding for each, in units of alpha, and 0 for the others.
    """
    cdef Py_ssize_t at, group, j, slot
    cdef double squares, shift, weight
    if not self.careful:
        return None
    result = np.zeros(self.n_blocks)
    for at in range(self.point.n_admitted):
        group, squares = self.point.admitted[at], 0
        if is_free(self.penalty, group) or not is_active(self.point, group):
            self.faint[group] = False
            continue
        for j in range(self.point.sizes[group]):
            slot = self.point.slots[self.penalty.pointers[group] + j]
            shift = self.point.design.shift(self.point.slot_columns[slot])
            squares += self.subproblem.column_norms[slot] ** 2 + shift * shift
        weight = self.penalty.norm_weights[group] + self.penalty.l1_weights[group]
        level = ROUNDING * sqrt(squares * self.null_objective) / weight
        self.faint[group] = (
            level * self.state.objective > 1e-4 * self.target * self.penalty.alpha
        )
        result[group] = level * self.faint[group]
    return result


cdef int follow_forecast(GroupBlocks self) except -1 nogil:
    cdef Py_ssize_t at, i, n = self.subproblem.length
    cdef const Member* member
    cdef const double* guess
    cdef double* step = self.block_room.zeros(2 * n + self.subproblem.model.state_size)
    for at in range(self.subproblem.n_members):
        member = &self.subproblem.members[at]
        if is_zero(member.length, self.subproblem.x + member.start):
            continue
        guess = self.forecast.data + (
            latent_of(self.point, member.group) - &self.point.latent[0]
        )
        for i in range(member.length):
            step[member.start + i] = guess[i] - self.subproblem.x[member.start + i]
        self.subproblem.model.move(
            step + n, member.slots, member.size, step + member.start
        )
    self.subproblem.try_step(step, step + n)
    return 0
