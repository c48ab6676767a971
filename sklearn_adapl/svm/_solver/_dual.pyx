"""The dual variables of one subproblem, their repair and their certificate."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs

from ...engine._buffer cimport Buffer

# An imbalance below this share of the total weight is rounding.
cdef double BALANCED = 32 * DBL_EPSILON
# Sums of bounds that differ by less than this share are a tie.
cdef double TIE = 1e-12

cdef struct Sides:
    double along    # a set's weight of one sign
    double against  # and of the other


@cython.final
cdef class Dual:
    """A weight for each *entry*, which is a point of a set, and a slack for each set.

    It has room for the largest problem of a fit, and serves them one after another.
    """

    def __init__(
        self, Py_ssize_t most_sets, Py_ssize_t most_entries, fit_intercept, epsilon,
        double unit,
    ):
        """``epsilon`` is None for classes."""
        self.two_sided, self.unit = epsilon is not None, unit
        self.true_margin = -epsilon if self.two_sided else 1
        cdef Py_ssize_t n = most_entries, n_kinks = (1 + self.two_sided) * most_sets
        self.capacity, self.fit_intercept = n, fit_intercept
        self.memory = Buffer()
        self.sets = <Set*>self.memory.reserve_bytes(
            most_sets * sizeof(Set) + n_kinks * sizeof(Kink)
            + n * (3 * sizeof(double) + 5 * sizeof(Py_ssize_t))
        )
        self.kinks = <Kink*>(self.sets + most_sets)
        self.alpha = <double*>(self.kinks + n_kinks)
        self.scores, self.amounts = self.alpha + n, self.alpha + 2 * n
        self.rows = <Py_ssize_t*>(self.alpha + 3 * n)
        self.positions, self.set_of = self.rows + n, self.rows + 2 * n
        self.order, self.listed = self.rows + 3 * n, self.rows + 4 * n

    cdef void clear(self) noexcept nogil:
        self.n_sets = self.n_entries = self.split = 0
        self.intercept = self.imbalance = self.total_bound = 0
        self.margin = self.true_margin

    cdef void append(
        self, const Py_ssize_t* rows, Py_ssize_t start, Py_ssize_t stop, double sign,
        double target, double bound,
    ) noexcept nogil:
        """Add the set of the points ``rows[start:stop]``, with no weight."""
        cdef Py_ssize_t position, entry = self.n_entries
        self.sets[self.n_sets] = Set(
            entry, stop - start, stop - start, sign, target, bound, bound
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
        cdef double weight, total, positive = 0, negative = 0
        cdef Set* one
        for i in range(self.n_sets):
            one = &self.sets[i]
            for entry in range(one.start, one.start + one.size):
                weight = coefficients[self.rows[entry]]
                self.alpha[entry] = weight if one.sign * weight >= 0 else 0
            total = total_weight(self, one)
            one.slack = max(one.bound - total, 0)
            for entry in range(one.start, one.start + one.size):
                if total > one.bound:
                    self.alpha[entry] = self.alpha[entry] / total * one.bound
                positive += max(self.alpha[entry], 0)
                negative -= min(self.alpha[entry], 0)
        cdef double excess = positive - negative
        if not (self.fit_intercept and fabs(excess) > BALANCED * (positive + negative)):
            return
        for entry in range(self.n_entries):
            weight = self.alpha[entry]
            if weight != 0 and (weight > 0) == (excess > 0):
                self.alpha[entry] *= min(positive, negative) / max(positive, negative)
                self.sets[self.set_of[entry]].slack += fabs(weight - self.alpha[entry])

    cdef Py_ssize_t list_support(self) noexcept nogil:
        """List the used entries with their weights, and return their number."""
        cdef Py_ssize_t entry, count = 0
        for entry in range(self.n_entries):
            if self.alpha[entry] != 0:
                self.listed[count], self.amounts[count] = entry, self.alpha[entry]
                count += 1
        return count

    cdef Py_ssize_t balance(self) noexcept nogil:
        """Restore sum(alpha) = 0; list the changes and return their number.

        Sets on the margin share the change if they have room, since that costs least.
        Otherwise those nearest to the margin take it in turn.
        """
        cdef Py_ssize_t i, count = 0
        cdef double amount, mass = 0, shared_room = 0, excess = 0
        cdef Kink kink
        cdef Sides held
        cdef Set* one
        for i in range(self.n_sets):
            one = &self.sets[i]
            held = sides(self, one, 1)
            mass += held.along + held.against
            excess += held.along - held.against
            shared_room += free_room(one, held)
        self.imbalance = excess
        if not fabs(excess) > BALANCED * mass:
            return 0
        cdef double needed = fabs(excess), way = -1 if excess > 0 else 1
        if shared_room >= needed:
            for i in range(self.n_sets):
                one = &self.sets[i]
                amount = free_room(one, sides(self, one, way)) / shared_room * needed
                count = change_total(self, one, way, amount, count)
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
            count = change_total(self, one, way, amount, count)
        return count

    cdef void choose_intercept(self, double window) noexcept nogil:
        """Take the intercept of least loss, likely within ``window`` of the last.

        Far left the loss falls at the rate of the bounds of the sets that are not
        negative. A set has a kink for each of its signs, which adds its bound to the
        slope. Where the loss is flat, take the middle, as SVC and SVR do.
        """
        cdef Py_ssize_t i, k, count = 0
        cdef double positions[2]
        cdef double excess, positive = 0, below = 0, within = 0
        cdef double low = self.intercept - window, high = self.intercept + window
        cdef bint kept
        cdef Set* one
        for i in range(self.n_sets):
            one = &self.sets[i]
            find_kinks(self, one, positions)
            for k in range(1 + self.two_sided):
                kept = (positions[k] >= low) & (positions[k] <= high)
                self.kinks[count] = Kink(positions[k], one.bound)
                count += kept
                within += kept * one.bound
                below += (positions[k] < low) * one.bound
            positive += (one.sign >= 0) * one.bound
        low, high = positive * (1 - TIE) - below, positive * (1 + TIE) - below
        if window < INFINITY and not (0 < low and high <= within):
            self.choose_intercept(INFINITY)
        else:
            self.intercept = quantile(self.kinks, count, low, &excess)
            if excess < high - low:
                self.intercept += quantile(self.kinks, count, high, &excess)
                self.intercept *= 0.5

    cdef double measure(self, double* loss) noexcept nogil:
        """Write the loss, and return the sum of the paper's phi_i.

        That is the duality gap, in terms that are all positive, so nothing cancels.
        """
        cdef Py_ssize_t i, entry
        cdef double hinge, value, total = 0, gap = 0
        cdef Set* one
        for i in range(self.n_sets):
            one = &self.sets[i]
            hinge = true_shortfall(self, one, one.start)
            for entry in range(one.start + 1, one.start + one.size):
                hinge = max(hinge, true_shortfall(self, one, entry))
            hinge = 0 if hinge < 0 else hinge
            total += one.bound * hinge
            gap += one.slack * hinge
            for entry in range(one.start, one.start + one.size):
                value = copysign(1, self.alpha[entry]) * residual(self, one, entry)
                gap += fabs(self.alpha[entry]) * (hinge - (self.true_margin + value))
        loss[0] = total
        return gap

    cdef double loss_in_doubt(self, const double* errors) noexcept nogil:
        """Return the loss that these errors in the entries' scores could hide.

        They hide some where they could put another vertex of a set on top.
        """
        cdef Py_ssize_t i, entry
        cdef double value, top, second, error, total = 0
        cdef Set* one
        for i in range(self.n_sets):
            one, top, second, error = &self.sets[i], 0, -INFINITY, 0
            for entry in range(one.start, one.start + one.size):
                value = true_shortfall(self, one, entry)
                top, second = max(top, value), max(second, min(top, value))
                error = max(error, errors[entry])
            total += one.bound * max(error - (top - second), 0)
        return total


cdef inline double true_shortfall(
    Dual dual, const Set* one, Py_ssize_t entry
) noexcept nogil:
    """Return the larger shortfall of a point's vertices, from the true margin."""
    cdef double value = residual(dual, one, entry)
    return dual.true_margin + (one.sign * value if one.sign != 0 else fabs(value))


cdef inline Py_ssize_t worst_entry(
    Dual dual, const Set* one, double sign
) noexcept nogil:
    """Return the entry whose vertex of this sign has the largest shortfall."""
    cdef Py_ssize_t entry, worst = one.start
    for entry in range(one.start + 1, one.start + one.size):
        if sign * dual.scores[entry] < sign * dual.scores[worst]:
            worst = entry
    return worst


cdef inline double kink_of(Dual dual, const Set* one, double sign) noexcept nogil:
    """Return the intercept that puts that vertex on the margin."""
    cdef double score = dual.scores[worst_entry(dual, one, sign)]
    return one.target + sign * dual.true_margin - score


cdef inline void find_kinks(Dual dual, const Set* one, double* out) noexcept nogil:
    if one.sign != 0:
        out[0] = kink_of(dual, one, one.sign)
        return
    out[0], out[1] = kink_of(dual, one, 1), kink_of(dual, one, -1)
    if out[0] > out[1]:  # the scores span more than the tube, so the loss is a V
        out[0] = out[1] = 0.5 * (out[0] + out[1])


# A set moves sum(alpha) one *way* by shedding weight of the opposite sign. That goes to
# its vertices of the sign ``way`` if it uses any, and otherwise to its slack. A set
# with nothing to shed spends its slack.

cdef inline Sides sides(Dual dual, const Set* one, double way) noexcept nogil:
    cdef Py_ssize_t entry
    cdef Sides held = Sides(0, 0)
    for entry in range(one.start, one.start + one.size):
        held.along += max(way * dual.alpha[entry], 0)
        held.against -= min(way * dual.alpha[entry], 0)
    return held


cdef inline double free_room(const Set* one, Sides held) noexcept nogil:
    """Return how far a set can move sum(alpha) either way on the vertices it uses."""
    cdef double lesser = min(held.along, held.against)
    return lesser if lesser > 0 else min(held.along + held.against, one.slack)


cdef inline Kink price_and_room(Dual dual, const Set* one, double way) noexcept nogil:
    """Return a set's price for moving sum(alpha) this way, and its room."""
    cdef Sides held = sides(dual, one, way)
    cdef double kink, room
    if held.against == 0:
        kink, room = kink_of(dual, one, way), one.slack if one.sign != -way else 0
    elif held.along == 0:
        kink, room = kink_of(dual, one, -way), held.against
    else:
        kink = 0.5 * (kink_of(dual, one, 1) + kink_of(dual, one, -1))
        room = 2 * held.against
    return Kink(-way * kink, room)


cdef Py_ssize_t change_total(
    Dual dual, Set* one, double way, double amount, Py_ssize_t count
) noexcept nogil:
    """Change a set's weights in proportion, and add them to the list of ``count``."""
    if amount == 0:
        return count
    cdef Py_ssize_t entry, worst = worst_entry(dual, one, way)
    cdef Sides held = sides(dual, one, way)
    cdef double weight, shed = 0
    if held.against > 0:
        shed = 0.5 * amount if held.along > 0 else amount
    for entry in range(one.start, one.start + one.size):
        weight = way * dual.alpha[entry]
        if weight < 0:
            weight = weight / held.against * max(held.against - shed, 0)
        elif weight > 0:
            weight = weight / held.along * (held.along + (amount - shed))
        elif entry == worst and held.along == held.against == 0:
            weight = amount
        else:
            continue
        dual.listed[count] = entry
        dual.amounts[count] = way * weight - dual.alpha[entry]
        dual.imbalance += dual.amounts[count]
        dual.alpha[entry] = way * weight
        count += 1
    one.slack = max(one.slack + (2 * shed - amount), 0)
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
