"""Steps between two sets whose weights have both signs: regression on sets.

A set whose scores span more than the tube uses its whole bound, on its highest and its
lowest points. It changes its total by moving weight from one sign to the other, so two
of its weights move at once, which SMO's scan of single columns cannot see. These steps
compare whole sets instead, and move up to four weights.
"""

from libc.math cimport INFINITY, fabs

from ...engine._interrupt cimport poll
from ...engine._vector cimport axpy
from ._dual cimport SLACK, Dual, Set
from ._problem cimport SetProblem
from .spaces._table cimport KernelTable

cdef double SCAN_COST = 8  # nanoseconds for an unshrunk entry

# A move of weight between two vertices of a set, which changes its total one *way*.
cdef struct Transfer:
    Set* one
    Py_ssize_t giver    # the slack, or an entry whose sign is against the way
    Py_ssize_t taker    # the slack, or an entry that has or gets the sign of the way
    double request      # the way times the intercept at which it gains nothing


cdef Py_ssize_t exchange(
    SetProblem problem, KernelTable table, bint needs_row, double goal,
    Py_ssize_t most_steps, Requests* asked,
) except -1 nogil:
    """Step while the extreme requests are over ``goal`` apart; return how often.

    With ``needs_row`` only the entries take part whose rows are held.
    """
    cdef Py_ssize_t k, n_steps = 0
    cdef Transfer up, down
    while True:
        up = down = Transfer(NULL, SLACK, SLACK, -INFINITY)
        for k in range(problem.state.n_watched):
            offer(
                table, &problem.dual.sets[problem.state.watched[k]], needs_row, &up,
                &down,
            )
        table.work += SCAN_COST * problem.n_unshrunk
        asked[0] = Requests(up.request, -down.request)
        if n_steps == most_steps or not up.request + down.request > goal:
            return n_steps
        problem.dual_value += step(table, &up, &down)
        n_steps += 1
        poll()


cdef inline void offer(
    KernelTable table, Set* one, bint needs_row, Transfer* up, Transfer* down
) noexcept nogil:
    """Keep the set's best transfers, if they beat those found so far."""
    cdef Py_ssize_t k, entry
    cdef double residual, weight, margin = table.dual.margin
    # By way: the best entry to shed weight, and the best to gain it.
    cdef Transfer shed_up = Transfer(one, SLACK, SLACK, -INFINITY)
    cdef Transfer shed_down = shed_up, gain_up = shed_up, gain_down = shed_up
    for k in range(one.start, one.start + one.n_unshrunk):
        entry = table.dual.order[k]
        if needs_row and table.slot_of[entry] < 0:
            continue
        residual = one.target - table.model[table.column_of[entry]]
        weight = table.dual.alpha[entry]
        if weight < 0 and residual - margin > shed_up.request:
            shed_up.giver, shed_up.request = entry, residual - margin
        if weight > 0 and -residual - margin > shed_down.request:
            shed_down.giver, shed_down.request = entry, -residual - margin
        if weight >= 0 and residual + margin > gain_up.request:
            gain_up.taker, gain_up.request = entry, residual + margin
        if weight <= 0 and margin - residual > gain_down.request:
            gain_down.taker, gain_down.request = entry, margin - residual
    keep_best(up, shed_up, gain_up)
    keep_best(down, shed_down, gain_down)


cdef inline void keep_best(Transfer* best, Transfer shed, Transfer gain) noexcept nogil:
    if gain.request > shed.request and gain.one.slack > 0:
        shed = gain
    elif gain.request > shed.request:
        shed.taker, shed.request = gain.taker, 0.5 * (shed.request + gain.request)
    if shed.request > best.request:
        best[0] = shed


cdef double step(
    KernelTable table, const Transfer* up, const Transfer* down
) except? -1 nogil:
    """Raise one total and lower the other as far as pays; return the dual's gain."""
    cdef Py_ssize_t[4] entries = [up.giver, up.taker, down.giver, down.taker]
    cdef double[4] rates = [share(up), share(up), -share(down), -share(down)]
    cdef Py_ssize_t k, j
    cdef const double* row
    cdef double* weights = table.dual.alpha
    cdef double curvature = 0, slope = up.request + down.request
    cdef double amount = min(room(table.dual, up), room(table.dual, down))
    if up.one == down.one and up.giver == down.giver:  # both spend one slack
        amount /= 2
    for k in range(4):
        if entries[k] != SLACK:
            row = table.fetch(&entries[k], 1)
            for j in range(4):
                if entries[j] != SLACK:
                    curvature += rates[k] * rates[j] * row[table.column_of[entries[j]]]
    if curvature * amount > slope:
        amount = slope / curvature
    for k in range(4):
        if entries[k] != SLACK:
            row = table.fetch(&entries[k], 1)
            axpy(table.stride, rates[k] * amount, row, table.model)
            weights[entries[k]] += rates[k] * amount
            table.work += table.add_cost
    move_slack(up, amount)
    move_slack(down, amount)
    return amount * (slope - 0.5 * curvature * amount)


cdef inline double share(const Transfer* transfer) noexcept nogil:
    """Return the weight that is moved for a change of 1 in the set's total."""
    return 1 if transfer.giver == SLACK or transfer.taker == SLACK else 0.5


cdef inline double room(Dual dual, const Transfer* transfer) noexcept nogil:
    if transfer.giver == SLACK:
        return transfer.one.slack
    return fabs(dual.alpha[transfer.giver]) / share(transfer)


cdef inline void move_slack(const Transfer* transfer, double amount) noexcept nogil:
    if transfer.giver == SLACK:
        transfer.one.slack -= amount
    elif transfer.taker == SLACK:
        transfer.one.slack += amount
