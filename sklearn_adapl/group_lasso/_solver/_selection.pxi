# The working set: the groups that sweeps visit until the next survey.

# Shares of alpha. A zero group is a candidate if its dual norm is above the first, and
# sweeps leave it out again once that is below the second.
cdef double CANDIDATE_LEVEL = 0.93, SETTLED_LEVEL = 0.95
# Admitting this share of the columns costs about as much as one more survey.
cdef double COLUMNS_WORTH_A_SURVEY = 0.04
cdef double FEWEST_GROUPS = 10, FEWEST_COLUMNS = 100
cdef double ROWS_TO_SPARE = 20  # per active column


@cython.final
cdef class Selection:
    cdef Point point
    cdef double[::1] levels  # each group's dual norm at the last survey
    cdef unsigned char[::1] chosen
    cdef Py_ssize_t n_active, n_violating
    cdef bint is_partial     # some group that should move was left out
    cdef Buffer ranked

    def __init__(self, Point point):
        self.point = point
        self.levels = np.zeros(point.penalty.n_groups)
        self.chosen = np.zeros(point.penalty.n_groups, np.uint8)
        self.ranked = Buffer()

    cdef int choose(self, double objective, double* gaps) except -1 nogil:
        """Choose the active and free groups, and the others nearest to moving.

        A block's exact phi_i needs its Hessian, which most never get; ``gaps`` has
        an estimate from how far the dual norm is off.
        """
        cdef Py_ssize_t group, room, count = 0, n_chosen = 0
        cdef Py_ssize_t n_groups = self.levels.shape[0]
        cdef double* ranked = self.ranked.reserve(n_groups)
        cdef double level, columns, alpha = self.point.penalty.alpha
        cdef double least = CANDIDATE_LEVEL * alpha
        cdef double mean_size = <double>self.point.penalty.columns.shape[0] / n_groups
        self.n_active = self.n_violating = 0
        for group in range(n_groups):
            level = self.levels[group]
            n_chosen += self.chosen[group]
            self.chosen[group] = False
            gaps[group] = 0
            if self.point.penalty.excluded[group]:
                continue
            if is_free(self.point.penalty, group) or is_active(self.point, group):
                self.chosen[group] = True
                self.n_active += 1
                gaps[group] = objective * squared_offset(level, alpha)
            elif level > least:
                ranked[count] = level
                count += 1
                if level > alpha:
                    self.n_violating += 1
                    gaps[group] = objective * squared_offset(level, alpha)
        columns = max(
            FEWEST_COLUMNS, COLUMNS_WORTH_A_SURVEY * self.point.design.n_columns
        )
        room = <Py_ssize_t>max(
            FEWEST_GROUPS, min(columns / mean_size, 0.5 * self.point.design.n_rows)
        )
        room = max(room, self.n_active)
        # With rows to spare, and a last choice that all came true, more is a safe bet.
        if self.n_active >= 0.9 * n_chosen and (
            ROWS_TO_SPARE * mean_size * self.n_active <= self.point.design.n_rows
        ):
            room = max(room, 4 * self.n_active)
        self.is_partial = self.n_violating > room
        if count > room:
            least = kth_largest(ranked, count, room - 1)
        for group in range(n_groups):
            if self.levels[group] >= least and self.levels[group] > 0:
                self.chosen[group] = True
        return 0


cdef inline double squared_offset(double level, double alpha) noexcept nogil:
    cdef double offset = (level - alpha) / max(level, alpha) if level else 1
    return offset * offset


cdef double kth_largest(double* values, Py_ssize_t count, Py_ssize_t k) noexcept nogil:
    """Hoare's selection; it reorders the values."""
    cdef Py_ssize_t i, j, low = 0, high = count - 1
    cdef double pivot
    while low < high:
        i, j, pivot = low, high, values[low + (high - low) // 2]
        while i <= j:
            while values[i] > pivot:
                i += 1
            while values[j] < pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if k <= j:
            high = j
        elif k >= i:
            low = i
        else:
            break
    return values[k]
