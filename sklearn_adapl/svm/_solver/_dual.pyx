"""The dual variables of one binary subproblem, their repair and their certificate."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from ...engine._buffer cimport Buffer

# An imbalance below this share of the total weight is rounding.
cdef double BALANCED = 32 * DBL_EPSILON
# Sums of bounds that differ by less than this share are a tie.
cdef double TIE = 1e-12


@cython.final
cdef class Dual:
    """A weight for each *entry*, which is a point of a set, and a slack for each set.

    It has room for the largest problem of a fit, and serves them one after another.
    """

    def __init__(self, Py_ssize_t most_sets, Py_ssize_t most_entries, fit_intercept):
        cdef Py_ssize_t n = most_entries
        self.capacity, self.fit_intercept = n, fit_intercept
        self.memory = Buffer()
        self.sets = <Set*>self.memory.reserve_bytes(
            most_sets * (sizeof(Set) + sizeof(Kink))
            + n * (3 * sizeof(double) + 5 * sizeof(Py_ssize_t))
        )
        self.kinks = <Kink*>(self.sets + most_sets)
        self.alpha = <double*>(self.kinks + most_sets)
        self.scores, self.amounts = self.alpha + n, self.alpha + 2 * n
        self.rows = <Py_ssize_t*>(self.alpha + 3 * n)
        self.positions, self.set_of = self.rows + n, self.rows + 2 * n
        self.order, self.listed = self.rows + 3 * n, self.rows + 4 * n

    cdef void clear(self) noexcept nogil:
        self.n_sets = self.n_entries = self.split = 0
        self.intercept = self.imbalance = self.total_bound = 0
        self.margin = 1

    cdef void append(
        self, const Py_ssize_t* rows, Py_ssize_t start, Py_ssize_t stop, double sign,
        double bound,
    ) noexcept nogil:
        """Add the set of the points ``rows[start:stop]``, with no weight."""
        cdef Py_ssize_t position, entry = self.n_entries
        self.sets[self.n_sets] = Set(
            entry, stop - start, stop - start, sign, bound, bound
        )
        for position in range(start, stop):
            self.rows[entry], self.positions[entry] = rows[position], position
            self.set_of[entry], self.order[entry] = self.n_sets, entry
            self.alpha[entry] = self.scores[entry] = 0
            entry += 1
        self.n_entries = entry
        self.n_sets += 1
        self.total_bound += bound

    cdef void start_from(self, const double* coefficients) noexcept nogil:
        """Take signed weights, one for each row, scaled down as far as they must be."""
        cdef Py_ssize_t i, entry
        cdef double total, allowed, positive = 0, negative = 0
        cdef Set* one
        for i in range(self.n_sets):
            one = &self.sets[i]
            for entry in range(one.start, one.start + one.size):
                self.alpha[entry] = max(one.sign * coefficients[self.rows[entry]], 0)
            allowed = min(total_weight(self, one), one.bound)
            positive += allowed * (one.sign > 0)
            negative += allowed * (one.sign < 0)
        cdef double excess = positive - negative
        if not (self.fit_intercept and fabs(excess) > BALANCED * (positive + negative)):
            excess = 0
        for i in range(self.n_sets):
            one = &self.sets[i]
            total = total_weight(self, one)
            allowed = min(total, one.bound)
            if one.sign * excess > 0:
                allowed *= min(positive, negative) / max(positive, negative)
            if allowed < total:
                for entry in range(one.start, one.start + one.size):
                    self.alpha[entry] = self.alpha[entry] / total * allowed
            one.slack = one.bound - allowed

    cdef Py_ssize_t list_support(self) noexcept nogil:
        """List the used entries with their signed weights, and return their number."""
        cdef Py_ssize_t entry, count = 0
        for entry in range(self.n_entries):
            if self.alpha[entry] != 0:
                self.listed[count] = entry
                self.amounts[count] = (
                    self.sets[self.set_of[entry]].sign * self.alpha[entry]
                )
                count += 1
        return count

    cdef Py_ssize_t balance(self) noexcept nogil:
        """Restore sum(y alpha) = 0; list the signed changes and return their number.

        Sets on the margin share the change if they have room, since that costs least.
        Otherwise those nearest to the margin take it in turn.
        """
        cdef Py_ssize_t i, count = 0
        cdef double total, amount, mass = 0, shared_room = 0, excess = 0
        cdef Kink kink
        cdef Set* one
        for i in range(self.n_sets):
            one = &self.sets[i]
            total = total_weight(self, one)
            mass += total
            excess += one.sign * total
            shared_room += min(total, one.slack)
        self.imbalance = excess
        if not fabs(excess) > BALANCED * mass:
            return 0
        cdef double needed = fabs(excess), way = -1 if excess > 0 else 1
        if shared_room >= needed:
            for i in range(self.n_sets):
                one = &self.sets[i]
                amount = min(total_weight(self, one), one.slack) / shared_room * needed
                count = change_total(self, one, way * one.sign * amount, count)
            return count
        for i in range(self.n_sets):
            self.kinks[i] = price_and_room(self, &self.sets[i], way)
        cdef double dearest = quantile(self.kinks, self.n_sets, needed, &excess)
        for i in range(self.n_sets):
            needed -= self.kinks[i].weight * (self.kinks[i].position < dearest)
        for i in range(self.n_sets):
            one = &self.sets[i]
            kink = price_and_room(self, one, way)
            amount = kink.weight if kink.position < dearest else 0
            if kink.position == dearest:
                amount = max(min(kink.weight, needed), 0)
                needed -= amount
            count = change_total(self, one, way * one.sign * amount, count)
        return count

    cdef void choose_intercept(self, double window) noexcept nogil:
        """Take the intercept of least loss, likely within ``window`` of the last.

        Far left the loss falls at the rate of the positive sets' bounds, and each
        set's kink adds its bound to the slope. Where it is flat, take the middle, as
        SVC does.
        """
        cdef Py_ssize_t i, count = 0
        cdef double position, excess, positive = 0, below = 0, within = 0
        cdef double low = self.intercept - window, high = self.intercept + window
        cdef bint kept
        cdef Set* one
        for i in range(self.n_sets):
            one = &self.sets[i]
            position = one.sign * (1 - one.sign * self.scores[worst_entry(self, one)])
            kept = (position >= low) & (position <= high)
            self.kinks[count] = Kink(position, one.bound)
            count += kept
            within += kept * one.bound
            below += (position < low) * one.bound
            positive += (one.sign > 0) * one.bound
        low, high = positive * (1 - TIE) - below, positive * (1 + TIE) - below
        if window < INFINITY and not (0 < low and high <= within):
            self.choose_intercept(INFINITY)
        else:
            self.intercept = quantile(self.kinks, count, low, &excess)
            if excess < high - low:
                self.intercept += quantile(self.kinks, count, high, &excess)
                self.intercept *= 0.5

    cdef double measure(self, double* loss) noexcept nogil:
        """Write the hinge loss, and return the sum of the paper's phi_i.

        That is the duality gap, in terms that are all positive, so nothing cancels.
        """
        cdef Py_ssize_t i, entry
        cdef double hinge, worst, total = 0, gap = 0
        cdef Set* one
        for i in range(self.n_sets):
            one = &self.sets[i]
            worst = self.scores[worst_entry(self, one)]
            hinge = 1 - one.sign * (worst + self.intercept)
            hinge = 0 if hinge < 0 else hinge
            total += one.bound * hinge
            gap += one.slack * hinge
            for entry in range(one.start, one.start + one.size):
                gap += self.alpha[entry] * (
                    hinge - (1 - one.sign * (self.scores[entry] + self.intercept))
                )
        loss[0] = total
        return gap


cdef inline Py_ssize_t worst_entry(Dual dual, const Set* one) noexcept nogil:
    cdef Py_ssize_t entry, worst = one.start
    for entry in range(one.start + 1, one.start + one.size):
        if one.sign * dual.scores[entry] < one.sign * dual.scores[worst]:
            worst = entry
    return worst


cdef inline Kink price_and_room(Dual dual, const Set* one, double way) noexcept nogil:
    """Return a set's price for moving sum(y alpha) this way, and its room."""
    cdef double price = -way * one.sign * shortfall(dual, one, worst_entry(dual, one))
    return Kink(price, one.slack if way * one.sign > 0 else total_weight(dual, one))


cdef Py_ssize_t change_total(
    Dual dual, Set* one, double change, Py_ssize_t count
) noexcept nogil:
    """Change a set's weights in proportion, and add them to the list of ``count``."""
    if change == 0:
        return count
    cdef Py_ssize_t entry, worst = worst_entry(dual, one)
    cdef double share, weight, total = total_weight(dual, one)
    for entry in range(one.start, one.start + one.size):
        share = dual.alpha[entry] / total if total > 0 else entry == worst
        if share > 0:
            weight = share * max(total + change, 0)
            dual.listed[count] = entry
            dual.amounts[count] = one.sign * (weight - dual.alpha[entry])
            dual.imbalance += dual.amounts[count]
            dual.alpha[entry] = weight
            count += 1
    one.slack = max(one.slack - change, 0)
    return count


cdef double quantile(
    Kink* kinks, Py_ssize_t count, double mass, double* excess
) noexcept nogil:
    """Find the first position at which the weights reach ``mass`` (quickselect).

    They pass it there by ``excess``.
    """
    cdef Py_ssize_t low = 0, high = count, below, above
    cdef size_t bits = 1
    cdef double pivot = 0, weight
    excess[0] = 0
    while low < high:
        bits = bits * 1103515245 + 12345
        pivot = kinks[low + <Py_ssize_t>((bits >> 8) % <size_t>(high - low))].position
        below = partition(kinks, low, high, pivot, False, &weight)
        if weight >= mass and below > low:
            high = below
            continue
        mass -= weight
        above = partition(kinks, below, high, pivot, True, &weight)
        if weight >= mass or above == below:  # the latter for NaN
            excess[0] = weight - mass
            break
        mass -= weight
        low = above
    return pivot


cdef inline Py_ssize_t partition(
    Kink* kinks, Py_ssize_t low, Py_ssize_t high, double pivot, bint equal,
    double* weight,
) noexcept nogil:
    """Move the kinks below the pivot, or at it, to the front, without branching."""
    cdef Py_ssize_t k
    cdef double total = 0
    cdef Kink kink
    cdef bint chosen
    for k in range(low, high):
        kink = kinks[k]
        chosen = kink.position == pivot if equal else kink.position < pivot
        kinks[k] = kinks[low]
        kinks[low] = kink
        total += chosen * kink.weight
        low += chosen
    weight[0] = total
    return low
